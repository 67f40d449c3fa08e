"""The plain solver: the platform's own Cholesky under `vmap`. The reference, and the accelerator path."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve

from krigax.base.arrays import Array


def factor(matrix: Array) -> tuple[Array, Array]:
    """Lower factors (batch, m, m) of (m, m, batch), and the squared pivots."""
    lower = jax.vmap(lambda one: jax.lax.linalg.cholesky(one, symmetrize_input=False), in_axes=-1)(matrix)
    return lower, jnp.diagonal(lower, axis1=1, axis2=2).T ** 2


def substitute(lower: Array, columns: Array) -> Array:
    """Solve for (m, q, batch) right-hand sides."""
    return jax.vmap(lambda one, b: cho_solve((one, True), b), in_axes=(0, -1), out_axes=-1)(lower, columns)


def total(term: Callable[..., Array], *arrays: Array) -> Array:
    """The sum of `term` over the leading axis."""
    return jax.vmap(term)(*arrays).sum(axis=0)
