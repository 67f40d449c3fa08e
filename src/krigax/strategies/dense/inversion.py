"""The inverse of a job's one system, and its corrections for the gaps of many fields."""

from __future__ import annotations

import itertools
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from krigax.base.arrays import precision
from krigax.base.typing import Array
from krigax.engine.dense.gaps import Corrected, correct, gap_rows
from krigax.engine.dense.inverse import Inverse, invert_system, try_inverting
from krigax.engine.observations import Observations
from krigax.problem.fields import by_gaps, can_join, data_counts, pose_fields
from krigax.problem.job import Job
from krigax.problem.pose import Problem
from krigax.runtime.buckets import pad_rows, system_bucket
from krigax.runtime.execution import members_at_once
from krigax.runtime.kernels import call_tuned, tuned

# Up to this size a system is factored in milliseconds, however it is compiled.
SMALL_SYSTEM = 256
# The entries in the corrections of one job: its fields times the square of their gaps.
_MOST_CORRECTIONS = 2**23


def present_rows(table: Observations, present: Bool[Array, " n"] | None) -> Int[Array, " n"]:
    """Return the number of each row, or -1 where it is absent."""
    rows = jnp.arange(len(table.values), dtype=jnp.int32)
    return rows if present is None else jnp.where(present, rows, -1)


def inverse_of(job: Job) -> tuple[Observations, Inverse]:
    """Return the table, padded unless it is traced, and the inverse at the least jitter that works."""
    if job.is_traced:
        rows = present_rows(job.table, job.present)
        return job.table, invert_system(job.predictor, job.table, rows, job.trial_sites())
    size = system_bucket(job.size)
    table, rows = pad_rows(job.table, size), pad_rows(np.arange(job.size, dtype=np.int32), size, -1)
    attempt = tuned(try_inverting, (), size <= SMALL_SYSTEM)
    with precision(job.dtype):
        for level in itertools.count():
            inverse, too_little = attempt(job.predictor, table, rows, job.trial_sites(), level)
            if not too_little:
                break
    return table, inverse


def corrected_inverse(job: Job) -> tuple[Observations, Corrected, Bool[np.ndarray, " r"]]:
    """Return the padded table, the inverse corrected for each field's gaps, and which fields that suits."""
    table, whole = inverse_of(job)
    with precision(job.dtype):
        corrected, correctable = call_tuned(correct, job.predictor, whole, gap_rows(job.table.values))
    return table, replace(corrected, gathered=members_at_once(job.execution, 1)), np.asarray(correctable)


def corrected_parts(problem: Problem, fields: np.ndarray) -> list[Problem]:
    """Return problems that are inverted once and corrected for gaps, for as many of the fields as can be."""
    if not problem.job.is_dense or (problem.options.local_variance and len(problem.samples) > 1):
        return []
    fields = fields[can_join(problem)[fields]]
    gaps = problem.job.size - data_counts(problem).sum(axis=0)
    fields, parts = fields[np.argsort(gaps[fields], kind="stable")], []
    while fields.size:
        count = max(1, int((np.arange(1, len(fields) + 1) * gaps[fields] ** 2 <= _MOST_CORRECTIONS).sum()))
        parts += _correctable_part(problem, np.sort(fields[:count]))
        fields = fields[count:]
    return parts


def _correctable_part(problem: Problem, fields: np.ndarray) -> list[Problem]:
    """Return one problem of the fields that can be corrected, or none if they all have the same gaps."""
    if len(by_gaps(problem, fields)) < 2:
        return []
    part = pose_fields(problem, fields)
    correctable = corrected_inverse(part.job)[2]
    return [part] if correctable.all() else _correctable_part(problem, fields[correctable])
