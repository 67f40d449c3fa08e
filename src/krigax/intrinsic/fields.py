"""The default for many fields of a small survey, where posing a job for each costs as much as solving it.

The host only lays out each field's patches. One program then fits, kriges and blends several fields a call,
on the table of them all.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial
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
from krigax.intrinsic.default.survey import Readings, default_of, most_readings, readings
from krigax.intrinsic.identify import form_of, limits_of, with_every_trend
from krigax.problem.fields import data_counts, fields_with
from krigax.problem.pose import Problem
from krigax.runtime.buckets import pad_rows, work_bucket
from krigax.runtime.cover import Plan, box_around, patch_width, plan_on_host
from krigax.runtime.execution import devices_of, threads_of
from krigax.runtime.job import Job
from krigax.runtime.kernels import Devices, compiled, replicate
from krigax.runtime.patches import SLOTS, answer_planned
from krigax.runtime.run import blanked
from krigax.runtime.targets import Targets
from krigax.runtime.threads import in_threads

# Outside these, a job for each field loses little, and shares its programs with single calls.
_LEAST_FIELDS, _MOST_DATA = 32, 2**12
# A call holds whole maps, and runs on one thread; a job shares a finer map among them all.
_MOST_TARGETS = 2**18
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
    small = job.size <= _MOST_DATA and 0 < len(targets.index) <= _MOST_TARGETS
    return small and not apart and data_counts(problem).max() > 1


def answer_fields(problem: Problem, targets: Targets, progress: bool | None) -> tuple[Outcome, list[Job]]:
    """The outcome of the fields with enough data, and for each a job that holds its fitted predictor."""
    job, fields, index = problem.job, fields_with(problem, 2), targets.index
    batches = _Batches(problem, targets.coords(index), take(targets.covariates, index))
    stored: dict[str, np.ndarray] = {}

    def answer(start: int) -> list[Job]:
        span = slice(start, start + batches.step)
        outcome, predictors = batches(fields[span])
        for name, array in outcome.items():
            if not start:  # which goes alone
                stored[name] = np.empty((len(fields), targets.size, *array.shape[2:]), array.dtype)
            stored[name][span, slice(None) if targets.wanted is None else index] = array
        pairs = zip(predictors, fields[span, None], strict=True)
        return [replace(job, predictor=predictor, fields=own) for predictor, own in pairs]

    # A spare thread keeps the cores busy while another waits for the interpreter.
    threads = job.execution.threads or threads_of(job.execution) + 1
    groups = in_threads(answer, range(0, len(fields), batches.step), threads, progress)
    status = np.bitwise_or.reduce(stored.pop("status"), axis=0)
    outcome = {name: array[:, :, 0].swapaxes(0, 1) for name, array in stored.items()}
    return blanked(outcome | {"status": status}, targets.wanted), [own for group in groups for own in group]


class _Batches:
    """Answers up to `step` fields at a time: their outcomes (fields, targets, ...), and their predictors."""

    def __init__(
        self, problem: Problem, coords: Float[Array, "t d"], covariates: Float[Array, "t c"] | None
    ) -> None:
        job, devices = problem.job, devices_of(problem.job.execution)
        self.job, self.probe, self.most = job, job.placement.probe(coords), data_counts(problem).max()
        self.size = work_bucket(max(job.size, 256), _MOST_DATA)
        # Spare targets are blended and fetched like the rest, so past the first these buckets are close.
        count = work_bucket(max(len(coords), 2**12), _MOST_TARGETS)
        targets = job.sites(self.probe, covariates)[np.arange(count) % len(coords)]
        # Each field brings its own centre. With all of them here, their number would decide the program.
        setting = replace(with_every_trend(problem, job), centre=np.zeros(1), spread=np.full(1, np.inf))
        shared = _Shared(setting, limits_of(problem), pad_rows(job.table.sites, self.size), targets)
        self.kernel = partial(_kernel(form_of(problem), devices), replicate(shared, devices))
        self.step, self.patches = _FIELDS_A_CALL * len(devices), lru_cache(_LAYOUTS_KEPT)(self._lay_out)
        self.room = self.size // 4, self.size // 4 + 4 * count // SLOTS

    def __call__(self, fields: Int[np.ndarray, " r"]) -> tuple[Outcome, list[Default]]:
        table, columns = self.job.table, np.resize(fields, self.step)
        residuals, values = (
            pad_rows(part[:, columns], self.size, gap).T[..., None]
            for part, gap in ((table.residuals, 0), (table.values, np.nan))
        )
        patches = _stacked([self.patches(held.tobytes()) for held in ~np.isnan(values)], *self.room)
        centre = self.job.predictor.setting.centre[columns, None]
        outcome, fitted = self.kernel(_Field(centre, residuals, values, patches))
        leaves, structure = jax.tree.flatten(fitted)
        predictors = [jax.tree.unflatten(structure, own) for own in zip(*leaves, strict=True)][: len(fields)]
        return {
            name: own[: len(fields), : len(self.probe.points)] for name, own in outcome.items()
        }, predictors

    def _lay_out(self, held: bytes) -> _Patches:
        rows = np.flatnonzero(np.frombuffer(held, bool)).astype(np.int32)
        points = self.job.pools[0].data.points[rows]
        box = box_around(points, None, self.job.placement.geographic)
        layout, slots = Layout(np.asarray(box(points)), [len(rows)]), most_readings(self.most)
        read = readings(layout, np.ones(len(rows), bool), len(rows))
        plan = plan_on_host(layout, box(self.probe.points), SLOTS)

        def in_table(own: Array) -> np.ndarray:
            return pad_rows(rows[own].T, patch_width(self.most), -1).T

        read = Readings(pad_rows(in_table(read.rows), slots, -1), pad_rows(read.weight, slots))
        return _Patches(box, read, plan._replace(rows=in_table(plan.rows)))


def _stacked(fields: list[_Patches], patches: int, visits: int) -> _Patches:
    """With room for at least this many patches and visits. More room takes another program."""
    while any(len(own.plan.rows) > patches or len(own.plan.patch) > visits for own in fields):
        patches, visits = 4 * patches, 4 * visits

    def padded(own: _Patches) -> _Patches:
        plan = Plan(*pad_rows(own.plan[:2], patches, -1), *pad_rows(own.plan[2:], visits, -1))
        return own._replace(plan=plan)

    return jax.tree.map(lambda *parts: np.stack(parts), *map(padded, fields))


@cache
def _kernel(form: Form, devices: Devices) -> Callable[[_Shared, _Field], tuple[Outcome, Default]]:
    return compiled(partial(_of_fields, form), devices, False, 1)


def _of_fields(form: Form, shared: _Shared, fields: _Field) -> tuple[Outcome, Default]:
    def of_field(field: _Field) -> tuple[Outcome, Default]:
        table, (box, read, plan) = Observations(shared.data, field.residuals, field.values), field.patches
        setting, held = replace(shared.setting, centre=field.centre), ~jnp.isnan(field.values[:, 0])
        fitted = default_of(form, shared.bounds, setting, cast(table, "float64"), held, read)
        fitted = cast(fitted, field.values.dtype)
        return answer_planned(fitted, table, box, plan, shared.targets, plan.rows.shape[1]), fitted

    return lax.map(of_field, fields)
