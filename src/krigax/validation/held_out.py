"""Estimates of the data from one another."""

from dataclasses import replace
from typing import Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial import cKDTree

from krigax.base.arrays import concrete, is_traced, namespace, refuse_traced, whole_number
from krigax.base.messages import Message, Option
from krigax.base.typing import Array, Column
from krigax.engine.dense.validation import leave_folds_out, leave_one_out
from krigax.engine.outcome import Outcome, per_target
from krigax.intrinsic.identify import identify, single_fields
from krigax.models.intrinsic import Intrinsic
from krigax.problem.alignment import shape_of
from krigax.problem.pose import Problem
from krigax.problem.samples import Sample
from krigax.runtime.buckets import pad_rows, system_bucket
from krigax.runtime.chunk_solvers import SMALL_SYSTEM, factored_job
from krigax.runtime.job import Job
from krigax.runtime.kernels import call_tuned, tuned
from krigax.runtime.run import run
from krigax.runtime.targets import Targets
from krigax.runtime.traced_validation import validate_by_field
from krigax.validation.refitting import refitted
from krigax.validation.spatial_folds import map_plane, spatial_folds

Folds: TypeAlias = int | Literal["spatial"] | Column | None


def fold_labels(sample: Sample, folds: Folds, seed: int, geographic: bool = False) -> tuple[Array, int]:
    """The fold of each site, and the number of folds."""
    size, given = len(sample.coords), len(sample.row_of)
    if size < 2:
        raise ValueError("cross-validation needs at least two sites, and there is one point")
    if folds is None:
        return np.arange(size, dtype=np.int32), size
    refuse_traced("folds cannot be traced: they decide which systems are solved", folds)
    if isinstance(folds, str):
        if folds != "spatial":
            raise ValueError(f'folds must be a count, "spatial", or a label for each row, not {folds!r}')
        if (sites := concrete(sample.coords)) is None:
            raise ValueError(Message(Option("folds", "spatial"), " needs coordinates that are not traced"))
        label = spatial_folds(map_plane(sites, geographic), seed).astype(np.int32)
        return label, int(label.max()) + 1
    if not shape_of(folds):
        if (count := whole_number("folds", folds, 2)) > size:
            raise ValueError(Message(Option("folds", folds), f", but there are only {size} sites"))
        return (np.random.default_rng(seed).permutation(size) % count).astype(np.int32), count
    if shape_of(folds) != (given,):
        raise ValueError(f"folds must be a count, or one label for each of the {given} rows")
    names, number = np.unique(np.asarray(folds), return_inverse=True)
    if len(names) < 2:
        raise ValueError("folds must hold at least two different labels")
    label, number = np.full(size + 1, len(names), dtype=np.int32), number.astype(np.int32)
    if is_traced(sample.row_of):
        return jnp.asarray(label).at[sample.row_of].min(number)[:size], len(names)
    np.minimum.at(label, sample.row_of, number)
    return label[:size], len(names)


def held_out(
    problem: Problem,
    label: Array,
    count: int,
    whole_sites: bool,
    progress: bool | None,
    most: int | None = None,
) -> list[Outcome]:
    """For each job, the outcome at the predicted variable's sites, each without the data of its fold."""
    job, sample, predicted = problem.job, problem.primary, problem.options.predict
    parts: list[Array] = [np.full(pool.size, -1, np.int32) for pool in job.pools]
    for number in range(len(problem.samples) if whole_sites else 0):
        parts[number] = _label_at(job.pools[number].data.points, job.pools[predicted].data.points, label, job)
    parts[predicted] = label
    labels = namespace(parts).concatenate(parts)
    if job.is_global:
        first = sum(pool.size for pool in job.pools[:predicted])
        alone = count == len(label) and (
            len(problem.samples) == 1 or not (whole_sites or problem.options.local_variance)
        )
        return [_global(job, labels, slice(first, first + len(label)), count, alone)]
    jobs = single_fields(problem) if isinstance(problem.model, Intrinsic) else [job]
    wanted = (
        None
        if most is None or most >= len(label)
        else np.random.default_rng(0).permutation(len(label)) < most
    )
    targets = Targets(sample.coords, sample.covariates if job.covariate_columns else None, wanted, label)
    if problem.is_default or problem.patched:
        return [refitted(problem, own, labels, targets, count, progress) for own in jobs]
    jobs = [identify(problem, own) for own in jobs] if isinstance(problem.model, Intrinsic) else jobs
    return [run(own.labelled(labels), targets, progress) for own in jobs]


def _label_at(points: Array, sites: Array, label: Array, job: Job) -> Array:
    if is_traced(points, sites):
        distance = jnp.linalg.norm(jax.lax.stop_gradient(points[:, None] - sites[None]), axis=2)
        distance, nearest = distance.min(axis=1), distance.argmin(axis=1)
    else:
        distance, nearest = cKDTree(sites).query(points)
    xp = namespace(distance, label)
    return xp.where(distance <= job.pools[0].tolerance, xp.asarray(label)[nearest], -1).astype(np.int32)


def _global(job: Job, labels: Array, own: slice, count: int, alone: bool) -> Outcome:
    if job.is_traced or job.fields_apart:
        return validate_by_field(job, labels, own, count, alone)
    kriging = replace(job.predictor, setting=replace(job.predictor.setting, coefficients=False))
    table = replace(job.table, sites=replace(job.table.sites, label=labels))
    size = system_bucket(job.size)
    table, rows = pad_rows(table, size), pad_rows(np.arange(job.size, dtype=np.int32), size, -1)

    def by_folds(folds: Array) -> Outcome:
        outcome = call_tuned(leave_folds_out, kriging, table, rows, job.probes(), folds.astype(np.int32))
        return {name: _part(array, own) for name, array in outcome.items() if name != "datum"}

    if not alone:
        return by_folds(np.arange(count))
    whole, essential = tuned(leave_one_out, (), size <= SMALL_SYSTEM)(kriging, *factored_job(job))
    outcome, essential = (
        {k: _part(array, own) for k, array in whole.items() if k != "datum"},
        _part(essential, own),
    )
    if not essential.any():
        return {**outcome}
    others = by_folds(labels[own][essential])
    return {
        name: np.where(per_target(essential, array), others[name], array) for name, array in outcome.items()
    }


def _part(array: Array, rows: slice) -> np.ndarray:
    return np.asarray(array)[rows]
