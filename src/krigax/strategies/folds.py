"""Cross-validation that starts afresh without each fold, for patches and for a model that is refitted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Int

from krigax.base.arrays import concrete, namespace, take
from krigax.base.typing import Array
from krigax.engine.automatic.predictor import AutomaticKriging
from krigax.engine.outcome import Outcome
from krigax.problem.job import Job
from krigax.runtime.execution import threads_of
from krigax.runtime.targets import Targets
from krigax.runtime.threads import in_threads
from krigax.strategies.strategy import HeldOut, Strategy

# Past this many folds, they are pooled into groups that share a fit.
MOST_REFITS, _GROUPS = 100, 10


def fold_by_fold(
    strategy: Strategy, hidden: HeldOut, refit: Callable[[Job], Strategy] | None, progress: bool | None
) -> Outcome:
    """Return the outcome at each datum, from the job without its fold. `refit` fits a model to such a job.

    A pooled fold is kriged from all the other folds, with a fit that has seen none of its group.
    """
    job, (targets, labels, folds, *_) = strategy.job, hidden
    fold, sites = targets.label, targets.points
    assert fold is not None
    groups = folds if folds <= MOST_REFITS else _GROUPS
    whole = None if groups == folds else type(strategy)(job.labelled(labels))
    if whole is not None and refit is None:
        return whole.run(targets, progress)
    of_row, of_target = namespace(labels).where(labels < 0, -1, labels % groups), fold % groups

    def answer(rest: Job, index: Array) -> Outcome:
        without = (refit or type(strategy))(rest)
        if whole is not None:
            predictor = without.job.predictor
            assert isinstance(predictor, AutomaticKriging)
            without = whole.using(replace(predictor, measured=np.array(job.pools[0].size, np.int32)))
        label = None if whole is None else take(fold, index)
        wanted = None if targets.wanted is None else targets.wanted[index]
        return without.run(Targets(take(sites, index), take(targets.covariates, index), wanted, label))

    if job.is_traced or concrete(labels) is None:
        present = True if job.present is None else job.present
        index, place = _padded_groups(of_target, groups)

        @jax.checkpoint
        def of_group(group: tuple[Array, Array]) -> Outcome:
            return answer(replace(job, present=present & (of_row != group[0])), group[1])

        parts = lax.map(of_group, (jnp.arange(groups), index))
        return {name: array[of_target, place] for name, array in parts.items()}

    def on_host(group: int) -> Outcome:
        return answer(job.keeping(of_row != group), np.flatnonzero(of_target == group))

    outcomes = in_threads(on_host, np.unique(of_target).tolist(), threads_of(job.execution), progress)
    back = np.argsort(np.argsort(of_target, kind="stable"))
    return {name: np.concatenate([outcome[name] for outcome in outcomes])[back] for name in outcomes[0]}


def _padded_groups(group: Int[Array, " t"], groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's targets (groups, most), and each target's place in its group.

    If the groups are traced, each is given all the targets.
    """
    every = np.arange(len(group))
    if concrete(group) is None:
        return np.tile(every, (groups, 1)), every
    order = np.argsort(group, kind="stable")
    place = (every - np.searchsorted(group[order], group[order]))[np.argsort(order)]
    index = np.zeros((groups, place.max() + 1), dtype=np.int32)
    index[group, place] = every
    return index, place
