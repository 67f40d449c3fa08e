"""From what the engine kriged to estimates in the units of the data, and the forecast behind them."""

from dataclasses import replace
from operator import itemgetter

import jax
import numpy as np

from krigax.base.arrays import Array, is_traced, namespace, safe_sqrt
from krigax.models.forecast import Forecast

_TARGETS_AT_ONCE = 2**14


def in_data_units(
    arrays: dict[str, Array], lognormal: bool, limits: tuple[float, float] | None
) -> dict[str, Array]:
    """The arrays of a result that a warp, a logarithm or limits change or add."""
    xp, mean, variance = namespace(arrays), arrays["estimate"], arrays["variance"]
    logarithms = {"log_estimate": mean, "log_variance": variance} if lognormal else {}
    if "forecast" in arrays:
        forecast = Forecast.unpacked(arrays["forecast"], lognormal)
        # On a datum, the estimate has been set to it.
        certain = {"mean": 0, "deviation": 0, "origin": mean}
        forecast = replace(
            forecast, **{k: xp.where(variance == 0, v, getattr(forecast, k)) for k, v in certain.items()}
        )
        if not lognormal:
            return {"_forecast": forecast}
    elif limits is not None and np.isfinite(limits).any():
        origin, least, greatest = (xp.full_like(mean, number) for number in (0, *limits))
        forecast = Forecast(mean, safe_sqrt(variance), origin, None, least, greatest, lognormal)
    elif lognormal:
        estimate = xp.exp(mean + arrays.get("log_shift", variance / 2))
        return logarithms | {"estimate": estimate, "variance": estimate**2 * xp.expm1(variance)}
    else:
        return {}
    estimate, variance = _moments(forecast)
    return logarithms | {"estimate": estimate, "variance": variance, "_forecast": forecast}


def _moments(forecast: Forecast) -> tuple[Array, ...]:
    if is_traced(forecast):
        return forecast.moments()
    flat = jax.tree.map(np.ravel, forecast)
    spans = (slice(start, start + _TARGETS_AT_ONCE) for start in range(0, flat.mean.size, _TARGETS_AT_ONCE))
    parts = [jax.tree.map(itemgetter(span), flat).moments() for span in spans]
    return tuple(np.concatenate(own).reshape(forecast.mean.shape) for own in zip(*parts, strict=True))
