"""Normal scores that are a hash of a realization's key and a node.

They are worked out where they are used, so they do not depend on how the work is divided.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int, UInt32

from krigax.base.typing import Array, Scalar


class Keys(NamedTuple):
    """Random keys, with their two words in separate arrays so that XLA can vectorise the hash."""

    high: UInt32[Array, "*r"]
    low: UInt32[Array, "*r"]

    def fold(self, numbers: int | Array) -> "Keys":
        """Return a new key for each of these numbers, which broadcast with the keys."""

        def one(high: Array, low: Array, number: Array) -> tuple[Array, Array]:
            key = jax.random.wrap_key_data(jnp.stack([high, low]), impl="philox4x32")
            words = jax.random.key_data(jax.random.fold_in(key, number))
            return words[0], words[1]

        return Keys(*jnp.vectorize(one)(*self, jnp.asarray(numbers, jnp.uint32)))

    def normals(self, nodes: Int[Array, " n"]) -> Float[jax.Array, "n r"]:
        """Return a standard normal score for each node and key, by Box and Muller's method.

        They are in single precision whatever the `dtype`, which is much faster.
        """
        words = Keys(self.high[None], self.low[None]).fold(nodes[:, None])
        radius = jnp.sqrt(-2 * jnp.log(_uniform(words.high)))
        return radius * _sine((_uniform(words.low) - 0.5) * math.pi)


def _uniform(bits: UInt32[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return random bits as uniform numbers above 0 and at most 1."""
    return ((bits >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) / 2.0**31


def _sine(angle: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return the sine of an angle within a right angle of 0, to single precision.

    On a CPU, XLA's own sine would call the C library for each number.
    """
    series: Scalar = 0
    for power in range(11, 0, -2):
        series = series * (angle * angle) + (-1) ** (power // 2) / math.factorial(power)
    return angle * series
