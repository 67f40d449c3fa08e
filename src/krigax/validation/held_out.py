"""The folds of a cross-validation, and the rows that each one hides."""

from typing import Literal, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial import cKDTree

from krigax.base.arrays import concrete, is_traced, namespace, refuse_traced, whole_number
from krigax.base.messages import Message, Option
from krigax.base.typing import Array, Column
from krigax.engine.outcome import Outcome
from krigax.problem.alignment import shape_of
from krigax.problem.job import Job
from krigax.problem.pose import Problem
from krigax.problem.samples import Sample
from krigax.runtime.targets import Targets
from krigax.strategies.catalogue import strategy_of
from krigax.strategies.strategy import HeldOut
from krigax.validation.spatial_folds import map_plane, spatial_folds
from krigax.validation.time_folds import TimeFolds, time_folds

Folds: TypeAlias = int | Literal["spatial"] | TimeFolds | Column | None


def fold_labels(
    sample: Sample, folds: Folds, seed: int, geographic: bool = False, timed: bool = False
) -> tuple[Array, int]:
    """Return the fold of each site, and the number of folds."""
    size, given = len(sample.coords), len(sample.row_of)
    if size < 2:
        raise ValueError("cross-validation needs at least two sites, and there is one point")
    if folds is None:
        return np.arange(size, dtype=np.int32), size
    refuse_traced("folds cannot be traced: they decide which systems are solved", folds)
    if isinstance(folds, str):
        if folds in get_args(TimeFolds) and not timed:
            raise ValueError(Message(Option("folds", folds), " needs ", Option("times")))
        if folds not in ("spatial", *get_args(TimeFolds)):
            named = '"spatial", "stations", "periods", "outages"' if timed else '"spatial"'
            raise ValueError(f"folds must be a count, {named}, or a label for each row, not {folds!r}")
        if (sites := concrete(sample.coords)) is None:
            raise ValueError(Message(Option("folds", folds), " needs coordinates that are not traced"))
        label = (
            time_folds(sites, folds, seed, geographic)
            if timed
            else spatial_folds(map_plane(sites, geographic), seed)
        )
        return label.astype(np.int32), int(label.max()) + 1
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


def held_out_data(
    problem: Problem,
    label: Array,
    count: int,
    whole_sites: bool = False,
    by_site: bool = False,
    most: int | None = None,
) -> HeldOut:
    """Return the predicted variable's sites, with their `count` folds.

    With `most`, only that many are wanted.
    """
    job, sample, predicted = problem.job, problem.primary, problem.options.predict
    parts: list[Array] = [np.full(pool.size, -1, np.int32) for pool in job.pools]
    for number in range(len(problem.samples) if whole_sites else 0):
        parts[number] = _label_at(job.pools[number].data.points, job.pools[predicted].data.points, label, job)
    parts[predicted] = label
    others_matter = len(problem.samples) > 1 and (whole_sites or problem.options.local_variance)
    wanted = None
    if most is not None and most < len(label):
        wanted = np.random.default_rng(0).permutation(len(label)) < most
    targets = Targets(sample.coords, sample.covariates if job.covariate_columns else None, wanted, label)
    labels = namespace(parts).concatenate(parts)
    return HeldOut(targets, labels, count, by_site, count == len(label) and not others_matter)


def leave_one_out(problem: Problem) -> Outcome:
    """Return the outcome at each site of the predicted variable from the others, under a given model."""
    return strategy_of(problem.job).held_out(
        held_out_data(problem, *fold_labels(problem.primary, None, 0)), False
    )


def _label_at(points: Array, sites: Array, label: Array, job: Job) -> Array:
    """Return the label of the site that each point lies on, or -1 if there is none."""
    if is_traced(points, sites):
        distance = jnp.linalg.norm(jax.lax.stop_gradient(points[:, None] - sites[None]), axis=2)
        distance, nearest = distance.min(axis=1), distance.argmin(axis=1)
    else:
        distance, nearest = cKDTree(sites).query(points)
    xp = namespace(distance, label)
    return xp.where(distance <= job.pools[0].tolerance, xp.asarray(label)[nearest], -1).astype(np.int32)
