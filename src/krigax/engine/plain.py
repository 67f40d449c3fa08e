"""The plain solver: the platform's own Cholesky under `vmap`. The reference, and the accelerator path."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve, solve_triangular

from krigax.base.arrays import Array

# Larger triangles are halved, so that most of the work is matrix products, and none is spent on zeros.
_WHOLE_TRIANGLE = 256


def factor(matrix: Array) -> tuple[Array, Array]:
    """Lower factors (batch, m, m) of (m, m, batch), and the squared pivots."""
    lower = jax.vmap(lambda one: jax.lax.linalg.cholesky(one, symmetrize_input=False), in_axes=-1)(matrix)
    return lower, jnp.diagonal(lower, axis1=1, axis2=2).T ** 2


def substitute(lower: Array, columns: Array) -> Array:
    """Solve for (m, q, batch) right-hand sides."""
    return jax.vmap(lambda one, b: cho_solve((one, True), b), in_axes=(0, -1), out_axes=-1)(lower, columns)


def invert(lower: Array, size: int) -> Array:
    """The inverses (m, m, batch) of the factored matrices."""
    return jax.vmap(lambda one: _gram(invert_lower(one)), out_axes=-1)(lower)


def invert_lower(lower: Array) -> Array:
    half = len(lower) // 2
    if len(lower) <= _WHOLE_TRIANGLE:
        return solve_triangular(lower, jnp.eye(len(lower), dtype=lower.dtype), lower=True)
    first, second = invert_lower(lower[:half, :half]), invert_lower(lower[half:, half:])
    below = -second @ (lower[half:, :half] @ first)
    return jnp.block([[first, jnp.zeros_like(below.T)], [below, second]])


def _gram(lower: Array) -> Array:
    """lowerᵀ lower."""
    half = len(lower) // 2
    if len(lower) <= _WHOLE_TRIANGLE:
        return lower.T @ lower
    first, below, second = lower[:half, :half], lower[half:, :half], lower[half:, half:]
    across = second.T @ below
    return jnp.block([[_gram(first) + below.T @ below, across.T], [across, _gram(second)]])


def total(term: Callable[..., Array], *arrays: Array) -> Array:
    """The sum of `term` over the leading axis."""
    return jax.vmap(term)(*arrays).sum(axis=0)
