"""One step of expectation propagation, which replaces a bound on a datum by a Gaussian datum with noise."""

from typing import NamedTuple

import jax.scipy.special
import numpy as np
import scipy.special
from jaxtyping import Float

from krigax.base.arrays import namespace
from krigax.base.typing import Array

# The most noise, in variances of the cavity. A cavity is found by subtracting that noise, so it costs digits.
_MOST_NOISE = {"float64": 1e6, "float32": 1e3}
# This many deviations on the wrong side of a limit, a continued fraction takes over from the error function.
_TAIL, _TERMS = 4.0, 20
_LOG_ROOT_TWO_PI = float(np.log(2 * np.pi) / 2)


class PseudoData(NamedTuple):
    value: Float[Array, "*n"]
    noise: Float[Array, "*n"]  # a variance, on top of the datum's nugget and measurement error
    log_probability: Float[Array, "*n"]  # of the bound, under the cavity


def pseudo_data(
    mean: Float[Array, "*n"],
    variance: Float[Array, "*n"],
    limit: Float[Array, "*n"],
    side: Float[Array, "*n"],
) -> PseudoData:
    """Return the Gaussian data that move each cavity's mean and variance as its bound does.

    The cavity is a datum's prediction from all the others, with its nugget and measurement error but without
    the noise returned here. `side` is -1 for at most `limit`, and +1 for at least. Where it is 0, the datum
    is returned as it is, with no noise and a log probability of 0.
    """
    xp = namespace(mean, variance, limit, side)
    erfc = scipy.special.erfc if xp is np else jax.scipy.special.erfc
    bounded = side != 0
    offset = xp.where(bounded, mean - limit, 0)
    variance = xp.where(bounded, xp.maximum(variance, xp.finfo(offset.dtype).tiny ** 0.5), 1)
    deviation = xp.sqrt(variance)
    z = side * offset / deviation
    in_tail = z < -_TAIL

    # With the hazard h = pdf(z) / cdf(z), truncation leaves the share 1 - h (h + z) of the variance.
    near = xp.clip(z, -_TAIL - 1, 10)
    chance = erfc(-near * 0.5**0.5) / 2
    hazard = xp.exp(-(near**2) / 2 - _LOG_ROOT_TWO_PI) / chance
    depth = xp.where(in_tail, -z, _TAIL)
    rest = xp.zeros_like(depth)
    for term in range(_TERMS, 1, -1):
        rest = term / (depth + rest)
    beyond = 1 / (depth + rest)

    margin = xp.where(
        in_tail, beyond, hazard + xp.where(in_tail, 0, z)
    )  # of the truncated mean, in deviations
    removed = xp.where(in_tail, depth + beyond, hazard) * margin
    left = xp.where(in_tail, beyond * (rest - beyond), 1 - removed)
    noise = variance * left / xp.maximum(removed, 1 / _MOST_NOISE[offset.dtype.name])
    value = limit + side * deviation * xp.where(in_tail, rest, z + 1 / margin)
    log_chance = xp.where(
        in_tail, -(depth**2) / 2 - _LOG_ROOT_TWO_PI - xp.log(depth + beyond), xp.log(chance)
    )
    return PseudoData(value, xp.where(bounded, noise, 0), xp.where(bounded, log_chance, 0))
