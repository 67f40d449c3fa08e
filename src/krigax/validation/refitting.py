"""Cross-validation that starts afresh without each fold: for the default's fit, and for patches."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from krigax.base.arrays import concrete, namespace, take
from krigax.base.typing import Array
from krigax.engine.outcome import Outcome
from krigax.geometry.grid import Grid
from krigax.intrinsic.default.predictor import Default
from krigax.intrinsic.identify import identify
from krigax.problem.pose import Problem
from krigax.runtime.execution import threads_of
from krigax.runtime.job import Job
from krigax.runtime.patches import PatchedJob
from krigax.runtime.run import run
from krigax.runtime.targets import Targets
from krigax.runtime.threads import in_threads

# Past this many folds, they are pooled into groups that share a fit.
MOST_REFITS, _GROUPS = 100, 10


def refitted(
    problem: Problem, job: Job, labels: Array, targets: Targets, count: int, progress: bool | None
) -> Outcome:
    """The outcome at labelled targets, each without the rows of the job that have its label.

    A pooled fold is kriged from all the other folds, with a fit that has seen none of its group.
    """
    fold, sites = targets.label, targets.places
    assert fold is not None and not isinstance(sites, Grid)
    groups, whole = count if count <= MOST_REFITS else _GROUPS, None
    if groups < count:
        whole = PatchedJob.of(job.labelled(labels)) if problem.patched else job.labelled(labels)
        if not problem.is_default:
            return run(whole, targets, progress)
    of_row, of_target = namespace(labels).where(labels < 0, -1, labels % groups), fold % groups

    def answer(rest: Job, index: Array) -> Outcome:
        own = identify(problem, rest) if problem.is_default else PatchedJob.of(rest)
        if whole is not None:
            assert isinstance(own.predictor, Default)
            own = replace(whole, predictor=replace(own.predictor, measured=np.int32(job.pools[0].size)))
        label = None if whole is None else take(fold, index)
        wanted = None if targets.wanted is None else targets.wanted[index]
        return run(own, Targets(take(sites, index), take(targets.covariates, index), wanted, label))

    if job.is_traced or concrete(labels) is None:
        present = True if job.present is None else job.present
        index, place = _padded_groups(of_target, groups)
        parts = lax.map(
            jax.checkpoint(lambda g: answer(replace(job, present=present & (of_row != g[0])), g[1])),
            (jnp.arange(groups), index),
        )
        return {name: array[of_target, place] for name, array in parts.items()}

    def on_host(group: int) -> Outcome:
        runs = np.split(of_row != group, np.cumsum([pool.size for pool in job.pools])[:-1])
        return answer(job.take(list(map(np.flatnonzero, runs))), np.flatnonzero(of_target == group))

    outcomes = in_threads(on_host, np.unique(of_target).tolist(), threads_of(job.execution), progress)
    back = np.argsort(np.argsort(of_target, kind="stable"))
    return {name: np.concatenate([outcome[name] for outcome in outcomes])[back] for name in outcomes[0]}


def _padded_groups(group: Array, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Each group's targets (groups, most), or all if groups are traced; and each one's place among them."""
    every = np.arange(len(group))
    if concrete(group) is None:
        return np.tile(every, (groups, 1)), every
    order = np.argsort(group, kind="stable")
    place = (every - np.searchsorted(group[order], group[order]))[np.argsort(order)]
    index = np.zeros((groups, place.max() + 1), dtype=np.int32)
    index[group, place] = every
    return index, place
