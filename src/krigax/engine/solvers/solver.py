"""Batches of positive definite systems, and the one definition of their derivative.

Arrays are (rows, columns, batch) throughout the engine.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Literal, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Float

from krigax.base.arrays import in_full_precision
from krigax.base.elementary import row_sums
from krigax.base.pytrees import Record
from krigax.base.typing import Array
from krigax.engine.solvers import blocked, plain


@dataclass(frozen=True)
class Solver:
    """The batched linear algebra of the tuned or the plain path."""

    name: Literal["tuned", "plain"]

    @property
    def _backend(self) -> ModuleType:
        return blocked if self.name == "tuned" else plain

    def sum(self, array: Array) -> jax.Array:
        return self._backend.total(jnp.positive, array)

    def least(self, array: Array) -> jax.Array:
        """Return the least entry along the leading axis."""
        return self._backend.least(array)

    def inner(self, a: Array, b: Array) -> jax.Array:
        """Return the sum of a b over the leading axis."""
        return self._backend.total(jnp.multiply, a, b)

    def tdot(
        self, a: Float[Array, "m p batch"], b: Float[Array, "m q batch"]
    ) -> Float[jax.Array, "p q batch"]:
        """Return aᵀ b."""
        if self.name == "plain":
            return jnp.einsum("mps,mqs->pqs", a, b)
        if not len(a):
            return jnp.zeros((a.shape[1], *b.shape[1:]), b.dtype)
        return blocked.total(_outer, a, b)

    def weighted_sums(
        self, weights: Sequence[Float[Array, "m batch"]], terms: Float[Array, "m q batch"]
    ) -> Float[jax.Array, "p q batch"]:
        """Return the terms' sums under each of a few weights, in one pass that does not store the terms."""
        if self.name == "tuned":
            return self.tdot(jnp.stack(weights, axis=1), terms)
        return jnp.swapaxes(row_sums([terms.T * row.T[:, None] for row in weights]), 1, 2)

    def dot(
        self, a: Float[Array, "m p batch"], b: Float[Array, "p q batch"]
    ) -> Float[jax.Array, "m q batch"]:
        return self.tdot(jnp.swapaxes(a, 0, 1), b)

    def factor(self, matrix: Float[Array, "m m batch"]) -> "Cholesky":
        if len(matrix) == 1:
            return Cholesky(self, matrix, matrix, *[lax.stop_gradient(matrix[0])] * 2)
        return Cholesky(self, matrix, *self._backend.factor(lax.stop_gradient(matrix)))


class Cholesky(Record):
    """Factored matrices. Derivatives reuse the factors, and never pass through the factorisation."""

    solver: Solver = eqx.field(static=True)
    matrix: Float[Array, "m m batch"]
    factor: Array  # in the solver's own layout
    pivots: Float[Array, "m batch"]
    # Of the matrix, with no derivative. Reading it from there would have XLA compute the whole matrix.
    diagonal: Float[Array, "m batch"]

    def solve(self, columns: Float[Array, "m q batch"]) -> Float[Array, "m q batch"]:
        """Return matrix⁻¹ columns."""
        if len(self.matrix) == 1:
            return columns / self.matrix
        return lax.custom_linear_solve(
            partial(self.solver.dot, self.matrix),
            columns,
            lambda _, b: self.solver._backend.substitute(self.factor, b),
            symmetric=True,
        )

    @property
    def log_determinant(self) -> Float[Array, " batch"]:
        if len(self.matrix) == 1:
            return jnp.log(self.matrix[0, 0])
        return _log_determinant(self.solver, self.matrix, self.factor, self.pivots)

    @property
    def least_pivot(self) -> Float[Array, " batch"]:
        """The least pivot relative to its diagonal entry, or 0 where the factorisation broke down."""
        relative = self.pivots / self.diagonal
        return self.solver.least(jnp.where(relative > 0, relative, 0))

    @property
    def lower(self) -> Float[Array, "batch m m"]:
        """The plain solver's factors, as functions of the matrices."""
        if len(self.matrix) == 1:
            return jnp.sqrt(self.matrix).T
        return jax.vmap(plain.known_cholesky, in_axes=(-1, 0))(self.matrix, self.factor)

    def inverse_diagonal(self) -> Float[Array, "m batch"]:
        if len(self.matrix) == 1:
            return 1 / self.matrix[0]
        if self.solver.name == "plain":
            return _inverse_diagonal(self.matrix, self.factor)
        return diagonal(_inverse(self.solver, self.matrix, self.factor))

    def quadratic_form(self, others: Float[Array, "m r batch"]) -> "QuadraticForm":
        """Return a function that gives cᵀ matrix⁻¹ c for each column c, and then its products with `others`.

        The plain solver takes all of them from the whitened columns, so the columns are never stored.
        """
        if self.solver.name == "plain":
            coloured = jnp.einsum("smk,mrs->rsk", *lax.stop_gradient((self.lower, others)))
            whitening = _Whitening(self.matrix, jax.vmap(plain.whitener_of)(lax.stop_gradient(self.lower)))
            return Partial(_by_whitening, whitening, coloured, others)
        return Partial(_by_solving, self, others)


QuadraticForm: TypeAlias = Callable[[Float[Array, "m q batch"]], Float[Array, "1+r q batch"]]


class _Whitening(NamedTuple):
    matrix: Float[Array, "m m batch"]
    whitener: Float[Array, "batch m m"]  # from its factors, with no derivative

    def solve(self, columns: Float[Array, "m q batch"]) -> Float[Array, "m q batch"]:
        return lax.custom_linear_solve(
            partial(_PLAIN.tdot, self.matrix),
            columns,
            lambda _, b: plain.solve_by_whitener(self.whitener, b),
            symmetric=True,
        )


_PLAIN = Solver("plain")


@jax.custom_jvp
def _inverse_diagonal(
    matrix: Float[Array, "m m batch"], factor: Float[Array, "batch m m"]
) -> Float[Array, "m batch"]:
    return row_sums([jax.vmap(plain.invert_lower)(factor).swapaxes(1, 2) ** 2])[0].T


@_inverse_diagonal.defjvp
@in_full_precision
def _inverse_diagonal_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    inverse = _inverse(_PLAIN, *primals)
    return _inverse_diagonal(*primals), -_PLAIN.inner(inverse, _PLAIN.dot(tangents[0], inverse))


@jax.custom_jvp
def _by_whitening(
    whitening: _Whitening,
    coloured: Float[Array, "r batch m"],
    others: Float[Array, "m r batch"],
    columns: Float[Array, "m q batch"],
) -> Float[Array, "1+r q batch"]:
    return plain.whitened_sums(whitening.whitener, coloured, columns)


@_by_whitening.defjvp
@in_full_precision
def _by_whitening_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (whitening, _, others, columns), (change, _, of_others, of_columns) = primals, tangents
    solved = whitening.solve(columns)
    squares = _PLAIN.inner(solved, 2 * of_columns - _PLAIN.dot(change.matrix, solved))
    products = _PLAIN.tdot(of_others, columns) + _PLAIN.tdot(others, of_columns)
    return _by_whitening(*primals), jnp.concatenate([squares[None], products])


def _by_solving(
    cholesky: Cholesky, others: Float[Array, "m r batch"], columns: Float[Array, "m q batch"]
) -> Float[Array, "1+r q batch"]:
    squares = cholesky.solver.inner(columns, cholesky.solve(columns))
    return jnp.concatenate([squares[None], cholesky.solver.tdot(others, columns)])


def _outer(a: Array, b: Array) -> Array:
    return a[:, None] * b[None]


def diagonal(matrix: Float[Array, "m m batch"]) -> Float[Array, "m batch"]:
    size = len(matrix)
    return matrix.reshape(size * size, -1)[:: size + 1]


def identity(size: int, like: Array) -> Array:
    """Return identity matrices (size, size, batch), with the type and the batch of `like`."""
    return jnp.broadcast_to(jnp.eye(size, dtype=like.dtype)[..., None], (size, size, like.shape[-1]))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_determinant(
    solver: Solver, matrix: Float[Array, "m m batch"], factor: Array, pivots: Array
) -> Array:
    return solver.sum(jnp.log(pivots))


@_log_determinant.defjvp
@in_full_precision
def _log_determinant_jvp(solver: Solver, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    matrix, factor, _ = primals
    inverse = _inverse(solver, matrix, factor)
    return _log_determinant(solver, *primals), (inverse * tangents[0]).sum(axis=(0, 1))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _inverse(solver: Solver, matrix: Float[Array, "m m batch"], factor: Array) -> Array:
    return solver._backend.invert(factor, len(matrix))


@_inverse.defjvp
@in_full_precision
def _inverse_jvp(solver: Solver, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    inverse = _inverse(solver, *primals)
    return inverse, -solver.tdot(inverse, solver.dot(tangents[0], inverse))
