"""Cross-validation that starts afresh without each fold: for the default's fit, and for patches."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from krigax.base.arrays import Array, is_traced, namespace, take
from krigax.engine.outcome import Outcome
from krigax.intrinsic.identify import identify
from krigax.problem.pose import Problem
from krigax.runtime.execution import threads_of
from krigax.runtime.job import Job
from krigax.runtime.kernels import calling
from krigax.runtime.patches import PatchedJob
from krigax.runtime.progress import tracked
from krigax.runtime.run import run
from krigax.runtime.targets import Targets

# Past this many folds, they are pooled into groups that share a fit.
MOST_REFITS, _GROUPS = 100, 10


def refitted(
    problem: Problem, job: Job, labels: Array, targets: Targets, count: int, progress: bool | None
) -> Outcome:
    """The outcome at labelled targets, each without the rows of the job that have its label.

    A pooled fold is kriged from all the other folds, with a fit that has seen none of its group.
    """
    groups, whole = count if count <= MOST_REFITS else _GROUPS, None
    if groups < count:
        whole = PatchedJob.of(job.labelled(labels)) if problem.patched else job.labelled(labels)
        if not problem.is_default:
            return run(whole, targets, progress)
    of_row, of_target = namespace(labels).where(labels < 0, -1, labels % groups), targets.label % groups

    def answer(rest: Job, index: Array) -> Outcome:
        own = identify(problem, rest) if problem.is_default else PatchedJob.of(rest)
        if whole is not None:
            own = replace(whole, predictor=replace(own.predictor, measured=np.int32(job.pools[0].size)))
        label = None if whole is None else take(targets.label, index)
        return run(own, Targets(take(targets.places, index), take(targets.covariates, index), None, label))

    if job.is_traced or is_traced(labels):
        present = True if job.present is None else job.present
        index, place = _padded_groups(of_target, groups)
        parts = lax.map(
            jax.checkpoint(lambda g: answer(replace(job, present=present & (of_row != g[0])), g[1])),
            (jnp.arange(groups), index),
        )
        return {name: array[of_target, place] for name, array in parts.items()}

    def on_host(group: int) -> Outcome:
        runs = np.split(of_row != group, np.cumsum([pool.size for pool in job.pools])[:-1])
        with calling():
            return answer(job.take(list(map(np.flatnonzero, runs))), np.flatnonzero(of_target == group))

    first, *others = np.unique(of_target)
    outcomes = [on_host(first)]
    with ThreadPoolExecutor(threads_of(job.execution)) as pool:
        try:
            outcomes += tracked(pool.map(on_host, others), len(others), progress)
        finally:
            pool.shutdown(cancel_futures=True)
    back = np.argsort(np.argsort(of_target, kind="stable"))
    return {name: np.concatenate([outcome[name] for outcome in outcomes])[back] for name in outcomes[0]}


def _padded_groups(group: Array, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Each group's targets (groups, most), or all if groups are traced; and each one's place among them."""
    every = np.arange(len(group))
    if is_traced(group):
        return np.tile(every, (groups, 1)), every
    order = np.argsort(group, kind="stable")
    place = (every - np.searchsorted(group[order], group[order]))[np.argsort(order)]
    index = np.zeros((groups, place.max() + 1), dtype=np.int32)
    index[group, place] = every
    return index, place
