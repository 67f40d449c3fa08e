"""The jobs of kt3d in which each target has its own origin for the drift, or its own data left out.

Each target and its neighbours are copied to a place far from all the others, so that one call kriges them
all.
"""

from itertools import product
from typing import TypedDict, Unpack

import numpy as np

from krigax.geometry.neighbors.host import Pool, Probe, find
from krigax.geometry.search import Search, tie_tolerance
from krigax.io.gslib.data import JobData
from krigax.io.gslib.jobs import Kt3dJob
from krigax.methods.krige import krige

_COPIES_AT_ONCE = 2**19


def neighbors_of(data: Probe, targets: Probe, search: Search) -> np.ndarray:
    """Return the rows of the data in each target's neighbourhood, padded with -1."""
    origin = data.points.mean(axis=0)
    data, centred = (Probe(probe.points - origin, label=probe.label) for probe in (data, targets))
    tolerance = tie_tolerance(data.points, np.abs(data.points + origin).max())
    found = find([Pool(data, search, tolerance)], centred)
    return found.sets[found.member]


class Blocks(TypedDict, total=False):
    """The keywords of `krige` that ask for block kriging."""

    block: tuple[float, ...]
    block_points: tuple[int, ...]


class Kt3dOptions(Blocks, total=False):
    """The keywords of `krige` that a kt3d job sets."""

    smoothing: float | None
    mean: float | None
    progress: bool | None


def has_own_origin(job: Kt3dJob) -> bool:
    """Return whether the answer depends on the drift's origin, which kt3d puts at each cell's corner.

    It does if the drift has a monomial without all the lower ones that divide it.
    """
    lower = {term for powers in job.drift for term in product(*(range(power + 1) for power in powers))}
    return any(any(term) and term not in job.drift for term in lower)


def krige_apart(
    job: Kt3dJob, data: JobData, targets: np.ndarray, rows: np.ndarray, **options: Unpack[Kt3dOptions]
) -> np.ndarray:
    """Return the estimates and variances (2, t), kriging each target from its `rows` (t, k) of the data."""
    answers = np.full((2, len(targets)), np.nan)
    answered = np.flatnonzero((rows >= 0).any(axis=1))
    batch_size = max(1, _COPIES_AT_ONCE // rows.shape[1])
    for batch in (answered[start : start + batch_size] for start in range(0, len(answered), batch_size)):
        target, slot = np.nonzero(rows[batch] >= 0)
        datum = rows[batch][target, slot]
        lags = data.coords[datum] - targets[batch][target]
        reach = 1.01 * np.linalg.norm(lags, axis=1).max() + max(job.cell)
        centres = np.zeros((len(batch), targets.shape[1]))
        centres[:, :2] = 3 * reach * np.column_stack(divmod(np.arange(len(batch)), int(len(batch) ** 0.5)))
        at_data = _monomials(job, lags + np.array(job.cell) / 2)
        at_targets = [np.full(len(batch), term.mean()) for term in _monomials(job, _block_points(job))]
        if job.kind == "external_drift":
            assert data.secondary is not None and data.target_secondary is not None
            at_data.append(data.secondary[datum])
            at_targets.append(data.target_secondary.ravel()[batch])
        result = krige(
            centres[target] + lags,
            data.values[datum],
            centres,
            job.model,
            neighbors=Search(rows.shape[1], radius=reach),
            covariates=np.column_stack(at_data) if at_data else None,
            target_covariates=np.column_stack(at_targets) if at_data else None,
            **options,
        )
        answers[:, batch] = result.estimate, result.variance
    return answers


def _monomials(job: Kt3dJob, points: np.ndarray) -> list[np.ndarray]:
    """Return the value of each of the job's drift terms at the points."""
    return [(points ** np.array(powers)).prod(axis=1) for powers in job.drift]


def _block_points(job: Kt3dJob) -> np.ndarray:
    """Return the points that discretize a block, measured from the corner of its cell."""
    axes = ((np.arange(n) + 0.5) * size / n for n, size in zip(job.discretization, job.cell, strict=True))
    return np.array(list(product(*axes)))
