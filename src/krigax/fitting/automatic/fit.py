"""The default as a fitter: from a job to its automatic model, and the data that it sets aside."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import cast, is_traced, namespace, precision, to_host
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
from krigax.geometry.patches.host import Layout
from krigax.models.automatic import Automatic
from krigax.models.fault import Fault
from krigax.runtime.execution import devices_of
from krigax.runtime.kernels import Devices, compiled, tuned
from krigax.strategies.patches.strategy import Patches

# Suspects are sought in the patches that the fit reads, and around the least and the greatest datum.
_SUSPECT_SLOTS = SOUGHT * (MOST_READ + 2)


class Surveyed(NamedTuple):
    """What the default finds in one field. Several traced fields are stacked on a first axis."""

    suspects: Int[Array, " slots"]  # rows of the table, and -1 in spare slots
    fitted: tuple[Automatic, Mode] | None


def survey(patches: Patches, form: Form | None, warped: bool, faults: tuple[Fault, ...]) -> Surveyed:
    """Find the suspect data of a job, and fit a model of this `form`, if there is one, to the others.

    The job's setting must have the drift terms that a trend may need.
    """
    job, cover, size = patches.job, patches.cover, patches.job.pools[0].size

    def of_field(predictor: Predictor, table: Observations, present: Bool[Array, " n"] | None) -> Surveyed:
        layout = cover.on_device(present)[1] if is_traced(cover, present) else patches.on_host[1]
        held = np.ones(job.size, bool) if present is None else present
        read = padded_readings(layout, held, job.pools, cover.width)
        steps = steps_at(faults, predictor.setting, table.sites)
        suspects = _suspects(layout, table, held & (np.arange(job.size) < size), read, steps)
        if form is None:
            return Surveyed(suspects, None)
        sound = held[:size] & ~namespace(suspects).isin(np.arange(size), suspects)
        scales = scales_of(predictor.setting, table, sound, warped, job.covariate_centre)._replace(
            faults=faults
        )
        setting = predictor.setting.for_fitting()
        arguments = setting, scales, evidence_of(table, read, scales, sound)
        # A likelihood in float32 is too rough to climb, and the fit is small.
        if is_traced(arguments):
            fit = with_vmap_rule(partial(_traced_fit, form), None, 1)
            return Surveyed(suspects, fit(*cast(arguments, jax.dtypes.canonicalize_dtype(float))))
        setting, scales, evidence = cast(arguments, "float64")
        mode = _compiled_fit(form, devices_of(job.execution)[:1])(setting, scales, evidence)
        with precision("float64"):
            model = tuned(model_at, (0,), brief=True)(form, mode, evidence)
        return Surveyed(suspects, to_host((model, mode)))

    if job.table.values.shape[1] == 1:
        return of_field(job.predictor, job.table, job.present)
    return map_fields(of_field, 1, job.predictor, job.table, job.present)


def _suspects(
    layout: Layout | DeviceLayout,
    table: Observations,
    measured: Bool[Array, " n"],
    read: Readings,
    steps: Float[Array, "n faults"],
) -> Int[Array, " slots"]:
    xp, values = namespace(layout.points, table, measured, read), table.residuals[:, 0]
    rows = xp.where(read.weight[:, None] > 0, read.rows, -1)
    if len(rows) > 1:
        extremes = xp.stack([xp.argmax(xp.where(measured, sign * values, -np.inf)) for sign in (1, -1)])
        further = around(layout, extremes)
        further = xp.pad(further, ((0, 0), (0, rows.shape[1] - further.shape[1])), constant_values=-1)
        rows = xp.concatenate([further, rows if xp is not np else rows[read.weight > 0]])
    found = suspect_rows(layout.points, values, measured, rows, steps)
    if table.sites.censoring is not None:  # a limit far from its neighbours only says little
        found = xp.where(xp.asarray(table.sites.censoring)[found] == 0, found, -1)
    return xp.pad(found, (0, _SUSPECT_SLOTS - len(found)), constant_values=-1)


@partial(jax.jit, static_argnums=0)
def _traced_fit(form: Form, setting: Setting, scales: Scales, evidence: Evidence) -> tuple[Automatic, Mode]:
    mode = find_mode(form, setting, scales, evidence)
    return model_at(form, mode, evidence), mode


@cache
def _compiled_fit(form: Form, devices: Devices) -> Callable[..., Mode]:
    return compiled(partial(find_mode, form), devices, False)
