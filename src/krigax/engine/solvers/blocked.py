"""The tuned CPU solver: a blocked Cholesky with the batch on the last axis.

Every step is a vector operation across systems. The loops are rolled, so the code is small for any size
of matrix; `runtime.kernels` has XLA emit them as one native function, so that they cost no dispatch.
"""

from collections.abc import Callable
from functools import partial, reduce

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from krigax.base.arrays import added
from krigax.base.typing import Array

PANEL = 4


def factor(matrix: Float[Array, "m m batch"]) -> tuple[Array, Array]:
    """Return the blocks of the Cholesky factors, with the diagonal ones inverted, and the squared pivots."""
    size, spare = len(matrix), -len(matrix) % PANEL
    if spare:
        identity = jnp.diag(jnp.arange(size + spare) >= size)[..., None]
        matrix = jnp.where(identity, 1, jnp.pad(matrix, ((0, spare), (0, spare), (0, 0))))
    blocks = _factor(matrix)
    count = len(blocks)
    diagonal = blocks.reshape(count * count, PANEL * PANEL, -1)[:: count + 1, :: PANEL + 1]
    return blocks, 1 / diagonal.reshape(count * PANEL, -1)[:size] ** 2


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
def _factor(matrix: Float[Array, "m m batch"]) -> Array:
    count, batch = len(matrix) // PANEL, matrix.shape[-1]

    def updated(blocks: Array, j: Array, i: Array) -> Array:
        start = j * PANEL, i * PANEL, 0 * j
        block = lax.dynamic_slice(matrix, start, (PANEL, PANEL, batch), allow_negative_indices=False)
        return lax.fori_loop(0, j, lambda k, b: b - _tdot(_get(blocks, j, k), _get(blocks, i, k)), block)

    def column(j: Array, blocks: Array) -> Array:
        inverse = _inverse_factor(updated(blocks, j, j))
        blocks = _put(blocks, inverse, j, j)
        return lax.fori_loop(
            j + 1, count, lambda i, b: _put(b, _dot(inverse, updated(b, j, i)), i, j), blocks
        )

    return lax.fori_loop(0, count, column, jnp.zeros((count, count, PANEL, PANEL, batch), matrix.dtype))


@jax.jit
def _substitute(blocks: Array, columns: Array) -> Array:
    count = len(blocks)

    def forward(j: Array, x: Array) -> Array:
        rest = lax.fori_loop(0, j, lambda k, y: y - _tdot(_get(blocks, j, k), _get(x, k)), _get(x, j))
        return _put(x, _dot(_get(blocks, j, j), rest), j)

    def backward(step: Array, x: Array) -> Array:
        j = count - 1 - step
        rest = lax.fori_loop(j + 1, count, lambda k, y: y - _dot(_get(blocks, k, j), _get(x, k)), _get(x, j))
        return _put(x, _tdot(_get(blocks, j, j), rest), j)

    return lax.fori_loop(0, count, backward, lax.fori_loop(0, count, forward, columns))


def _inverse_factor(block: Array) -> Array:
    """Return the inverse of one block's lower Cholesky factor, written out entry by entry."""
    lower: dict[tuple[int, int], Array] = {}
    inverse: dict[tuple[int, int], Array] = {}
    for j in range(PANEL):
        scale = inverse[j, j] = 1 / jnp.sqrt(block[j, j] - sum(lower[j, k] ** 2 for k in range(j)))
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


def _get(array: Array, *index: Array) -> Array:
    rest = array.shape[len(index) :]
    start = (*index, *[0 * index[0]] * len(rest))
    return lax.dynamic_slice(array, start, (1,) * len(index) + rest, allow_negative_indices=False).reshape(
        rest
    )


def _put(array: Array, value: Array, *index: Array) -> Array:
    start = (*index, *[0 * index[0]] * value.ndim)
    return lax.dynamic_update_slice(array, value[(None,) * len(index)], start, allow_negative_indices=False)
