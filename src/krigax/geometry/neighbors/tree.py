"""A k-d tree of fixed shape, and an exact search of it in JAX for many queries side by side.

A query goes down the tree with a *beam* of the best few nodes at each level, and notes the best score that
any other node could hold. That bound proves most answers. The queries that it does not prove are searched
again with ever wider beams, and at last among all the items. So the cost is near n log n, and the steps are
few and wide, as an accelerator needs.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int, PyTree

from krigax.base.arrays import namespace
from krigax.base.typing import Array

# The pairs of a query and a candidate that are scored at once, where they should fit a CPU's cache.
HOST_ROOM = 2**18
_LEAF_SIZE = 16
_WIDENING = 8
# With fewer queries than this, comparing all pairs costs less than building a tree does.
_WORTH_A_TREE = 256

_Found = TypeVar("_Found")
# From the queries and the corners (axes, queries, boxes) of boxes, to the least score within each box.
Score: TypeAlias = Callable[[PyTree, Array, Array], Float[Array, "t boxes"]]


class BoxTree(NamedTuple):
    """The items of each leaf, and the box around the items under each node.

    The root is node 1, and the children of node i are 2i and 2i + 1. An empty box runs from +∞ to -∞.
    """

    rows: Int[Array, "leaves size"]  # -1 is an empty slot
    low: Float[Array, "axes nodes"]
    high: Float[Array, "axes nodes"]


class Items(NamedTuple):
    """What is searched. The first `ndim` axes are those of space; the others are only bounded."""

    low: Float[Array, "axes n"]
    high: Float[Array, "axes n"]  # the same as `low` for points
    ndim: int
    present: Bool[Array, " n"] | None = None


class Candidates(NamedTuple):
    """The items that one pass offers to each query."""

    rows: Int[Array, "#t c"]  # -1 is an empty slot
    bound: Float[Array, " t"]  # no other item has a lower score
    attempt: int  # 0 for the first and narrowest pass
    are_all: bool


def beams_for(size: int, count: int, ndim: int) -> list[int]:
    """Return the leaves that each pass visits to find `count` of `size` items. Few items need no tree."""
    leaves = _leaf_count(size)
    # About this many leaves touch the ball that holds `count` evenly spread items.
    touched = (1 + 1.15 * (count * leaves / size) ** (1 / ndim)) ** ndim
    beams = [math.ceil(1.6 * touched) * _WIDENING**attempt for attempt in range(8)]
    return [beam for beam in beams if 6 * beam <= leaves]


def _leaf_count(size: int) -> int:
    return 1 << max(0, math.ceil(math.log2(size / (1.5 * _LEAF_SIZE))))


def build_tree(items: Items) -> BoxTree:
    """Return the tree that halves the present items along their widest axis, level by level."""
    xp, size = namespace(items.low, items.high, items.present), items.low.shape[1]
    low, high, leaves = xp.asarray(items.low), xp.asarray(items.high), _leaf_count(size)
    centre = (low + high)[: items.ndim]
    rows = xp.arange(size, dtype=np.int32)
    rows = rows if items.present is None else xp.where(items.present, rows, -1)
    rows = xp.pad(rows, (0, -size % leaves), constant_values=-1)[None]
    if xp is not np:  # XLA would sort constants as it compiles, and slowly
        centre, rows = lax.optimization_barrier((centre, rows))
    while len(rows) < leaves:
        held, at = (rows >= 0)[None], centre.take(xp.maximum(rows, 0), axis=1)
        keys = xp.where(held, at, np.inf)
        widest = (xp.where(held, at, -np.inf).max(axis=2) - keys.min(axis=2)).argmax(axis=0)
        key = xp.take_along_axis(keys, widest[None, :, None], axis=0)[0]
        if xp is np:
            rows = np.take_along_axis(rows, np.argpartition(key, key.shape[1] // 2, axis=1), axis=1)
        else:
            rows = lax.sort_key_val(key, rows, is_stable=False)[1]
        rows = rows.reshape(2 * len(rows), -1)

    def least(corners: Array) -> Array:
        levels = [xp.where((rows >= 0)[None], corners.take(xp.maximum(rows, 0), axis=1), np.inf).min(axis=2)]
        while levels[-1].shape[1] > 1:
            levels.append(xp.minimum(levels[-1][:, ::2], levels[-1][:, 1::2]))
        return xp.concatenate([levels[-1], *levels[::-1]], axis=1)

    return BoxTree(rows, least(low), -least(-high))


def box_distance(
    points: Float[Array, "t d"], low: Float[Array, "axes #t boxes"], high: Float[Array, "axes #t boxes"]
) -> Float[Array, "t boxes"]:
    """Return the distance from each point to each of its boxes, which is 0 inside one."""
    gaps = (
        jnp.maximum(jnp.maximum(low[axis] - at[:, None], at[:, None] - high[axis]), 0)
        for axis, at in enumerate(points.T)
    )
    return jnp.sqrt(sum(gap**2 for gap in gaps))


def smallest(
    scores: Float[Array, "t c"], rows: Int[Array, "#t c"], count: int
) -> tuple[Float[Array, "t k"], Int[Array, "t k"]]:
    """Return the least `count` scores of each query in order, and their rows.

    XLA's fast selection is for float32 alone, so `count` needs room for scores that it cannot tell apart.
    """
    rows = jnp.broadcast_to(rows, scores.shape)
    if count < scores.shape[1]:
        best = lax.top_k(-scores.astype(jnp.float32), count)[1]
        scores, rows = (jnp.take_along_axis(part, best, 1) for part in (scores, rows))
    return lax.sort_key_val(jnp.asarray(scores), rows)


def search(
    items: Items,
    score: Score,
    count: int,
    choose: Callable[[PyTree, Candidates], tuple[_Found, Bool[Array, " t"]]],
    queries: PyTree,
    found: _Found,
    waiting: Bool[Array, " t"],
    room: int,
    tree: BoxTree | None = None,
) -> _Found:
    """Return `found`, with the answers to the queries that are `waiting` filled in.

    `choose` returns the answers of some queries from their candidates, and which of them are final. An answer
    needs about `count` items. `room` is the most pairs of a query and a candidate to score at once.
    """
    total, size = waiting.shape[0], items.low.shape[1]
    few = tree is None and total < _WORTH_A_TREE
    beams = [] if few else beams_for(size, count, items.ndim)
    tree = build_tree(items) if beams and tree is None else tree

    def candidates(attempt: int, some: PyTree) -> Candidates:
        if tree is not None and attempt < len(beams):
            return Candidates(*_best_leaves(tree, partial(score, some), beams[attempt]), attempt, False)
        rows = jnp.arange(size, dtype=jnp.int32)[None]
        return Candidates(rows, jnp.full(1, jnp.inf, items.low.dtype), attempt, True)

    def answer(attempt: int, order: Array, step: Array, state: tuple[_Found, Array]) -> tuple[_Found, Array]:
        chosen = order[step]
        some = jax.tree.map(lambda part: jnp.asarray(part).at[chosen].get(mode="clip"), queries)
        answers, final = choose(some, candidates(attempt, some))
        return jax.tree.map(lambda kept, new: kept.at[chosen].set(new, mode="drop"), state, (answers, ~final))

    widths = [beam * -(-size // _leaf_count(size)) for beam in beams] + [size]
    state = jax.tree.map(jnp.asarray, (found, waiting))
    for attempt, width in enumerate(widths):
        # Few queries are left for a later pass, so its steps are made a quarter as dear as the first pass.
        share = total * widths[0] // (4 * width) if attempt else total
        batch = max(1, min(share, room // width))
        steps = -(-total // batch)
        order = _waiting_queries(state[1], steps * batch).reshape(steps, batch)
        used = -(-state[1].sum(dtype=jnp.int32) // batch)
        state = lax.fori_loop(0, used, partial(answer, attempt, order), state)
    return state[0]


def _waiting_queries(waiting: Bool[Array, " t"], room: int) -> Int[Array, " room"]:
    """Return the numbers of the waiting queries, padded with t, in less memory than `jnp.nonzero` takes."""
    total, place = waiting.shape[0], jnp.where(waiting, jnp.cumsum(waiting, dtype=jnp.int32) - 1, room)
    return jnp.full(room, total, jnp.int32).at[place].set(jnp.arange(total, dtype=jnp.int32), mode="drop")


def _best_leaves(
    tree: BoxTree, score: Callable[[Array, Array], Array], beam: int
) -> tuple[Int[Array, "t c"], Float[Array, " t"]]:
    """Return the rows of each query's best `beam` leaves, and the least score that any other could have."""
    low, high, rows = (jnp.asarray(part) for part in (tree.low, tree.high, tree.rows))

    def best(nodes: Array, bound: Array | float) -> tuple[Array, Array]:
        corners = low[:, nodes], high[:, nodes]
        scores = jnp.where(corners[0][0] <= corners[1][0], score(*corners), jnp.inf)
        negated, order = lax.top_k(-scores.astype(jnp.float32), beam + 1)
        nodes = jnp.take_along_axis(jnp.broadcast_to(nodes, scores.shape), order[:, :beam], 1)
        return nodes, jnp.minimum(bound, -negated[:, beam])

    def descend(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        return best(jnp.concatenate([2 * state[0], 2 * state[0] + 1], axis=1), state[1]), None

    first = beam.bit_length()
    start = best(jnp.arange(2**first, 2 ** (first + 1), dtype=jnp.int32)[None], np.inf)
    nodes, bound = lax.scan(descend, start, length=len(rows).bit_length() - 1 - first)[0]
    # The scores were rounded to float32, perhaps upward.
    bound = bound.astype(low.dtype) * jnp.where(bound > 0, 1 - 1e-6, 1 + 1e-6)
    return rows[nodes - len(rows)].reshape(nodes.shape[0], -1), bound


def least_scores(
    items: Items,
    score: Score,
    count: int,
    queries: PyTree,
    waiting: Bool[Array, " t"],
    room: int,
    tree: BoxTree | None = None,
    limit: float = np.inf,
) -> tuple[Float[Array, "t k"], Int[Array, "t k"]]:
    """Return the least `count` scores under `limit` of each waiting query, and their rows; -1 if none.

    `score` must give an item's own score for the box of that item alone.
    """
    count, low, high = min(count, items.low.shape[1]), jnp.asarray(items.low), jnp.asarray(items.high)

    def choose(some: PyTree, offered: Candidates) -> tuple[tuple[Array, Array], Array]:
        rows = offered.rows
        held = (rows >= 0) & (True if items.present is None else jnp.asarray(items.present)[rows])
        scores = score(some, low[:, rows], high[:, rows])
        scores, rows = smallest(jnp.where(held & (scores < limit), scores, jnp.inf), rows, count + 8)
        scores, rows = scores[:, :count], rows[:, :count]
        final = jnp.minimum(scores[:, -1], limit) <= offered.bound
        return (scores, jnp.where(scores < jnp.inf, rows, -1)), final

    shape = waiting.shape[0], count
    nothing: tuple[Array, Array] = jnp.full(shape, jnp.inf, low.dtype), jnp.full(shape, -1, jnp.int32)
    return search(items, score, count, choose, queries, nothing, waiting, room, tree)
