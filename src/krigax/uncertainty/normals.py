"""Normal scores that are a hash of a realization's key and a node.

They are worked out where they are used, so they do not depend on how the work is divided.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, UInt32

from krigax.base.typing import Array, Scalar

# The constants of Salmon and others' Philox 4x32: what multiplies two words, and what is added to the key.
_MULTIPLIERS, _KEY_STEPS, _ROUNDS = (0xD2511F53, 0xCD9E8D57), (0x9E3779B9, 0xBB67AE85), 10


class Keys(NamedTuple):
    """Random keys, with their two words in separate arrays so that XLA can vectorise the hash."""

    high: UInt32[Array, "*r"]
    low: UInt32[Array, "*r"]

    def fold(self, numbers: int | Array) -> "Keys":
        """Return a new key for each of these numbers, which broadcast with the keys."""
        return Keys(*_philox(*jnp.broadcast_arrays(*self, jnp.asarray(numbers, jnp.uint32))))

    def normals(self, nodes: Int[Array, " n"]) -> Float[jax.Array, "n r"]:
        """Return a standard normal score for each node and key, by Box and Muller's method.

        They are in single precision whatever the `dtype`, which is much faster.
        """
        words = Keys(self.high[None], self.low[None]).fold(nodes[:, None])
        radius = jnp.sqrt(-2 * jnp.log(_uniform(words.high)))
        return radius * _sine((_uniform(words.low) - 0.5) * math.pi)


@jax.jit
def _philox(high: jax.Array, low: jax.Array, counter: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the two words that `jax.random.fold_in` gives for a "philox4x32" key.

    JAX's own has an operation that XLA cannot compile in a program for several devices.
    """
    words = [jnp.zeros_like(counter)] * 3 + [counter]
    for _ in range(_ROUNDS):
        first, third = _product(words[0], _MULTIPLIERS[0]), _product(words[2], _MULTIPLIERS[1])
        words = [third[0] ^ words[1] ^ high, third[1], first[0] ^ words[3] ^ low, first[1]]
        high, low = high + np.uint32(_KEY_STEPS[0]), low + np.uint32(_KEY_STEPS[1])
    return words[0], words[1]


def _product(word: jax.Array, factor: int) -> tuple[jax.Array, jax.Array]:
    """Return the upper and the lower 32 bits of a product."""
    lower = word * np.uint32(factor)
    if jax.enable_x64.value:
        return (word.astype(jnp.uint64) * np.uint64(factor) >> 32).astype(jnp.uint32), lower
    top, bottom, (large, small) = word >> 16, word & 0xFFFF, np.array(divmod(factor, 2**16), np.uint32)
    middle = top * small + (bottom * small >> 16)
    return top * large + (middle >> 16) + (bottom * large + (middle & 0xFFFF) >> 16), lower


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
