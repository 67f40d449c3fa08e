"""The default as a fitter: from a job to its automatic model, and the data that it sets aside."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import cast, certainly, is_traced, namespace, precision, to_host
from krigax.base.caches import made_once
from krigax.base.typing import Array
from krigax.engine.batching import with_vmap_rule
from krigax.engine.fields import map_fields
from krigax.engine.kriging import Predictor
from krigax.engine.observations import Observations
from krigax.engine.setting import Setting
from krigax.fitting.automatic.completion import model_at
from krigax.fitting.automatic.evidence import (
    MOST_READ,
    Evidence,
    Readings,
    around,
    evidence_of,
    padded_readings,
    scales_of,
)
from krigax.fitting.automatic.faults import steps_at
from krigax.fitting.automatic.parameters import Form, Scales
from krigax.fitting.automatic.posterior import Mode, find_mode
from krigax.fitting.automatic.suspects import SOUGHT, suspect_rows
from krigax.geometry.patches.device import DeviceLayout
from krigax.geometry.patches.host import PAIR_SIZE, PATCH_SIZE, Layout
from krigax.models.automatic import Automatic
from krigax.models.fault import Fault
from krigax.problem.job import Job
from krigax.runtime.buckets import pad_rows, repeat_last
from krigax.runtime.execution import Execution, devices_of, members_at_once, on_cpu
from krigax.runtime.kernels import compiled, side_by_side
from krigax.strategies.patches.strategy import Patches

# Suspects are sought in the patches that the fit reads, and around the least and the greatest datum.
_SUSPECT_SLOTS = SOUGHT * (MOST_READ + 2)
# A patch of the fit holds a few matrices at once.
_ENTRIES_A_PATCH = 3 * PATCH_SIZE**2
_Result = TypeVar("_Result")


class Surveyed(NamedTuple):
    """What the default finds in one field. Several traced fields are stacked on a first axis."""

    suspects: Int[Array, " slots"]  # rows of the table, and -1 in spare slots
    fitted: tuple[Automatic, Mode] | None


class _Sample(NamedTuple):
    """All that the fit of one field reads."""

    setting: Setting
    scales: Scales
    evidence: Evidence


def survey(
    jobs: Sequence[Patches], form: Form | None, warped: bool, faults: tuple[Fault, ...], search: bool = True
) -> list[Surveyed]:
    """Find the suspect data of each job, and fit a model of this `form`, if there is one, to the others.

    Each job's setting must have the drift terms that a trend may need. Without the `search` for the best
    parameters, a concrete field gets those that it would start from.
    """
    if is_traced([patches.job for patches in jobs], faults) or jobs[0].job.table.values.shape[1] > 1:
        return [_traced_survey(patches, form, warped, faults) for patches in jobs]
    read = [_read(own, warped, faults, own.job.predictor, own.job.table, own.job.present) for own in jobs]
    if form is None:
        return [Surveyed(suspects, None) for suspects, _ in read]
    # A likelihood in float32 is too rough to climb, and the fit is small.
    samples, execution = [cast(sample, "float64") for _, sample in read], jobs[0].job.execution
    if not search:
        fitted = [_unfitted(form, sample) for sample in samples]
    elif on_cpu(execution):
        fitted = [_fit_alone(form, sample, own.job) for sample, own in zip(samples, jobs, strict=True)]
    else:
        fitted = _fit_side_by_side(form, samples, execution)
    return [Surveyed(suspects, to_host(fit)) for (suspects, _), fit in zip(read, fitted, strict=True)]


def _traced_survey(patches: Patches, form: Form | None, warped: bool, faults: tuple[Fault, ...]) -> Surveyed:
    job, wide = patches.job, not on_cpu(patches.job.execution)
    group = members_at_once(job.execution, _ENTRIES_A_PATCH * min(MOST_READ, 1 + job.size // 32))

    def of_field(predictor: Predictor, table: Observations, present: Bool[Array, " n"] | None) -> Surveyed:
        suspects, sample = _read(patches, warped, faults, predictor, table, present)
        if form is None:
            return Surveyed(suspects, None)
        fit = with_vmap_rule(partial(_fit, form, wide, True), None, group)
        return Surveyed(suspects, fit(*cast(sample, jax.dtypes.canonicalize_dtype(float))))

    if job.table.values.shape[1] == 1:
        return of_field(job.predictor, job.table, job.present)
    return map_fields(of_field, group, job.predictor, job.table, job.present)


def _read(
    patches: Patches,
    warped: bool,
    faults: tuple[Fault, ...],
    predictor: Predictor,
    table: Observations,
    present: Bool[Array, " n"] | None,
) -> tuple[Int[Array, " slots"], _Sample]:
    """Return the suspect rows of one field, and the sample of the others that its fit reads."""
    job, cover, size = patches.job, patches.cover, patches.job.pools[0].size
    layout = cover.on_device(present)[1] if is_traced(cover, present) else patches.on_host[1]
    held = np.ones(job.size, bool) if present is None else present
    read = padded_readings(layout, held, job.pools, cover.width)
    steps = steps_at(faults, predictor.setting, table.sites)
    may_miss = (held.sum() > PAIR_SIZE) | (job.pools[0].screens is not None)
    suspects = _suspects(layout, table, held & (np.arange(job.size) < size), read, steps, may_miss)
    sound = held[:size] & ~namespace(suspects).isin(np.arange(size), suspects)
    scales = scales_of(predictor.setting, table, sound, warped, job.covariate_centre)._replace(faults=faults)
    return suspects, _Sample(predictor.setting.for_fitting(), scales, evidence_of(table, read, scales, sound))


def _suspects(
    layout: Layout | DeviceLayout,
    table: Observations,
    measured: Bool[Array, " n"],
    read: Readings,
    steps: Float[Array, "n faults"],
    may_miss: Bool[Array, ""],
) -> Int[Array, " slots"]:
    """Return the suspects in the patches that are read, and at the extremes if those `may_miss` data."""
    xp, values = namespace(layout.points, table, measured, read), table.residuals[:, 0]
    rows = xp.where(read.weight[:, None] > 0, read.rows, -1)
    if len(rows) > 1 and not certainly(~may_miss):
        extremes = xp.stack([xp.argmax(xp.where(measured, sign * values, -np.inf)) for sign in (1, -1)])
        further = xp.where(may_miss, around(layout, extremes), -1)
        further = xp.pad(further, ((0, 0), (0, rows.shape[1] - further.shape[1])), constant_values=-1)
        rows = xp.concatenate([further, rows])
    rows = rows[(rows >= 0).any(axis=1)] if xp is np else rows
    found = suspect_rows(layout.points, values, measured, rows, steps)
    if table.sites.censoring is not None:  # a limit far from its neighbours only says little
        found = xp.where(xp.asarray(table.sites.censoring)[found] == 0, found, -1)
    return xp.pad(found, (0, _SUSPECT_SLOTS - len(found)), constant_values=-1)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _fit(
    form: Form, side_by_side: bool, differentiable: bool, setting: Setting, scales: Scales, evidence: Evidence
) -> tuple[Automatic, Mode]:
    mode = find_mode(form, side_by_side, differentiable, setting, scales, evidence)
    return model_at(form, mode, evidence), mode


def _fit_alone(form: Form, sample: _Sample, job: Job) -> tuple[Automatic, Mode]:
    """Return the model and the mode of one sample."""
    device = devices_of(job.execution)[:1]
    # The last step takes a second to compile and 3 ms in NumPy, so only one of many fields compiles it.
    if job.fields is None:
        mode = compiled(_with_form(find_mode, form, False), device, "small")(*sample)
        with precision("float64"), np.errstate(all="ignore"):
            return model_at(form, mode, sample.evidence), mode
    # With their gaps, some fields fit in one patch and others need two. One program serves both.
    sample = _with_patches(sample, max(2, len(sample.evidence.weight)))
    return compiled(_with_form(_fit, form, False), device, "small")(*sample)


def _with_patches(sample: _Sample, count: int) -> _Sample:
    """Return the sample with spare patches, which have no weight, up to this count."""
    data, weight = sample.evidence
    return sample._replace(evidence=Evidence(repeat_last(data, count), pad_rows(weight, count)))


def _unfitted(form: Form, sample: _Sample) -> tuple[Automatic, Mode]:
    """Return a model and a mode of the same types as fitted ones."""
    start = np.array(list(form.start.values()), float)
    mode = Mode(start, np.eye(len(start)), np.array(False), sample.scales, np.zeros(()))
    with precision("float64"), np.errstate(all="ignore"):
        return model_at(form, mode, sample.evidence), mode


def _fit_side_by_side(
    form: Form, samples: list[_Sample], execution: Execution
) -> list[tuple[Automatic, Mode]]:
    """Return the model and the mode of each sample, from as few calls as the memory allows."""
    patches = max(len(sample.evidence.weight) for sample in samples)
    padded = [_with_patches(sample, patches) for sample in samples]
    most = members_at_once(execution, _ENTRIES_A_PATCH * patches)
    fitted = dict(side_by_side(_with_form(_fit, form, True), padded, devices_of(execution), most))
    return [fitted[number] for number in range(len(samples))]


@made_once
def _with_form(function: Callable[..., _Result], form: Form, side_by_side: bool) -> Callable[..., _Result]:
    """Return one object for each form, so that its program is found again."""
    return partial(function, form, side_by_side, False)
