"""The exact neighbour search in JAX, for traced coordinates and accelerators."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from krigax.base.arrays import is_traced
from krigax.base.typing import Array
from krigax.geometry.neighbors.host import Pool, Probe, join
from krigax.geometry.neighbors.tree import (
    HOST_ROOM,
    BoxTree,
    Candidates,
    Items,
    beams_for,
    box_distance,
    build_tree,
    search,
    smallest,
)
from krigax.geometry.search import MAX_NEIGHBORS, candidate_limit, choose, count_limit

# Room for the data that tie with the last neighbour, in the first pass and in later ones. More tie only on a
# 3-D lattice or a circle.
_FIRST_TIES, _TIES = 8, 32

# The tree of each pool, where one was built in advance.
Trees: TypeAlias = tuple[BoxTree | None, ...] | None

jax.tree_util.register_dataclass(Probe)
jax.tree_util.register_dataclass(
    Pool,
    data_fields=["data", "tolerance", "screens"],
    meta_fields=["search", "on_sphere", "required", "ordered"],
)


def trees_of(pools: Sequence[Pool]) -> Trees:
    """Return the trees of those pools that are concrete, and large enough to need one."""
    return tuple(
        build_tree(_items(pool, None))
        if not is_traced(pool) and beams_for(pool.size, _wanted(pool), pool.space.shape[1])
        else None
        for pool in pools
    )


@partial(jax.jit, static_argnames="room")
def find_on_device(
    pools: Sequence[Pool],
    targets: Probe,
    present: Bool[Array, " n"] | None = None,
    trees: Trees = None,
    room: int = HOST_ROOM,
    waiting: Bool[Array, " t"] | None = None,
) -> Int[Array, "t m"]:
    """Return the neighbours of each target, as `host.find` numbers them, among the data that are `present`.

    `room` is the most pairs to compare at once. A target that is not `waiting` gets no neighbours.
    """
    pools, targets, trees = jax.lax.stop_gradient((pools, targets, trees))
    waiting = jnp.ones(targets.points.shape[0], bool) if waiting is None else waiting
    found, start = [], 0
    for pool, tree in zip(pools, trees or [None] * len(pools), strict=True):
        held = None if present is None else present[start : start + pool.size]

        def plain(pool: Pool, at: Probe, held: Array | None = held, tree: BoxTree | None = tree) -> Array:
            return _find_in(pool, held, tree, at, waiting, room)

        found.append(
            pool.search_on_device(plain, targets, held) if pool.has_own_search else plain(pool, targets)
        )
        start += pool.size
    return join(pools, found)


@partial(jax.jit, static_argnames="room")
def among_present(
    pools: Sequence[Pool],
    targets: Probe,
    rows: Int[Array, "t m"],
    present: Bool[Array, " n"],
    trees: Trees = None,
    room: int = HOST_ROOM,
) -> Int[Array, "t m"]:
    """Return the neighbours among the data that are `present`, given the neighbours `rows` among all.

    Only a target that lost a neighbour is searched again, so complete data cost nothing.
    """
    width = rows.shape[1]
    lost = jnp.any((rows >= 0) & ~present[rows], axis=1)
    if any(candidate_limit(pool.search, pool.size) < pool.size for pool in pools):
        # A search with limited candidates reaches farther when any datum is missing, so all are redone.
        lost |= ~present.all()
    # A radius holds no more data than it did before some went missing, so `width` is enough.
    pools = [
        pool
        if count_limit(pool.search)
        else replace(pool, search=replace(pool.search, max_count=max(width, pool.search.min_count)))
        for pool in pools
    ]

    def search_again() -> Int[Array, "t m"]:
        if len(pools) == 1 and not pools[0].has_own_search and _width(pools[0]) == width:
            # Writing over the rows saves a second array of their size.
            pool, at, tree = jax.lax.stop_gradient((pools[0], targets, trees[0] if trees else None))
            return _find_in(pool, present, tree, at, lost, room, rows)
        found = find_on_device(pools, targets, present, trees, room, lost)
        found = jnp.pad(found, ((0, 0), (0, max(0, width - found.shape[1]))), constant_values=-1)
        return jnp.where(lost[:, None], _ascending(found)[:, :width].astype(rows.dtype), rows)

    return jax.lax.cond(lost.any(), search_again, lambda: rows)


def _ascending(rows: Int[Array, "t m"]) -> Int[Array, "t m"]:
    # As unsigned numbers, the empty slots sort last.
    return jnp.sort(rows.astype(jnp.uint32), axis=1).astype(jnp.int32)


def _items(pool: Pool, present: Bool[Array, " n"] | None) -> Items:
    return Items(pool.space.T, pool.space.T, pool.space.shape[1], present)


def _width(pool: Pool) -> int:
    return min(count_limit(pool.search) or pool.size, pool.size)


def _wanted(pool: Pool) -> int:
    """Return about how many of the nearest data decide a neighbourhood. Sectors fill unevenly."""
    return min((count_limit(pool.search) or pool.size) * (1 if pool.search.sectors == 1 else 3), pool.size)


def _find_in(
    pool: Pool,
    present: Bool[Array, " n"] | None,
    tree: BoxTree | None,
    targets: Probe,
    waiting: Bool[Array, " t"],
    room: int,
    known: Int[Array, "t m"] | None = None,
) -> Int[Array, "t m"]:
    """Return the sorted neighbours of each waiting target in one pool, padded with -1.

    The other targets keep the rows that are `known`, if any are given.
    """
    rule, space, limit = pool.search, jnp.asarray(pool.space), candidate_limit(pool.search, pool.size)
    width = _width(pool)
    if width > MAX_NEIGHBORS:
        raise ValueError(f"a search on the device among over {MAX_NEIGHBORS:,} data needs a max_count")

    def neighbors(some: tuple[Array, Probe], offered: Candidates) -> tuple[Array, Array]:
        (at, probe), rows = some, offered.rows
        if pool.turning_ratio is None:
            lags = [column[rows] - own[:, None] for column, own in zip(space.T, at.T, strict=True)]
            distance, bound = jnp.sqrt(sum(lag**2 for lag in lags)), offered.bound
        else:  # the tree measures plain distances, which the ellipse may shorten
            distance = jnp.linalg.norm(pool.lags(at, rows), axis=2)
            bound = offered.bound / max(pool.turning_ratio, 1)
        counted = (rows >= 0) & (True if present is None else present[rows])
        is_first = not (offered.attempt or offered.are_all)
        if rule.sectors == 1:
            counted &= pool.visible(probe, jnp.broadcast_to(rows, distance.shape))
            count = width + (_FIRST_TIES if is_first else _TIES)
        else:  # hidden data count toward the limit of candidates, as on the host
            count = min(limit, _wanted(pool) + _FIRST_TIES) if is_first else limit
        distance, rows = map(jnp.asarray, smallest(jnp.where(counted, distance, jnp.inf), rows, count))
        allowed = jnp.isfinite(distance) & (rule.sectors == 1 or pool.visible(probe, rows))
        # A datum that was not offered could lie at the bound, so the candidates past it tie for last.
        beyond, distance = distance[:, -1] > bound, jnp.minimum(distance, bound[:, None])
        sector = pool.sectors(at, rows)
        ranked, taken, complete = choose(rule, distance, rows, allowed, sector, pool.tolerance, pool.size)
        exhausted = ~beyond & (jnp.isinf(distance[:, -1]) | (distance.shape[1] == limit))
        return _ascending(jnp.where(taken, ranked, -1))[:, :width], complete | exhausted

    return search(
        _items(pool, present),
        lambda some, low, high: box_distance(some[0], low, high),
        _wanted(pool),
        neighbors,
        (pool.in_space(targets.points), targets),
        jnp.full((len(waiting), width), -1, np.int32) if known is None else known,
        waiting,
        room,
        tree,
    )
