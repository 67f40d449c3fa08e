"""Cross-validation that starts afresh without each fold, for patches and for a model that is refitted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Int

from krigax.base.arrays import concrete, namespace, take
from krigax.base.typing import Array
from krigax.engine.automatic.predictor import AutomaticKriging
from krigax.engine.outcome import Outcome, arrays_by_target
from krigax.problem.job import Job
from krigax.runtime.execution import on_cpu, threads_of
from krigax.runtime.targets import Targets
from krigax.runtime.threads import in_threads
from krigax.strategies.strategy import HeldOut, Strategy, run_together

# Past this many folds, they are pooled into groups that share a fit.
MOST_REFITS, _GROUPS = 100, 10


def fold_by_fold(
    strategy: Strategy,
    hidden: HeldOut,
    refit: Callable[[list[Job]], list[Strategy]] | None,
    progress: bool | None,
) -> Outcome:
    """Return the outcome at each datum, from the job without its fold. `refit` fits a model to such jobs.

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

    def fitted(rests: list[Job]) -> list[Strategy]:
        return refit(rests) if refit else list(map(type(strategy), rests))

    def asked(without: Strategy, index: Array) -> tuple[Strategy, Targets]:
        if whole is not None:
            predictor = without.job.predictor
            assert isinstance(predictor, AutomaticKriging)
            without = whole.using(replace(predictor, measured=np.array(job.pools[0].size, np.int32)))
        label = None if whole is None else take(fold, index)
        wanted = None if targets.wanted is None else targets.wanted[index]
        return without, Targets(take(sites, index), take(targets.covariates, index), wanted, label)

    def answer(rest: Job, index: Array) -> Outcome:
        without, some = asked(fitted([rest])[0], index)
        return arrays_by_target(without.run(some))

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

    used = np.unique(of_target).tolist()
    if on_cpu(job.execution):
        outcomes = in_threads(on_host, used, threads_of(job.execution), progress)
    else:
        rests = fitted([job.keeping(of_row != group) for group in used])
        members = [
            asked(rest, np.flatnonzero(of_target == group)) for rest, group in zip(rests, used, strict=True)
        ]
        numbered = sorted(run_together(members, progress), key=itemgetter(0))
        outcomes = [arrays_by_target(outcome) for _, outcome in numbered]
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
