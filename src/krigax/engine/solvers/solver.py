"""Batches of positive definite systems, and the one definition of their derivative.

Arrays are (rows, columns, batch) throughout the engine.
"""

from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from krigax.base.typing import Array
from krigax.engine.solvers import blocked, plain


class Solved(NamedTuple):
    x: Float[Array, "m q batch"]
    log_determinant: Float[Array, " batch"]
    pivot: Float[
        Array, " batch"
    ]  # the least pivot relative to its diagonal entry; 0 where the factorisation broke down


@dataclass(frozen=True)
class Solver:
    """The linear algebra of one path."""

    name: Literal["tuned", "plain"]

    @property
    def _backend(self) -> ModuleType:
        return blocked if self.name == "tuned" else plain

    def sum(self, array: Array) -> jax.Array:
        return self._backend.total(jnp.positive, array)

    def inner(self, a: Array, b: Array) -> jax.Array:
        """The sum of a b over the leading axis."""
        return self._backend.total(jnp.multiply, a, b)

    def tdot(
        self, a: Float[Array, "m p batch"], b: Float[Array, "m q batch"]
    ) -> Float[jax.Array, "p q batch"]:
        """aᵀ b."""
        if self.name == "plain":
            return jnp.einsum("mps,mqs->pqs", a, b)
        if not len(a):
            return jnp.zeros((a.shape[1], *b.shape[1:]), b.dtype)
        return blocked.total(_outer, a, b)

    def dot(
        self, a: Float[Array, "m p batch"], b: Float[Array, "p q batch"]
    ) -> Float[jax.Array, "m q batch"]:
        return self.tdot(jnp.swapaxes(a, 0, 1), b)

    def solve(self, matrix: Float[Array, "m m batch"], columns: Float[Array, "m q batch"]) -> Solved:
        """matrix⁻¹ columns. Derivatives reuse the factor and never pass through the factorisation."""
        if len(matrix) == 1:
            return Solved(columns / matrix, jnp.log(matrix[0, 0]), jnp.where(matrix[0, 0] > 0, 1.0, 0.0))
        frozen = lax.stop_gradient(matrix)
        factor, pivots = self._backend.factor(frozen)
        x = self._solve(matrix, factor, columns)
        relative = pivots / diagonal(frozen)
        pivot = jnp.where(relative > 0, relative, 0).min(axis=0)
        return Solved(x, _log_determinant(self, matrix, factor, pivots), pivot)

    def _solve(
        self, matrix: Float[Array, "m m batch"], factor: Array, columns: Float[Array, "m q batch"]
    ) -> Array:
        return lax.custom_linear_solve(
            partial(self.tdot, matrix),
            columns,
            lambda _, b: self._backend.substitute(factor, b),
            symmetric=True,
        )


def _outer(a: Array, b: Array) -> Array:
    return a[:, None] * b[None]


def diagonal(matrix: Float[Array, "m m batch"]) -> Float[Array, "m batch"]:
    size = len(matrix)
    return matrix.reshape(size * size, -1)[:: size + 1]


def identity(size: int, like: Array) -> Array:
    return jnp.broadcast_to(jnp.eye(size, dtype=like.dtype)[..., None], (size, size, like.shape[-1]))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_determinant(
    solver: Solver, matrix: Float[Array, "m m batch"], factor: Array, pivots: Array
) -> Array:
    return solver.sum(jnp.log(pivots))


@_log_determinant.defjvp
def _log_determinant_jvp(solver: Solver, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    matrix, factor, _ = primals
    inverse = _inverse(solver, matrix, factor)
    return _log_determinant(solver, *primals), (inverse * tangents[0]).sum(axis=(0, 1))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _inverse(solver: Solver, matrix: Float[Array, "m m batch"], factor: Array) -> Array:
    return solver._backend.invert(factor, len(matrix))


@_inverse.defjvp
def _inverse_jvp(solver: Solver, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    inverse = _inverse(solver, *primals)
    return inverse, -solver.tdot(inverse, solver.dot(tangents[0], inverse))
