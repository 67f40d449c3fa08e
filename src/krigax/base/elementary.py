"""A fast logarithm, exponential and sum, for work on large matrices.

On a CPU, XLA calls the C library for each logarithm, and its exponential takes twice as long as this one.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from krigax.base.typing import Array, Scalar

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# Here exp(r) overflows, and so exp(-r) comes out as 0.
_MAX_EXPONENT = 710
# Past this, the reciprocal of exp(x) would be a subnormal float.
_MAX_GROWTH = 708
# Within this of 0, a few terms of a series are exact, and subtracting 1 would lose digits.
_NEAR_ZERO = 0.01


@jax.custom_jvp
def vector_log(x: Array) -> jax.Array:
    """ln x, accurate to rounding, for x that is positive and not subnormal."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    # x = m 2^e with m between √½ and √2, and ln m = 2 artanh((m - 1) / (m + 1)).
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    s = (mantissa - 1) / (mantissa + 1)
    series = _polynomial(s * s, [2 / power for power in range(1, 20, 2)])
    return exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + s * series


vector_log.defjvp(lambda primals, tangents: (vector_log(primals[0]), tangents[0] / primals[0]))


def vector_log1p(x: Array) -> jax.Array:
    """ln(1 + x), to about 100 roundings, in a form that XLA vectorises."""
    series = _polynomial(x, [(-1) ** power / (power + 1) for power in range(7)])
    return jnp.where(jnp.abs(x) < _NEAR_ZERO, x * series, vector_log(1 + x))


def vector_expm1(x: Array) -> jax.Array:
    """exp(x) - 1, to about 100 roundings, in a form that XLA vectorises."""
    series = _polynomial(x, [1 / math.factorial(power + 1) for power in range(6)])
    return jnp.where(jnp.abs(x) < _NEAR_ZERO, x * series, decay(jnp.maximum(-x, -_MAX_GROWTH)) - 1)


def _polynomial(x: Array, coefficients: list[float]) -> Scalar:
    total: Scalar = 0
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


@jax.custom_jvp
@jax.jit
def decay(r: Array) -> jax.Array:
    """exp(-r) for r of -708 or more, with about the relative error that the rounding of r would cause."""
    if r.dtype != jnp.float64:
        return jnp.exp(-r)
    r = jnp.where(r > _MAX_EXPONENT, _MAX_EXPONENT, r)
    halvings = jnp.floor(r * (1 / math.log(2)) + 0.5)
    # Padé's approximant of degree 6, whose two halves are worked out side by side.
    rest = halvings * math.log(2) - r
    squared = rest * rest
    even = 1 + squared * (5 / 44 + squared * (1 / 792 + squared * (1 / 665280)))
    odd = rest * (1 / 2 + squared * (1 / 66 + squared * (1 / 15840)))
    # A whole number added to 2⁵² stands in the lowest bits, and a shift makes it an exponent.
    bits = lax.bitcast_convert_type(halvings + (2.0**52 + 1023), jnp.int64) << 52
    # End with a division: XLA stores a quotient, whereas it would recompute a product for each use.
    return (even + odd) / ((even - odd) * lax.bitcast_convert_type(bits, jnp.float64))


@decay.defjvp
def _decay_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[jax.Array, jax.Array]:
    value = decay(*primals)
    return value, -value * tangents[0]


@jax.custom_jvp
def row_sums(arrays: list[Float[Array, "*rows m"]]) -> Float[Array, "count *rows"]:
    """Return the sum of each array over its last axis.

    They are summed in one pass, so that XLA computes what the arrays have in common once, and stores none of
    them.
    """
    if len(arrays) == 1:
        # By default, XLA on a CPU hands a lone sum and its terms to a library that takes 40 times as long.
        total, zero = row_sums([*arrays, jnp.zeros_like(arrays[0])])
        return (total + zero)[None]
    nothing = [jnp.zeros((), array.dtype) for array in arrays]
    return jnp.stack(lax.reduce(arrays, nothing, lambda a, b: list(map(jnp.add, a, b)), [arrays[0].ndim - 1]))


row_sums.defjvp(lambda primals, tangents: (row_sums(*primals), jnp.stack([t.sum(-1) for t in tangents[0]])))
