"""Dividing a problem whose fields have gaps, or models, of their own, so that each gets its own answer.

A field's answer is defined as that of a call with that field alone. Fields stay together, as columns with
NaN in one table, wherever that gives the same answer for less work.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Int

from krigax.base.arrays import cast, concrete, precision, take
from krigax.base.notices import KrigaxWarning, warn
from krigax.base.typing import Array, Column
from krigax.engine.outcome import Outcome
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Model
from krigax.models.per_field import PerField, Stacked
from krigax.problem.neighborhoods import LARGEST_DEFAULT_GLOBAL
from krigax.problem.pose import Problem, pose
from krigax.problem.samples import Checked, Variable
from krigax.runtime.field_solvers import corrected_job, gap_patterns
from krigax.runtime.job import Job

# This many fields with the same gaps gain more from sharing their weights than from sharing a kernel.
_WORTH_A_JOB = 4
# Entries in the corrections of one job: its fields times the square of their gaps.
_MOST_CORRECTIONS = 2**23


@contextmanager
def quietly() -> Iterator[None]:
    """For steps on the way, whose doubts have been voiced, or will be if they stand."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KrigaxWarning)
        yield


def divide(problem: Problem, together: bool = True, least: int = 1) -> list[Problem]:
    """Problems for some fields each, named by `job.fields`. A field with under `least` data is in none.

    Unless fields may stay `together`, those of a part have the same rows and the same model.
    """
    job, per_field = problem.job, isinstance(problem.model, PerField)
    intrinsic, every = isinstance(problem.model, Intrinsic), np.arange(job.table.values.shape[1])
    # Patches are laid out on a field's own data, and `Intrinsic` identifies a model from them.
    alone = intrinsic or problem.patched
    if not per_field and (job.has_gaps is False or (job.has_gaps is None and not alone)):
        return [problem]
    if concrete(job.table.values) is None:
        return [pose_fields(problem, own) for own in (every[:, None] if alone else _by_form(problem, every))]
    fields = fields_with(problem, max(least, 2) if intrinsic else least)
    joined = fields[_can_join(problem)[fields]] if together and not alone else fields[:0]
    if per_field:
        parts = [pose_fields(problem, own) for own in _by_form(problem, joined)]
    elif job.is_traced:
        parts = [pose_fields(problem, joined)] if joined.size else []
    elif job.is_global:
        parts = corrected_parts(problem, joined)
    else:
        rare = [own for own in by_gaps(problem, joined) if len(own) < _WORTH_A_JOB]
        parts = [pose_fields(problem, np.concatenate(rare))] if len(rare) > 1 else []
    rest = remaining(fields, parts)
    return parts + [
        pose_fields(problem, own) for own in (rest[:, None] if per_field else by_gaps(problem, rest))
    ]


def divide_for_validation(problem: Problem, folds: int | str | Column | None) -> list[Problem]:
    # Folds are drawn among a field's own sites, and a moving search must not flag those that it lacks.
    together = folds is None and (problem.job.is_global or problem.job.is_traced)
    return divide(problem, together, max(2, folds) if isinstance(folds, int) else 2)


def is_looped(problem: Problem) -> bool:
    """Whether traced fields each need a job, which as parts of one program would each be compiled."""
    alone = isinstance(problem.model, Intrinsic) or problem.patched
    several = problem.job.table.values.shape[1] > 1 and not isinstance(problem.model, PerField)
    return alone and several and problem.job.is_traced


def loop_over_fields(problem: Problem, work: Callable[[Problem], Outcome]) -> Outcome:
    """The outcome of all the fields, from one traced copy of the work on a field."""

    @jax.checkpoint
    def of_field(field: np.ndarray) -> Outcome:
        outcome = work(pose_fields(problem, field))
        return {name: array for name, array in outcome.items() if name != "coefficients"}

    stacked = lax.map(of_field, jnp.arange(problem.job.table.values.shape[1])[:, None])
    status = jnp.bitwise_or.reduce(stacked.pop("status"), axis=0)
    return {**{name: jnp.swapaxes(array[:, :, 0], 0, 1) for name, array in stacked.items()}, "status": status}


def pose_fields(problem: Problem, fields: np.ndarray) -> Problem:
    """The problem that a call with only these fields would pose. Their models must be of one form."""
    models = _models_of(problem, fields)
    with quietly():
        part = pose(
            [of_fields(sample.given, fields) for sample in problem.samples],
            models[0] if models else problem.model,
            problem.options,
        )
    job = replace(part.job, fields=fields)
    if len(models) > 1:
        job = replace(job, predictor=replace(job.kriging, model=cast(Stacked.of(models), job.dtype)))
    return replace(part, job=job)


def of_fields(given: Checked, fields: Int[Array, "*r"]) -> Variable:
    """A checked variable with some of its columns."""
    mean, weights = given.mean, given.weights
    return replace(
        Variable(**vars(given)),
        values=take(given.values.reshape(len(given.values), -1).T, fields).T,
        mean=mean if mean is None or not mean.ndim else take(mean, fields),
        covariates=given.covariates if given.covariates.size else None,
        weights=None if weights is None else take(weights.T, fields).T,
    )


def numbered(jobs: list[Job]) -> list[Job]:
    """The jobs of one part. If there is one for each of its fields, each is told which."""
    fields = jobs[0].fields
    if fields is None or len(jobs) == 1:
        return jobs
    return [replace(job, fields=own) for job, own in zip(jobs, fields[:, None], strict=True)]


def remaining(fields: np.ndarray, parts: list[Problem]) -> np.ndarray:
    return np.setdiff1d(fields, [field for part in parts for field in np.asarray(part.job.fields)])


def data_counts(problem: Problem) -> np.ndarray:
    """The data (variables, fields)."""
    return np.array([(~np.isnan(sample.values)).sum(axis=0) for sample in problem.samples])


def fields_with(problem: Problem, least: int) -> np.ndarray:
    """The fields with at least this many data, warning of the others. If none has, all, to be refused."""
    counts = data_counts(problem)
    enough = counts[problem.options.predict] >= least
    for variable, field in np.argwhere((counts == 0) & enough[None])[:1]:
        raise ValueError(f"variable {variable} has no data in field {field}: run that field without it")
    if enough.any() and not enough.all():
        warn(f"{listed(np.flatnonzero(~enough), len(enough))} have too few data, and no result")
    return np.flatnonzero(enough | ~enough.any())


def listed(fields: np.ndarray, total: int) -> str:
    shown = ", ".join(map(str, fields[:5])) + ", …" * (len(fields) > 5)
    return f"{len(fields):,} of {total:,} fields (column{'s' * (len(fields) > 1)} {shown})"


def by_gaps(problem: Problem, fields: np.ndarray) -> list[np.ndarray]:
    return [fields[own] for own in gap_patterns(problem.job.table.values[:, fields])]


def _models_of(problem: Problem, fields: Int[Array, " r"]) -> list[Model]:
    """None where all fields have one model."""
    return [problem.model.models[field] for field in fields] if isinstance(problem.model, PerField) else []


def _by_form(problem: Problem, fields: np.ndarray) -> list[np.ndarray]:
    groups: dict[object, list[int]] = {}
    for field, model in zip(fields, _models_of(problem, fields), strict=True):
        # Smoothness can depend on a parameter's value, and decides how a boundary's flux is observed.
        groups.setdefault((jax.tree.structure(model), model._is_smooth(0)), []).append(field)
    return [np.array(group) for group in groups.values()]


def _can_join(problem: Problem) -> np.ndarray:
    """The fields for which hiding rows of the joint table is the same as never having had them."""
    job, samples, counts = problem.job, problem.samples, data_counts(problem)
    sizes = np.array([[len(sample.values)] for sample in samples])
    # Lines are laid out around the wells, and the covariates of a repeated site are a mean over its rows.
    merged = any(s.covariates.size and (s.row_of >= 0).sum() > len(s.values) for s in samples)
    fit = np.full(counts.shape[1], not (problem.options.lines or merged))
    if job.is_global:
        least = np.array([[pool.search.min_count] for pool in job.pools[: len(samples)]])
        # With few of the rows, a system of its own is the cheaper.
        fit &= (counts >= least).all(axis=0) & (job.is_traced | (2 * counts.sum(axis=0) >= job.size))
    else:
        # Alone, a field with few data might take them all.
        by_default = any(sample.given.neighbors is None for sample in samples)
        fit &= counts.sum(axis=0) > (
            LARGEST_DEFAULT_GLOBAL if by_default else job.width * (job.width < job.size)
        )
    return fit | (counts == sizes).all(axis=0)


def corrected_parts(problem: Problem, fields: np.ndarray) -> list[Problem]:
    """Global problems that are factored once and corrected for each field's gaps, for some of these."""
    if not problem.job.is_global or (problem.options.local_variance and len(problem.samples) > 1):
        return []
    fields = fields[_can_join(problem)[fields]]
    gaps = problem.job.size - data_counts(problem).sum(axis=0)
    fields, parts = fields[np.argsort(gaps[fields], kind="stable")], []
    while fields.size:
        count = max(1, int((np.arange(1, len(fields) + 1) * gaps[fields] ** 2 <= _MOST_CORRECTIONS).sum()))
        parts += _served(problem, np.sort(fields[:count]))
        fields = fields[count:]
    return parts


def _served(problem: Problem, fields: np.ndarray) -> list[Problem]:
    if len(by_gaps(problem, fields)) < 2:
        return []
    part = pose_fields(problem, fields)
    with precision(part.job.dtype):
        served = np.asarray(corrected_job(part.job)[2])
    if not served.all():
        return _served(problem, fields[served])
    return [replace(part, job=replace(part.job, corrected=True))]
