"""The path of a sequential simulation: nodes from coarse to fine, each with its nearest earlier ones.

The path is divided into waves. The nodes of one wave lie well apart and are never neighbours of one
another, so a whole wave can be drawn at once.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import cKDTree

from krigax.base.typing import Array
from krigax.geometry.morton import morton_code

# The bits of each axis that one word of a cell's number holds, by the number of dimensions.
_BITS = {1: 50} | {ndim: 60 // ndim for ndim in range(2, 11)}
# The cells of one level are coloured in a repeating tile of 2**6, and each colour is a wave.
_COLOUR_BITS = 6
# Past three dimensions the tile is four cells wide, and its colours are taken modulo this prime.
_MOST_COLOURS = 1021
# One k-d tree serves a stretch of the path over which the nodes grow by this factor.
_GROWTH = 1.2
_CANDIDATES_AT_ONCE = 2**19


class Path(NamedTuple):
    """A path. `order` holds the nodes' original numbers; the other fields hold positions along the path."""

    order: Int[Array, " n"]  # the nodes, as they are visited
    neighbors: Int[Array, "n k"]  # -1 is an empty slot
    wave_end: Int[Array, " n"]  # the first node of the next wave


def first_equal(rows: Float[np.ndarray, "n c"]) -> Int[np.ndarray, " n"]:
    """For each row, the first row that equals it."""
    order = np.lexsort(rows.T)
    ordered, first = rows.take(order, axis=0), np.empty(len(rows), np.int32)
    first[order] = order[_run_starts((ordered[1:] != ordered[:-1]).any(axis=1))]
    return first


def plan_path(
    points: Float[np.ndarray, "n d"],
    kind: Int[np.ndarray, " n"],
    twin: Int[np.ndarray, " n"],
    kinds: int,
    count: int,
    head: int,
    threads: int,
) -> Path:
    """The path on which each node after the first `head` has up to `count` earlier neighbours of each kind.

    Kinds, such as variables, are ordered and searched separately, or a dense one would crowd out a sparse
    one. `twin` gives the first node that each node duplicates, or else the node itself. A duplicate comes
    last, with its twin as its only neighbour.
    """
    size = len(points)
    is_original = twin == np.arange(len(points))
    wave, z_order = np.full(size, np.iinfo(np.int64).max), np.zeros(size, np.int64)
    scaled = points - [axis.min() for axis in points.T]
    scaled /= scaled.max() or 1
    if scaled.shape[1] not in _BITS:
        # The widest axes give the order, and all of them the neighbours.
        scaled = scaled[:, np.argsort(-scaled.max(axis=0))[: max(_BITS)]]
    for number in np.unique(kind):
        nodes = np.flatnonzero(is_original & (kind == number))
        waves, z_order[nodes] = _waves(scaled.take(nodes, axis=0))
        wave[nodes] = waves * kinds + number
    order = np.lexsort((z_order, wave))
    wave, kind, points = wave[order], kind[order], points.take(order, axis=0)
    wave_start = _run_starts(wave[1:] != wave[:-1])
    distinct = int(is_original.sum())
    neighbors = np.full((size, kinds, count), -1, np.int32)
    # A tree and its queries are faster by half if nodes that are near in space are near in memory.
    curve = np.argsort(z_order[order]).astype(np.int32)
    pools = [curve[kind[curve] == number] for number in range(kinds)]

    def search(span: range) -> None:
        nodes = curve[(curve >= span.start) & (curve < span.stop)]
        for number, of_kind in enumerate(pools):
            pool = of_kind[of_kind < wave_start[span.stop - 1]]
            neighbors[nodes, number] = _nearest_before(points, pool, points[nodes], wave_start[nodes], count)

    edges = [head]
    while edges[-1] < distinct:
        edges.append(min(distinct, int(edges[-1] * _GROWTH) + 1))
    with ThreadPoolExecutor(threads) as workers:
        list(workers.map(search, reversed(list(map(range, edges, edges[1:])))))
    copies = np.arange(max(head, distinct), size)
    neighbors[copies, 0, 0] = np.argsort(order)[twin[order[copies]]] if copies.size else -1
    wave_end = np.searchsorted(wave, wave, side="right")
    return Path(order.astype(np.int32), neighbors.reshape(size, -1), wave_end.astype(np.int32))


def _waves(scaled: Float[np.ndarray, "n d"]) -> tuple[Int[np.ndarray, " n"], Int[np.ndarray, " n"]]:
    """The wave of each point in the unit cube, and its place along a Z-order curve.

    Cells are halved level by level, and a point belongs to the first level at which it is first in a cell.
    """
    bits = _BITS[scaled.shape[1]]
    depth = 60 - 60 % bits
    cells = (scaled * (2**bits - 1) * 2 ** (depth - bits)).astype(np.int64)
    code = morton_code(cells >> (depth - bits), bits)
    order = np.argsort(code, kind="stable")
    # Near points that are drawn in one wave contradict each other, and a smooth model magnifies that.
    if not np.diff(code[order]).all():
        order = np.lexsort(
            [morton_code(cells >> shift & 2**bits - 1, bits) for shift in range(0, depth, bits)]
        )
    ordered = cells.take(order, axis=0)
    differing = np.append(1 << depth, reduce(or_, (ordered[1:] ^ ordered[:-1]).T))
    finer = np.searchsorted(1 << np.arange(62), differing, side="right") - 1
    colour = _colours(ordered >> np.maximum(finer, 0)[:, None])
    # Points that share even the finest cell go into successive waves.
    turn = np.arange(len(code)) - _run_starts(differing[1:] != 0)
    waves = np.empty(len(code), np.int64)
    waves[order] = (depth - finer) * _MOST_COLOURS + np.where(turn > 0, turn, colour)
    return waves, code


def _colours(cells: Int[np.ndarray, "n d"]) -> Int[np.ndarray, " n"]:
    """The colour of each cell. Cells of one colour lie well apart."""
    ndim = cells.shape[1]
    bits = max(2, _COLOUR_BITS // ndim)
    in_tile = morton_code(cells & 2**bits - 1, bits)
    return _colour_ranks(ndim)[in_tile] if ndim <= 3 else in_tile % _MOST_COLOURS


def _colour_ranks(ndim: int) -> Int[np.ndarray, " colours"]:
    """The order of visit of each cell in a repeating tile: centres before edges, each far from the last."""
    digits = np.arange(2**_COLOUR_BITS)[:, None] >> np.arange(0, _COLOUR_BITS, ndim) & (2**ndim - 1)
    rank = np.argsort({1: [0, 1], 2: [0, 3, 1, 2], 3: [0, 7, 3, 5, 6, 1, 2, 4]}[ndim])
    return rank[digits] @ (1 << np.arange(0, _COLOUR_BITS, ndim))[::-1]


def _nearest_before(
    points: Float[np.ndarray, "n d"],
    pool: Int[np.ndarray, " m"],
    at: Float[np.ndarray, "t d"],
    limit: Int[np.ndarray, " t"],
    count: int,
) -> Int[np.ndarray, "t k"]:
    """For each point `at`, the nearest nodes of `pool` that come before its `limit` on the path.

    A row holds up to `count` nodes, and at least three quarters of that where so many exist. The rest is -1.
    """
    found = np.full((len(at), count), -1, np.int32)
    tree = cKDTree(points.take(pool, axis=0), balanced_tree=False, compact_nodes=False)
    first = np.sort(np.partition(pool, min(count, len(pool)) - 1)[:count]) if len(pool) else pool
    enough = np.minimum(np.searchsorted(first, limit), 3 * count // 4)
    waiting, asked = np.flatnonzero(enough), min(count, len(pool))
    while waiting.size:
        for rows in np.array_split(waiting, -(-len(waiting) * asked // _CANDIDATES_AT_ONCE)):
            index = pool.take(_nearest(tree, at.take(rows, axis=0), asked))
            index[index >= limit[rows, None]] = -1
            if asked > count:
                index = np.take_along_axis(index, np.argsort(index < 0, axis=1, kind="stable")[:, :count], 1)
            found[rows, : index.shape[1]] = index
        waiting = waiting[np.count_nonzero(found.take(waiting, axis=0) >= 0, axis=1) < enough[waiting]]
        asked = min(3 * asked, len(pool))
    return found


def _nearest(tree: cKDTree, at: Float[np.ndarray, "t d"], count: int) -> Int[np.ndarray, "t k"]:
    """The `count` nearest points of the tree to each point `at`.

    A bounded query is faster, so a radius that suffices for most of a sample is tried first.
    """
    radius = 1.001 * np.quantile(tree.query(at[::61], [count])[0], 0.95)
    index = tree.query(at, count, distance_upper_bound=radius)[1].reshape(len(at), count)
    short = index[:, -1] == tree.n
    index[short] = tree.query(at[short], count)[1].reshape(-1, count)
    return index


def _run_starts(changes: np.ndarray) -> Int[np.ndarray, " n"]:
    """Where each item's run began, given whether each item but the first differs from the one before."""
    return np.maximum.accumulate(np.append(0, changes * np.arange(1, len(changes) + 1)))
