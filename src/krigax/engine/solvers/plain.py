"""The plain solver: the platform's own Cholesky under `vmap`. The reference, and the accelerator path.

On a CPU, a batched LAPACK call holds one of XLA's threads while it waits for the others, so a few at once
wait for ever. Every factorisation and triangular solve in the package therefore goes through `cholesky` and
`solve_lower`, which give LAPACK one matrix at a time under any `vmap`, ours or the user's.
"""

from collections.abc import Callable
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Float

from krigax.base.arrays import in_full_precision
from krigax.base.elementary import row_sums
from krigax.base.typing import Array

# Larger triangles are halved, so that most of the work is matrix products, and none is spent on zeros.
_WHOLE_TRIANGLE = 256


def _never_batched(routine: Callable[..., Array]) -> Callable[..., Array]:
    """Wrap `routine(matrix)` or `routine(matrix, columns)` so that `vmap` makes a loop of it on a CPU."""
    guarded = custom_vmap(routine)

    @guarded.def_vmap
    def over_batch(size: int, batched: list[bool], matrix: Array, *columns: Array) -> tuple[Array, bool]:
        if not batched[0] and columns and batched[1]:
            wide = jnp.moveaxis(columns[0], 0, 1)
            return jnp.moveaxis(guarded(matrix, wide.reshape(len(wide), -1)).reshape(wide.shape), 1, 0), True
        given = zip((matrix, *columns), batched, strict=True)
        arrays = [
            array if mapped else jnp.broadcast_to(array, (size, *array.shape)) for array, mapped in given
        ]
        if size == 1:
            return guarded(*(array[0] for array in arrays))[None], True
        return lax.platform_dependent(*arrays, cpu=in_turn, default=jax.vmap(routine)), True

    def in_turn(*arrays: Array) -> Array:
        return lax.map(lambda member: guarded(*member), arrays)

    return guarded


_cholesky = _never_batched(lambda matrix: lax.linalg.cholesky(matrix, symmetrize_input=False))
_forward = _never_batched(lambda lower, b: lax.linalg.triangular_solve(lower, b, left_side=True, lower=True))
_backward = _never_batched(
    lambda lower, b: lax.linalg.triangular_solve(lower, b, left_side=True, lower=True, transpose_a=True)
)


def cholesky(matrix: Float[Array, "m m"]) -> Float[Array, "m m"]:
    """Return the lower factor of one symmetric matrix (m, m); NaN unless it is positive definite."""
    # The transpose is the same matrix, already in LAPACK's order.
    return known_cholesky(matrix, _cholesky(lax.stop_gradient(matrix).T))


@jax.custom_jvp
def known_cholesky(matrix: Float[Array, "m m"], lower: Float[Array, "m m"]) -> Float[Array, "m m"]:
    """Return `lower`, with the derivative that it has as the factor of `matrix`."""
    return lower


@known_cholesky.defjvp
@in_full_precision
def _cholesky_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    lower = known_cholesky(*primals)
    whitened = solve_lower(lower, solve_lower(lower, tangents[0]).T)
    return lower, lower @ (whitened * (jnp.tri(len(lower)) - jnp.eye(len(lower)) / 2).astype(lower.dtype))


def solve_lower(lower: Float[Array, "m m"], columns: Float[Array, "m q"]) -> Float[Array, "m q"]:
    """Return lower⁻¹ columns, for one triangle (m, m), zero above its diagonal, and columns (m, q)."""
    if not columns.size:
        return columns
    frozen = lax.stop_gradient(lower)
    return lax.custom_linear_solve(
        partial(jnp.matmul, lower),
        columns,
        lambda _, b: _forward(frozen, b),
        lambda _, b: _backward(frozen, b),
    )


def whitener_of(lower: Float[Array, "m m"]) -> Float[Array, "m m"]:
    """Return what `whitened_sums` and `solve_by_whitener` need of a factor: it or its inverse, transposed."""
    return _by_product_or_solve(invert_lower, jnp.positive, lower).T


def whitened_sums(
    whitener: Float[Array, "batch m m"], others: Float[Array, "r batch m"], columns: Float[Array, "m q batch"]
) -> Float[Array, "1+r q batch"]:
    """Return the squared length of lower⁻¹ c for each column c, and then its products with the `others`."""
    solve = jax.vmap(lambda rows, upper: _forward(upper.T, rows.T).T)
    whitened = _by_product_or_solve(jnp.matmul, solve, columns.T, whitener)
    return jnp.swapaxes(row_sums([whitened**2, *(whitened * other[:, None] for other in others)]), 1, 2)


def solve_by_whitener(whitener: Float[Array, "batch m m"], columns: Float[Array, "m q batch"]) -> Array:
    """Return what `substitute` does."""
    return _by_product_or_solve(
        lambda upper, b: (b.T @ upper @ upper.swapaxes(1, 2)).T,
        lambda upper, b: substitute(upper.swapaxes(1, 2), b),
        whitener,
        columns,
    )


def _by_product_or_solve(product: Callable[..., Array], solve: Callable[..., Array], *arrays: Array) -> Array:
    """Apply whichever of the two suits the device.

    A product with an inverse factor has twice the operations of a triangular solve. It is the quicker all the
    same on an accelerator, and on a CPU with AVX-512.
    """
    return product(*arrays) if _has_avx512() else lax.platform_dependent(*arrays, cpu=solve, default=product)


@cache
def _has_avx512() -> bool:
    extensions = np.show_config("dicts").get("SIMD Extensions", {})
    names = (*extensions.get("baseline", ()), *extensions.get("found", ()))
    return any(name.startswith(("AVX512", "X86_V4")) for name in names)


def factor(matrix: Float[Array, "m m batch"]) -> tuple[Array, Array, Array]:
    """Return the lower factors (batch, m, m) of the matrices, the squared pivots, and the diagonal."""
    lower = jax.vmap(cholesky, in_axes=-1)(matrix)
    return lower, jnp.diagonal(lower, axis1=1, axis2=2).T ** 2, jnp.diagonal(matrix).T


def substitute(lower: Array, columns: Array) -> Array:
    """Solve for (m, q, batch) right-hand sides. `Solver` gives this its derivative."""
    return jax.vmap(lambda one, b: _backward(one, _forward(one, b)), in_axes=(0, -1), out_axes=-1)(
        lower, columns
    )


def invert(lower: Array, size: int) -> Float[Array, "m m batch"]:
    """Return the inverses (m, m, batch) of the factored matrices."""
    return jax.vmap(_inverse_of, out_axes=-1)(lower)


def _inverse_of(lower: Float[Array, "m m"]) -> Float[Array, "m m"]:
    if len(lower) > _WHOLE_TRIANGLE:
        return gram(invert_lower(lower))
    # LAPACK's answer is stored by columns, and it is symmetric.
    return _by_product_or_solve(
        lambda _, inverse: gram(inverse), lambda *pair: _backward(*pair).T, lower, invert_lower(lower)
    )


def invert_lower(lower: Float[Array, "m m"]) -> Float[Array, "m m"]:
    """Return the inverse of a lower triangular matrix."""
    half = len(lower) // 2
    if len(lower) <= _WHOLE_TRIANGLE:
        return solve_lower(lower, jnp.eye(len(lower), dtype=lower.dtype))
    first, second = invert_lower(lower[:half, :half]), invert_lower(lower[half:, half:])
    below = -second @ (lower[half:, :half] @ first)
    return jnp.block([[first, jnp.zeros_like(below.T)], [below, second]])


def gram(lower: Array) -> Array:
    """Return lowerᵀ lower."""
    half = len(lower) // 2
    if len(lower) <= _WHOLE_TRIANGLE:
        # The mask has XLA store the transpose, and it multiplies rows faster than columns.
        upper = jnp.triu(lower.T)
        return upper @ upper.T
    first, below, second = lower[:half, :half], lower[half:, :half], lower[half:, half:]
    across = second.T @ below
    return jnp.block([[gram(first) + below.T @ below, across.T], [across, gram(second)]])


def total(term: Callable[..., Array], *arrays: Array) -> Array:
    """Return the sum of `term` over the leading axis."""
    return jax.vmap(term)(*arrays).sum(axis=0)


def least(array: Array) -> Array:
    """Return the least entry along the leading axis."""
    return array.min(axis=0)
