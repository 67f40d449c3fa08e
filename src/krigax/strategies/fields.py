"""Many fields: divided into groups that one strategy each can solve, and put together again.

A field's answer is defined as that of a call with that field alone. Fields stay together, as columns with
NaN in one table, wherever that gives the same answer for less work.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_
from threading import Lock
from typing import TypeVar

import jax.numpy as jnp
import numpy as np

from krigax.base.arrays import concrete, is_traced, namespace
from krigax.base.typing import Array
from krigax.engine.outcome import Outcome, gap_in
from krigax.engine.status import Status
from krigax.models.per_field import PerField
from krigax.problem.fields import (
    by_form,
    by_gaps,
    can_join,
    fields_with,
    is_separable,
    pose_fields,
    remaining,
)
from krigax.problem.job import Job
from krigax.problem.pose import Problem
from krigax.runtime.execution import on_cpu, threads_of
from krigax.runtime.progress import each_of
from krigax.runtime.targets import Targets
from krigax.runtime.threads import jobs_in_threads
from krigax.strategies.catalogue import STRATEGIES
from krigax.strategies.strategy import Strategy, run_together

# From this many groups a thread, each group runs in one thread, and its targets are not divided among them.
_GROUPS_A_THREAD = 4
_Part = TypeVar("_Part", Problem, Strategy)


def divide(problem: Problem, together: bool = True, least: int = 1) -> list[Problem]:
    """Divide a problem into parts, each of the fields that its `job.fields` names.

    A field with under `least` data is in no part.

    Unless fields may stay `together`, those of a part have the same rows and the same model.
    """
    job, per_field = problem.job, isinstance(problem.model, PerField)
    every, traced = np.arange(job.table.values.shape[1]), concrete(job.table.values) is None
    if problem.is_censored and len(every) > 1:
        fields = every if traced else fields_with(problem, max(least, 2 * problem.adapts))
        return [pose_fields(problem, field) for field in fields[:, None]]
    if not per_field and (traced or len(every) == 1 or not (job.has_gaps or problem.adapts)):
        return [problem]
    if problem.adapts:
        fields = every if traced else fields_with(problem, max(least, 2))
        return [pose_fields(problem, field) for field in fields[:, None]]
    if traced:
        return [pose_fields(problem, alike) for alike in by_form(problem, every)]
    fields = fields_with(problem, least)
    # Patches are laid out on each field's own data.
    joined = fields[can_join(problem)[fields]] if together and job.strategy != "patches" else fields[:0]
    if per_field:
        parts = [pose_fields(problem, alike) for alike in by_form(problem, joined)]
    elif job.is_traced:
        parts = [pose_fields(problem, joined)] if joined.size else []
    else:
        parts = STRATEGIES[job.strategy].shared_parts(problem, joined)
    rest = remaining(fields, parts)
    return parts + [
        pose_fields(problem, alike) for alike in (rest[:, None] if per_field else by_gaps(problem, rest))
    ]


def jobs_of(problem: Problem) -> list[Job]:
    """Return the jobs of `divide`.

    Where each field is alone, they are cut from the whole without posing it again.
    """
    job = problem.job
    if problem.adapts and job.table.values.shape[1] > 1 and not job.is_traced and is_separable(problem):
        return [job.of_field(field) for field in fields_with(problem, 2).tolist()]
    return [part.job for part in divide(problem)]


def run_groups(
    problem: Problem,
    groups: Sequence[Strategy],
    targets: Targets,
    progress: bool | None,
    total: int | None = None,
) -> Outcome:
    """Return the outcome of all the fields at the targets, which may be some of a run's `total`."""
    job, threads = problem.job, threads_of(problem.job.execution)
    traced = is_traced(groups, targets.places, targets.covariates)
    if not (traced or job.is_dense or on_cpu(job.execution)) and len(groups) > 1:
        joined = JoinedFields(problem)
        for number, outcome in run_together([(group, targets) for group in groups], progress):
            joined.add(groups[number].job, outcome)
        return joined.outcome()
    if traced or job.is_dense or len(groups) < _GROUPS_A_THREAD * threads:
        return of_all_fields(problem, groups, lambda group, shown: group.run(targets, shown, total), progress)
    joined = JoinedFields(problem)

    def run_alone(group: Strategy) -> None:
        joined.add(group.job, one_of_many(group, len(groups)).run(targets, False, total))

    jobs_in_threads(run_alone, groups, job.execution, job.is_brief(targets.size), progress)
    return joined.outcome()


def one_of_many(group: Strategy, count: int) -> Strategy:
    """Return the group as it runs among this many: in one thread, if they are enough to keep all busy."""
    execution = group.job.execution
    if count < _GROUPS_A_THREAD * threads_of(execution):
        return group
    return group.with_job(replace(group.job, execution=replace(execution, threads=1)))


def of_all_fields(
    problem: Problem,
    parts: Sequence[_Part],
    work: Callable[[_Part, bool | None], Outcome],
    progress: bool | None,
) -> Outcome:
    """Return the outcome of all the fields, from ``work(part, progress)`` for each part, in turn."""
    if len(parts) == 1 and parts[0].job.fields in (None, tuple(range(problem.job.table.values.shape[1]))):
        return _with_whole_drift(problem.job, parts[0].job, work(parts[0], progress))
    joined = JoinedFields(problem)
    each_of(parts, lambda part, shown: joined.add(part.job, work(part, shown)), progress)
    return joined.outcome()


class JoinedFields:
    """A collector that joins the outcomes of jobs as they arrive from any thread, so that none is held twice.

    A field that no job answers is NaN. The status joins the flags of all, and "field_flags" keeps them apart.
    """

    def __init__(self, problem: Problem) -> None:
        self._whole, self._lock = problem.job, Lock()
        self._arrays: Outcome = {}  # (fields, targets, ...), so that each job writes a block
        self._unwritten: dict[str, np.ndarray] = {}  # the fields that each array lacks
        self._statuses: list[Array] = []
        self._same_drift = True

    def add(self, job: Job, outcome: Outcome) -> None:
        fields, outcome = np.array(job.fields), _with_whole_drift(self._whole, job, outcome)
        outcome = {
            "field_flags": outcome["status"][:, None].astype(np.int8).repeat(len(fields), axis=1)
        } | outcome
        with self._lock:
            self._statuses = [reduce(or_, self._statuses, outcome["status"])]
            self._same_drift &= job.predictor.setting.terms == self._whole.predictor.setting.terms
            for name, array in outcome.items():
                if name == "status":
                    continue
                block, stored = array.swapaxes(0, 1), self._arrays.get(name)
                if stored is None:
                    stored = np.zeros((self._whole.table.values.shape[1], *block.shape[1:]), array.dtype)
                    self._unwritten[name] = np.ones(len(stored), bool)
                self._unwritten[name][fields] = False
                self._arrays[name] = _written(stored, fields, block)

    def outcome(self) -> Outcome:
        (status,), arrays = self._statuses, dict(self._arrays)
        for name, lacking in self._unwritten.items():
            if lacking.any():
                arrays[name] = _written(arrays[name], np.flatnonzero(lacking), gap_in(arrays[name]))
        if self._unwritten["field_flags"].any():
            status = namespace(status).where(
                status == Status.MASKED, status, status | np.uint8(Status.NO_DATA)
            )
        if not self._same_drift:
            arrays.pop("coefficients", None)
        return {name: array.swapaxes(0, 1) for name, array in arrays.items()} | {"status": status}


def _written(stored: Array, fields: np.ndarray, block: Array | float) -> Array:
    """Return the array with the block written to these fields; in place, unless either is traced."""
    if is_traced(stored, block):
        return jnp.asarray(stored).at[fields].set(block)
    stored[fields] = block
    return stored


def _with_whole_drift(whole: Job, job: Job, outcome: Outcome) -> Outcome:
    """Return the outcome with its drift coefficients centred on the whole problem's covariates."""
    outcome = dict(outcome)
    found, setting = outcome.pop("coefficients", None), whole.predictor.setting
    if found is None or not setting.coefficients or job.predictor.setting.terms != setting.terms:
        return outcome
    if job.fields is not None and len(shift := whole.covariate_centre - job.covariate_centre):
        constant = found[..., :1] + (found[..., 1 : 1 + len(shift)] @ shift.astype(found.dtype))[..., None]
        found = namespace(found, shift).concatenate([constant, found[..., 1:]], axis=-1)
    return outcome | {"coefficients": found}
