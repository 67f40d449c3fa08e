"""A logarithm that vectorises: XLA on a CPU calls the C library once for each float64."""

import math

import jax
import jax.numpy as jnp
from jax import lax

from krigax.base.typing import Array, Scalar

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@jax.custom_jvp
def vector_log(x: Array) -> jax.Array:
    """ln x, to rounding, for positive normal numbers."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    # x = m 2^e with m between √½ and √2, and ln m = 2 artanh((m - 1) / (m + 1)).
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    s = (mantissa - 1) / (mantissa + 1)
    series: Scalar = 0
    for power in range(19, 0, -2):
        series = series * (s * s) + 2 / power
    return exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + s * series


vector_log.defjvp(lambda primals, tangents: (vector_log(primals[0]), tangents[0] / primals[0]))
