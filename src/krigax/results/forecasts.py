"""From what the engine kriged to estimates in the units of the data, and the forecast behind them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from krigax.base.arrays import cast, namespace, safe_sqrt
from krigax.base.typing import Array
from krigax.engine.outcome import Outcome
from krigax.models.forecast import Forecast
from krigax.models.transforms import Logarithm
from krigax.problem.pose import Problem

_TARGETS_AT_ONCE = 2**12


class Estimates(NamedTuple):
    estimate: Float[Array, "*shape"]
    variance: Float[Array, "*shape"]
    forecast: Forecast | None = None  # unless it is normal, or lognormal with no limits


def in_data_units(problem: Problem, arrays: Outcome) -> Estimates:
    """Return the estimates and variances in the units of the data, back-transformed and within limits.

    `arrays` must be shaped like the result.
    """
    xp, mean, variance = namespace(arrays), arrays["estimate"], arrays["variance"]
    sample, limits = problem.primary, problem.options.limits
    fields = sample.given.values.shape[1:]
    lead = (1,) * (mean.ndim - len(fields)) + fields
    transform = sample.transform and cast(sample.transform, mean.dtype).arranged(
        lambda part, table_axes: part.reshape(lead + part.shape[part.ndim - table_axes :])
    )
    if "forecast_mean" in arrays:
        forecast = Forecast.with_constants(
            arrays["forecast_mean"], arrays["forecast_deviation"], arrays["forecast_constants"]
        )
        # On a datum, the estimate has been set to it.
        on_datum = variance == 0
        certain = {"mean": 0, "deviation": 0, "origin": mean} if xp is not np or on_datum.any() else {}
        pinned = {name: xp.where(on_datum, value, getattr(forecast, name)) for name, value in certain.items()}
        forecast = replace(forecast, transform=transform, **pinned)
        if transform is None:
            return Estimates(mean, variance, forecast)
    elif (limits is not None and np.isfinite(limits).any()) or not isinstance(transform, Logarithm | None):
        forecast = Forecast(mean, safe_sqrt(variance), xp.zeros_like(mean), transform=transform)
    elif transform is None:
        return Estimates(mean, variance)
    else:
        estimate = xp.exp(mean + arrays.get("log_shift", variance / 2))
        return Estimates(estimate, estimate**2 * xp.expm1(variance))
    least, greatest = limits or (sample.floor, np.inf)
    ends = (xp.broadcast_to(xp.asarray(end, mean.dtype), mean.shape) for end in (least, greatest))
    forecast = replace(forecast, limits=tuple(ends))
    return Estimates(*_moments(forecast, sample.values.shape[1]), forecast)


def _moments(forecast: Forecast, fields: int) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """Return the forecast's mean and variance.

    On the host it takes a few targets at a time, to save memory.
    """
    if namespace(forecast) is not np:
        return forecast.moments()
    moments = np.empty((2, forecast.mean.size // fields, fields), forecast.mean.dtype)
    for field in range(fields):
        of_field = forecast.of_field(field, fields)
        for start in range(0, len(of_field.mean), _TARGETS_AT_ONCE):
            span = slice(start, start + _TARGETS_AT_ONCE)
            moments[:, span, field] = of_field.picked(span).moments()
    return moments[0].reshape(forecast.mean.shape), moments[1].reshape(forecast.mean.shape)
