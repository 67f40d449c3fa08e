"""A problem's fields (the columns of its values): their counts, their gaps, and subsets of them."""

from __future__ import annotations

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Int

from krigax.base.arrays import cast, take
from krigax.base.notices import warn
from krigax.base.typing import Array
from krigax.models.model import Model
from krigax.models.per_field import PerField, Stacked
from krigax.problem.censored import Censoring
from krigax.problem.choice import LARGEST_DEFAULT_DENSE
from krigax.problem.job import gap_patterns
from krigax.problem.pose import Problem, pose_with_notices
from krigax.problem.samples import Checked, Variable


def pose_fields(problem: Problem, fields: Int[np.ndarray, " r"]) -> Problem:
    """Return the problem that a call with only these fields would pose. Their models must be of one form."""
    models, variables = (
        _models_of(problem, fields),
        [of_fields(sample.given, fields) for sample in problem.samples],
    )
    part = pose_with_notices(variables, models[0] if models else problem.model, problem.options)[0]
    job = replace(part.job, fields=tuple(fields.tolist()))
    if len(models) > 1:
        job = replace(job, predictor=replace(job.kriging, model=cast(Stacked.of(models), job.dtype)))
    return replace(part, job=job)


def of_fields(given: Checked, fields: Int[Array, "*r"]) -> Variable:
    """Return a checked variable with only these fields."""
    mean, weights, censored = given.mean, given.weights, given.censored
    return replace(
        given.as_variable(),
        values=take(given.values.reshape(len(given.values), -1).T, fields).T,
        mean=mean if mean is None or not mean.ndim else take(mean, fields),
        weights=None if weights is None else take(weights.T, fields).T,
        censored=None if censored is None else Censoring(take(censored.side.T, fields).T),
    )


def remaining(fields: np.ndarray, parts: list[Problem]) -> np.ndarray:
    """Return the fields that none of the `parts` answers."""
    return np.setdiff1d(fields, [field for part in parts for field in part.job.fields or ()])


def data_counts(problem: Problem) -> np.ndarray:
    """Return the number of data, shaped (variables, fields)."""
    return np.array([(~np.isnan(sample.values)).sum(axis=0) for sample in problem.samples])


def fields_with(problem: Problem, least: int) -> np.ndarray:
    """Return the fields with at least this many data, and warn of the others.

    If no field has enough, return them all, so that the caller refuses them.
    """
    counts = data_counts(problem)
    enough = counts[problem.options.predict] >= least
    for variable, field in np.argwhere((counts == 0) & enough[None])[:1]:
        raise ValueError(f"variable {variable} has no data in field {field}: run that field without it")
    if enough.any() and not enough.all():
        warn(f"{listed(np.flatnonzero(~enough), len(enough))} have too few data, and no result")
    return np.flatnonzero(enough | ~enough.any())


def listed(fields: np.ndarray, total: int) -> str:
    """Return a phrase for a message that counts these fields and names the first five."""
    shown = ", ".join(map(str, fields[:5])) + ", …" * (len(fields) > 5)
    return f"{len(fields):,} of {total:,} fields (column{'s' * (len(fields) > 1)} {shown})"


def by_gaps(problem: Problem, fields: np.ndarray) -> list[np.ndarray]:
    """Return the fields, grouped by the rows that they lack."""
    return [fields[alike] for alike in gap_patterns(problem.job.table.values[:, fields])]


def _models_of(problem: Problem, fields: Int[Array, " r"]) -> list[Model]:
    """Return the model of each of these fields, or an empty list if all fields share one."""
    return [problem.model.models[field] for field in fields] if isinstance(problem.model, PerField) else []


def by_form(problem: Problem, fields: np.ndarray) -> list[np.ndarray]:
    """Return the fields, grouped by the form of their models."""
    groups: dict[object, list[int]] = {}
    for field, model in zip(fields, _models_of(problem, fields), strict=True):
        # Smoothness can depend on a parameter's value, and decides how a boundary's flux is observed.
        groups.setdefault((jax.tree.structure(model), model._is_smooth(0)), []).append(field)
    return [np.array(group) for group in groups.values()]


def is_separable(problem: Problem) -> bool:
    """Return whether the table of a field alone is just its rows of the joint table.

    Lines are laid out around a field's own wells, and a repeated site's covariates are a mean over its rows.
    The joint table does not say which values are censored.
    """
    merged = (
        sample.covariates.size and (sample.row_of >= 0).sum() > len(sample.values)
        for sample in problem.samples
    )
    return not (problem.options.lines or problem.is_censored or any(merged))


def can_join(problem: Problem) -> np.ndarray:
    """Return, for each field, whether it can be kriged from the joint table with its gaps hidden.

    That needs hiding rows to be the same as never having had them.
    """
    job, samples, counts = problem.job, problem.samples, data_counts(problem)
    sizes = np.array([[len(sample.values)] for sample in samples])
    joins = np.full(counts.shape[1], is_separable(problem))
    if job.is_dense:
        least = np.array([[pool.search.min_count] for pool in job.pools[: len(samples)]])
        # With few of the rows, a system of its own is the cheaper.
        joins &= (counts >= least).all(axis=0) & (job.is_traced | (2 * counts.sum(axis=0) >= job.size))
    else:
        # Alone, a field with few data might take them all.
        by_default = any(sample.given.neighbors is None for sample in samples)
        joins &= counts.sum(axis=0) > (
            LARGEST_DEFAULT_DENSE if by_default else job.width * (job.width < job.size)
        )
    return joins | (counts == sizes).all(axis=0)
