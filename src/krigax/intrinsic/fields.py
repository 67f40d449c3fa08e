"""The default for many fields on a small map, where posing a job for each would cost as much as solving it.

The host only lays out each field's patches. One program then fits, kriges and blends several fields a call,
on the table of them all.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from krigax.base.arrays import cast, is_traced, take
from krigax.base.typing import Array, Scalar
from krigax.engine.observations import Observations, Sites
from krigax.engine.outcome import Outcome
from krigax.engine.setting import Setting
from krigax.geometry.patches.host import Box, Layout
from krigax.intrinsic.default.covariance import Form
from krigax.intrinsic.default.predictor import Default
from krigax.intrinsic.default.survey import Readings, default_of, patches_read, readings
from krigax.intrinsic.identify import form_of, limits_of, with_every_trend
from krigax.problem.fields import data_counts, fields_with
from krigax.problem.pose import Problem
from krigax.runtime.buckets import pad_rows, table_bucket, work_bucket
from krigax.runtime.cover import Cover, Plan, patch_width, plan_on_host
from krigax.runtime.execution import devices_of, threads_of
from krigax.runtime.job import Job
from krigax.runtime.kernels import Devices, compiled, replicate
from krigax.runtime.patches import SLOTS, answer_planned
from krigax.runtime.run import blanked
from krigax.runtime.targets import Targets
from krigax.runtime.threads import in_threads

# Outside these, a job for each field loses little, and shares its programs with single calls.
_LEAST_FIELDS, _MOST_TARGETS = 8, 2**15
_FIELDS_A_CALL = 4
_LAYOUTS_KEPT = 8


class _Shared(NamedTuple):
    setting: Setting
    bounds: tuple[Scalar, Scalar] | None
    data: Sites
    targets: Sites


class _Patches(NamedTuple):
    """Of one field. Rows are those of the shared table."""

    box: Box
    read: Readings
    plan: Plan


class _Field(NamedTuple):
    centre: Float[Array, " 1"]
    residuals: Float[Array, "n 1"]
    values: Float[Array, "n 1"]  # NaN in a row that it lacks
    patches: _Patches


def are_many_small_maps(problem: Problem, targets: Targets) -> bool:
    job, sample = problem.job, problem.primary
    if not (problem.is_default and problem.patched and sample.values.shape[1] >= _LEAST_FIELDS):
        return False
    if job.is_traced or is_traced(targets.places, targets.covariates):
        return False
    # Lines are laid out around a field's own wells, and a repeated site stands where its own rows do.
    apart = bool(problem.options.lines) or (sample.row_of >= 0).sum() > len(sample.values)
    return not apart and 0 < len(_wanted(targets)) <= _MOST_TARGETS and data_counts(problem).max() > 1


def answer_fields(problem: Problem, targets: Targets, progress: bool | None) -> tuple[Outcome, list[Job]]:
    """The outcome of the fields with enough data, and for each a job that holds its fitted predictor."""
    job, fields, index = problem.job, fields_with(problem, 2), _wanted(targets)
    probe, devices = job.placement.probe(targets.coords(index)), devices_of(job.execution)
    count, size, most = (
        work_bucket(max(len(index), 1024), _MOST_TARGETS),
        table_bucket(job.size),
        data_counts(problem).max(),
    )
    sites = job.sites(probe, take(targets.covariates, index))[np.arange(count) % len(index)]
    setting = replace(with_every_trend(problem, job), centre=None, spread=None)
    shared = replicate(_Shared(setting, limits_of(problem), pad_rows(job.table.sites, size), sites), devices)
    kernel, step = _kernel(form_of(problem), devices), _FIELDS_A_CALL * len(devices)
    stored: dict[str, np.ndarray] = {}

    @lru_cache(_LAYOUTS_KEPT)
    def patches_of(held: bytes) -> _Patches:
        return _lay_out(job, np.flatnonzero(np.frombuffer(held, bool)), probe.points, most)

    def answer(start: int) -> list[Job]:
        own = fields[start : start + step]
        columns = np.resize(own, step)
        residuals, values = (part[:, columns] for part in (job.table.residuals, job.table.values))
        patches = _stacked([patches_of(held.tobytes()) for held in ~np.isnan(values.T)], count)
        residuals, values = (
            pad_rows(part, size, gap).T[..., None] for part, gap in ((residuals, 0), (values, np.nan))
        )
        outcome, fitted = kernel(
            shared, _Field(job.predictor.setting.centre[columns, None], residuals, values, patches)
        )
        for name, array in outcome.items():
            # The first call goes alone.
            if not start:
                stored[name] = np.empty((len(fields), targets.size, *array.shape[2:]), array.dtype)
            stored[name][start : start + step, slice(None) if targets.wanted is None else index] = array[
                : len(own), : len(index)
            ]
        leaves, structure = jax.tree.flatten(fitted)
        return [
            replace(
                job,
                predictor=structure.unflatten(map(itemgetter(place), leaves)),
                fields=own[place : place + 1],
            )
            for place in range(len(own))
        ]

    groups = in_threads(answer, range(0, len(fields), step), threads_of(job.execution), progress)
    status = np.bitwise_or.reduce(stored.pop("status"), axis=0)
    outcome = {name: array[:, :, 0].swapaxes(0, 1) for name, array in stored.items()}
    return blanked(outcome | {"status": status}, targets.wanted), [own for group in groups for own in group]


def _wanted(targets: Targets) -> Int[np.ndarray, " t"]:
    return np.arange(targets.size) if targets.wanted is None else np.flatnonzero(targets.wanted)


def _lay_out(job: Job, rows: Int[np.ndarray, " m"], targets: Float[Array, "t d"], most: int) -> _Patches:
    """For a field with these rows, among fields of which the largest has `most`."""
    cover = Cover.of_points([job.pools[0].data.points[rows]], None, job.placement.geographic)
    layout = Layout(np.asarray(cover.points), cover.sizes)
    read, plan = (
        readings(layout, np.ones(len(rows), bool), len(rows)),
        plan_on_host(layout, cover.box(targets), SLOTS),
    )

    def in_table(own: Array) -> np.ndarray:
        return pad_rows(rows.astype(np.int32)[own].T, patch_width(most), -1).T

    slots = 1 + int(patches_read(most))
    read = Readings(pad_rows(in_table(read.rows), slots, -1), pad_rows(read.weight, slots))
    return _Patches(cover.box, read, plan._replace(rows=in_table(plan.rows)))


def _stacked(fields: list[_Patches], targets: int) -> _Patches:
    """With room for so many visits that few groups of fields need a program with more."""
    room = 256 + 8 * targets // SLOTS
    while room < max(len(own.plan.patch) for own in fields):
        room *= 4
    padded = [own._replace(plan=pad_rows(own.plan, room, -1)) for own in fields]
    return jax.tree.map(lambda *parts: np.stack(parts), *padded)


@cache
def _kernel(form: Form, devices: Devices) -> Callable[[_Shared, _Field], tuple[Outcome, Default]]:
    return compiled(partial(_of_fields, form), devices, False, 1)


def _of_fields(form: Form, shared: _Shared, fields: _Field) -> tuple[Outcome, Default]:
    def of_field(field: _Field) -> tuple[Outcome, Default]:
        setting = replace(shared.setting, centre=field.centre, spread=field.centre + np.inf)
        table, (box, read, plan) = Observations(shared.data, field.residuals, field.values), field.patches
        held = ~jnp.isnan(field.values[:, 0])
        fitted = cast(
            default_of(form, shared.bounds, setting, cast(table, "float64"), held, read), field.values.dtype
        )
        return answer_planned(fitted, table, box, plan, shared.targets, plan.rows.shape[1]), fitted

    return lax.map(of_field, fields)
