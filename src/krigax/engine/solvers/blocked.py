"""The tuned CPU solver: a blocked Cholesky with the batch on the last axis.

Every step is a vector operation across systems. The loops are rolled, so the code is small for any size
of matrix; `runtime.kernels` has XLA emit them as one native function, so that they cost no dispatch.
"""

from collections.abc import Callable
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from krigax.base.arrays import added
from krigax.base.typing import Array

PANEL = 4


def factor(matrix: Float[Array, "m m batch"]) -> tuple[Array, Array, Array]:
    """Return the factors' blocks, with the diagonal ones inverted; the squared pivots; and the diagonal.

    Only the blocks of one triangle are read. If nothing else reads the matrix, XLA computes no others.
    """
    size, spare = len(matrix), -len(matrix) % PANEL
    if spare:
        identity = jnp.diag(jnp.arange(size + spare) >= size)[..., None]
        matrix = jnp.where(identity, 1, jnp.pad(matrix, ((0, spare), (0, spare), (0, 0))))
    count, batch, within = len(matrix) // PANEL, matrix.shape[2], np.arange(PANEL)
    row, column = (PANEL * index[:, None, None] for index in np.tril_indices(count))
    triangle = (column + within[:, None]) * len(matrix) + row + within
    # A copy of the diagonal follows the triangle, which its factor overwrites.
    diagonal = np.resize(np.arange(size) * (len(matrix) + 1), (-(-size // PANEL**2), PANEL, PANEL))
    blocks = _factor(_entries(matrix, np.concatenate([triangle, diagonal])), count)
    block, slot = np.divmod(np.arange(size), PANEL)
    inverses = _entries(blocks, _place(block, block) * PANEL**2 + slot * (PANEL + 1))
    return blocks, 1 / inverses**2, blocks[len(triangle) :].reshape(-1, batch)[:size]


def substitute(blocks: Array, columns: Float[Array, "m q batch"]) -> Float[Array, "m q batch"]:
    """Solve for (m, q, batch) right-hand sides."""
    size = len(columns)
    padded = jnp.pad(columns, ((0, -size % PANEL), (0, 0), (0, 0)))
    solved = _substitute(blocks, padded.reshape(-1, PANEL, *columns.shape[1:]))
    return solved.reshape(padded.shape)[:size]


def invert(blocks: Array, size: int) -> Float[Array, "m m batch"]:
    """Return the inverses (m, m, batch) of the factored matrices."""
    unit = jnp.eye(size, dtype=blocks.dtype)[..., None]
    return substitute(blocks, jnp.broadcast_to(unit, (size, size, blocks.shape[-1])))


@partial(jax.jit, static_argnums=0)
def total(term: Callable[..., jax.Array], *arrays: Array) -> jax.Array:
    """Return the sum of `term` over the leading axis.

    XLA's own reductions do not vectorise across the batch.
    """
    size = len(arrays[0])

    def written_out(parts: tuple[Array, ...]) -> jax.Array:
        rows = (
            [lax.index_in_dim(part, row, keepdims=False) for part in parts] for row in range(len(parts[0]))
        )
        return reduce(lax.add, (term(*row) for row in rows))

    if size <= 2 * PANEL or size % PANEL:
        return written_out(arrays)

    def add(carry: jax.Array, panel: tuple[Array, ...]) -> tuple[jax.Array, None]:
        return carry + written_out(panel), None

    start = jax.eval_shape(term, *(array[0] for array in arrays))
    panels = tuple(array.reshape(size // PANEL, PANEL, *array.shape[1:]) for array in arrays)
    return lax.scan(add, jnp.zeros(start.shape, start.dtype), panels)[0]


@jax.jit
def least(array: Array) -> jax.Array:
    """Return the least entry along the leading axis. Like `total`, it vectorises across the batch."""
    return lax.fori_loop(1, len(array), lambda row, low: jnp.minimum(low, _get(array, row)), array[0])


@partial(jax.jit, static_argnums=1)
def _factor(triangle: Float[Array, "blocks 4 4 batch"], count: int) -> Array:
    def updated(blocks: Array, j: Array, i: Array) -> Array:
        given = _block(blocks, i, j)
        return lax.fori_loop(0, j, lambda k, b: b - _tdot(_block(blocks, j, k), _block(blocks, i, k)), given)

    def column(j: Array, blocks: Array) -> Array:
        inverse = _inverse_factor(updated(blocks, j, j))
        blocks = _put(blocks, inverse, _place(j, j))
        return lax.fori_loop(
            j + 1, count, lambda i, b: _put(b, _dot(inverse, updated(b, j, i)), _place(i, j)), blocks
        )

    return lax.fori_loop(0, count, column, triangle)


@jax.jit
def _substitute(blocks: Array, columns: Array) -> Array:
    count = len(columns)

    def forward(j: Array, x: Array) -> Array:
        rest = lax.fori_loop(0, j, lambda k, y: y - _tdot(_block(blocks, j, k), _get(x, k)), _get(x, j))
        return _put(x, _dot(_block(blocks, j, j), rest), j)

    def backward(step: Array, x: Array) -> Array:
        j = count - 1 - step
        rest = lax.fori_loop(
            j + 1, count, lambda k, y: y - _dot(_block(blocks, k, j), _get(x, k)), _get(x, j)
        )
        return _put(x, _tdot(_block(blocks, j, j), rest), j)

    return lax.fori_loop(0, count, backward, lax.fori_loop(0, count, forward, columns))


def _entries(array: Float[Array, "*entries batch"], index: Array) -> Float[Array, "*index batch"]:
    """Return these entries of each system, counted through all the axes before the batch."""
    flat = jnp.reshape(array, (-1, array.shape[-1]))
    return flat.at[index.astype(np.int32)].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _place(row: Array, column: Array) -> Array:
    """Return the position of a block among those of the lower triangle, which are stored row by row."""
    return (row * (row + 1) >> 1) + column


def _block(blocks: Array, row: Array, column: Array) -> Array:
    return _get(blocks, _place(row, column))


def _inverse_factor(block: Array) -> Array:
    """Return the inverse of one block's lower Cholesky factor, written out entry by entry."""
    lower: dict[tuple[int, int], Array] = {}
    inverse: dict[tuple[int, int], Array] = {}
    for j in range(PANEL):
        pivot = block[j, j] - sum(lower[j, k] ** 2 for k in range(j))
        scale = inverse[j, j] = jnp.sqrt(pivot) / pivot  # XLA does not vectorise a reciprocal root
        for i in range(j + 1, PANEL):
            lower[i, j] = (block[j, i] - sum(lower[i, k] * lower[j, k] for k in range(j))) * scale
        for i in range(j):
            inverse[j, i] = -sum(lower[j, k] * inverse[k, i] for k in range(i, j)) * scale
    zero = jnp.zeros_like(block[0, 0])
    return jnp.stack([inverse.get((i, j), zero) for i in range(PANEL) for j in range(PANEL)]).reshape(
        block.shape
    )


def _dot(a: Array, b: Array) -> Array:
    return added(a[:, k, None] * b[k, None] for k in range(PANEL))


def _tdot(a: Array, b: Array) -> Array:
    return added(a[k, :, None] * b[k, None] for k in range(PANEL))


def _get(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _put(array: Array, value: Array, index: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)
