"""The default as a fitter: from a job to its automatic model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import jax
import numpy as np
from jaxtyping import Bool

from krigax.base.arrays import cast, is_traced, to_host
from krigax.base.typing import Array
from krigax.engine.batching import with_vmap_rule
from krigax.engine.fields import map_fields
from krigax.engine.kriging import Predictor
from krigax.engine.observations import Observations
from krigax.fitting.automatic.evidence import evidence_of, padded_readings, scales_of
from krigax.fitting.automatic.parameters import Form
from krigax.fitting.automatic.posterior import Mode, find_mode
from krigax.models.automatic import Automatic
from krigax.runtime.execution import devices_of
from krigax.runtime.kernels import Devices, compiled
from krigax.strategies.patches.strategy import Patches


def fit_automatic(patches: Patches, form: Form, warped: bool) -> tuple[Automatic, Mode]:
    """The model of the job's one field. Of several traced fields, the models are stacked on a first axis.

    The job's setting must have the drift terms that a trend may need.
    """
    job, cover = patches.job, patches.cover

    def of_field(
        predictor: Predictor, table: Observations, present: Bool[Array, " n"] | None
    ) -> tuple[Automatic, Mode]:
        layout = cover.on_device(present)[1] if is_traced(cover, present) else patches.on_host[1]
        held = np.ones(job.size, bool) if present is None else present
        scales = scales_of(predictor.setting, table, held[: job.pools[0].size], warped)
        evidence = evidence_of(table, padded_readings(layout, held, job.pools, cover.width), scales)
        arguments = replace(predictor.setting, block=None, gradient=False, lognormal=False), scales, evidence
        # A likelihood in float32 is too rough to climb, and the fit is small.
        if is_traced(arguments):
            fit = with_vmap_rule(partial(find_mode, form), None, 1)
            return fit(*cast(arguments, jax.dtypes.canonicalize_dtype(float)))
        return to_host(_compiled_fit(form, devices_of(job.execution)[:1])(*cast(arguments, "float64")))

    if job.table.values.shape[1] == 1:
        return of_field(job.predictor, job.table, job.present)
    return map_fields(of_field, 1, job.predictor, job.table, job.present)


@cache
def _compiled_fit(form: Form, devices: Devices) -> Callable[..., tuple[Automatic, Mode]]:
    return compiled(partial(find_mode, form), devices, False)
