"""The exact neighbour search on the host."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial import cKDTree

from krigax.base.arrays import namespace
from krigax.base.messages import Message, Option
from krigax.base.typing import Array, Scalar
from krigax.geometry.neighbors.cells import NeighborSets, fingerprints, nearest_by_cell
from krigax.geometry.neighbors.screens import hidden
from krigax.geometry.neighbors.slots import distinct
from krigax.geometry.search import (
    MAX_NEIGHBORS,
    Search,
    candidate_limit,
    choose,
    count_limit,
    search_space,
    sector_of,
)
from krigax.geometry.sphere import east_and_north

_CANDIDATES_AT_ONCE = 2**20
_Rows = TypeVar("_Rows", bound=Array)


@dataclass(frozen=True)
class Probe:
    """Targets or data, with what a search needs to know of them."""

    points: Float[Array, "n d"]
    plan: Float[Array, "n 2"] | None = None  # (n, 2) map positions, where screens are drawn
    label: Int[Array, " n"] | None = None  # data with a target's label are hidden from it


@dataclass(frozen=True)
class Pool:
    """Observations that are searched together, in the order of their coordinates."""

    data: Probe
    search: Search
    tolerance: Scalar
    screens: np.ndarray | None = None
    on_sphere: bool = False
    required: bool = False  # a target with fewer than min_count of these gets no estimate
    ordered: bool = False  # data with a later label than the target are hidden too

    @property
    def size(self) -> int:
        return len(self.data.points)

    @cached_property
    def space(self) -> Float[Array, "n d"]:
        """The data's positions in the space of the k-d tree."""
        return self.in_space(self.data.points)

    @property
    def turning_ratio(self) -> float | None:
        """The ratio of a search ellipse on the sphere; None for any other search.

        Such an ellipse turns with the meridians, so no one change of coordinates makes it a circle.
        """
        ellipse = self.search.anisotropy
        return float(ellipse.ratio) if self.on_sphere and ellipse is not None else None

    def in_space(self, points: Float[Array, "n d"]) -> Float[Array, "n d"]:
        """The points in the space of the k-d tree. On a plane, the search ellipse is a circle there."""
        return points if self.on_sphere else search_space(self.search, points)

    def lags(self, at: Float[Array, "t d"], index: Int[Array, "t k"]) -> Float[Array, "t k d"]:
        """The lags from targets `at`, in the tree's space, to their candidates, with the ellipse a circle."""
        xp = namespace(at, index, self.space)
        ends = xp.asarray(self.space)[index]
        if self.turning_ratio is None:
            return ends - at[:, None]
        ends, start = xp.moveaxis(ends, -1, 0), at.T[..., None]
        return search_space(self.search, xp.stack(east_and_north(ends - start, ends + start), axis=-1))

    @cached_property
    def tree(self) -> cKDTree:
        return cKDTree(self.space, balanced_tree=False)

    @cached_property
    def marks(self) -> np.ndarray:
        """The `fingerprints` of the data, with a last row for the empty slot -1."""
        return fingerprints(self.size + 1)

    @property
    def has_own_search(self) -> bool:
        """Whether the two methods below, and not the search alone, decide a target's neighbours."""
        return False

    def search_on_host(self, plain: Callable[["Pool", Probe], NeighborSets], targets: Probe) -> NeighborSets:
        """Return the targets' neighbourhoods. `plain` finds those of a pool with no search of its own."""
        raise NotImplementedError

    def search_on_device(
        self,
        plain: Callable[["Pool", Probe], Int[Array, "t m"]],
        targets: Probe,
        present: Bool[Array, " n"] | None,
    ) -> Int[Array, "t m"]:
        """Return what `search_on_host` does, in JAX, among the rows that are `present`."""
        raise NotImplementedError

    def take(self, rows: np.ndarray) -> "Pool":
        return replace(self, data=take_probe(self.data, rows))

    def visible(self, targets: Probe, index: Int[Array, "t k"]) -> Bool[Array, "t k"]:
        """Which of the candidates `index` (targets, k) neither a label nor a screen hides."""
        xp = namespace(targets.points, targets.label, index, self.data.points)
        allowed = xp.ones(index.shape, dtype=bool)
        if targets.label is not None and self.data.label is not None:
            label = xp.asarray(self.data.label)[index]
            allowed &= label < targets.label[:, None] if self.ordered else label != targets.label[:, None]
        if self.screens is not None and targets.plan is not None:
            allowed &= ~hidden(self.screens, targets.plan, xp.asarray(self.data.plan)[index], self.tolerance)
        return allowed

    def sectors(self, at: Float[Array, "t d"], index: Int[Array, "t k"]) -> Int[Array, "t k"] | None:
        """The sector of each candidate around its target, or None if the search has no sectors."""
        if self.search.sectors == 1:
            return None
        embedded = self.on_sphere and self.turning_ratio is None
        return sector_of(self.search, self.lags(at, index), at if embedded else None, self.tolerance)


def take_probe(probe: Probe, rows: Int[Array, " t"]) -> Probe:
    return Probe(
        probe.points[rows], *(None if part is None else part[rows] for part in (probe.plan, probe.label))
    )


def find(pools: Sequence[Pool], targets: Probe) -> NeighborSets:
    """The distinct neighbourhoods of the targets, as rows of the pools' joined table; -1 is an empty slot."""
    found = [_find_in(pool, targets) for pool in pools]
    if len(pools) == 1:
        return found[0]
    first, member = np.arange(0), found[0].member
    for other in found[1:]:
        first, member = distinct(member * len(other.sets) + other.member)
    return NeighborSets(join(pools, [part.sets[part.member[first]] for part in found]), member)


def join(pools: Sequence[Pool], sets: Sequence[_Rows]) -> _Rows:
    """The pools' neighbours side by side, as rows of their joined table.

    A target with too few neighbours in a required pool gets none at all.
    """
    xp = namespace(sets)
    starts = np.cumsum([0, *(pool.size for pool in pools)]).tolist()
    joined = xp.concatenate(
        [xp.where(s < 0, -1, s + at) for s, at in zip(sets, starts, strict=False)], axis=1
    )
    for pool, neighbors in zip(pools, sets, strict=True):
        if pool.required and pool.search.min_count > 1:
            joined = xp.where(neighbors[:, :1] < 0, -1, joined)
    return joined


def _find_in(pool: Pool, targets: Probe) -> NeighborSets:
    """The distinct neighbourhoods in one pool: by cells where that is proven right, else target by target."""
    if pool.has_own_search:
        return pool.search_on_host(_find_in, targets)
    search, at = pool.search, np.asarray(pool.in_space(targets.points))
    labelled = targets.label is not None and pool.data.label is not None
    by_cell = None
    if search.sectors == 1 and pool.screens is None and not labelled:
        if search.radius is None and search.min_count <= pool.size <= (search.max_count or pool.size):
            return NeighborSets(np.arange(pool.size, dtype=np.int32)[None], np.zeros(len(at), dtype=np.intp))
        if search.max_count and pool.turning_ratio is None:
            radius = search.radius or np.inf
            by_cell = nearest_by_cell(
                pool.tree, pool.marks, at, search.max_count, radius, float(pool.tolerance)
            )
    rest = np.arange(len(at)) if by_cell is None else np.flatnonzero(by_cell.member < 0)
    if by_cell is not None and not rest.size:
        return by_cell
    sets = _query(pool, take_probe(targets, rest), at[rest])
    # Equal sets are found by a hash. If two different sets collide, none are merged.
    first, member = distinct(
        pool.marks.view(np.uint64)[:, 0].take(sets).dot(_hash_multipliers(sets.shape[1]))
    )
    if not np.array_equal(sets[first][member], sets):
        first = member = np.arange(len(sets))
    if by_cell is None:
        return NeighborSets(sets[first], member)
    by_cell.member[rest] = member + len(by_cell.sets)
    return NeighborSets(np.concatenate([by_cell.sets, sets[first]]), by_cell.member)


def _hash_multipliers(width: int) -> np.ndarray:
    return np.random.default_rng(1).integers(0, 2**63, width, dtype=np.uint64) * np.uint64(2) + np.uint64(1)


def _candidates(pool: Pool, at: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The distances and rows of `count` data near each target, in order."""
    distance, index = (part.reshape(len(at), count) for part in pool.tree.query(at, count))
    if pool.turning_ratio is None:
        return distance, index
    # The tree measures plain distances, so a datum that it did not return could be nearer in the ellipse's
    # metric than `bound`. Capping the distances there makes such candidates tie for last.
    bound = distance[:, -1:] / max(pool.turning_ratio, 1) if count < pool.size else np.inf
    distance = np.minimum(np.linalg.norm(pool.lags(at, index), axis=2), bound)
    order = np.argsort(distance, axis=1)
    return np.take_along_axis(distance, order, 1), np.take_along_axis(index, order, 1)


def _query(pool: Pool, targets: Probe, at: np.ndarray) -> np.ndarray:
    """Sorted neighbours of each target, asking the tree for more candidates until they are enough."""
    search, most = pool.search, count_limit(pool.search)
    limit = candidate_limit(search, pool.size)
    count = min(limit, (most or (max(30, search.min_count) if search.radius else limit)) + 2)
    sets = np.full((len(at), min(most or 1, pool.size)), -1, dtype=np.int32)
    waiting = np.arange(len(at))
    while waiting.size:
        unsettled = []
        for rows in np.array_split(waiting, -(-len(waiting) * count // _CANDIDATES_AT_ONCE)):
            distance, index = _candidates(pool, at[rows], count)
            allowed = pool.visible(take_probe(targets, rows), index)
            sector = pool.sectors(at[rows], index)
            ranked, taken, complete = choose(
                search, distance, index, allowed, sector, pool.tolerance, pool.size
            )
            width = int(taken.sum(axis=1).max())
            if width > MAX_NEIGHBORS:
                raise ValueError(
                    Message(
                        f"a neighbourhood holds more than the limit of {MAX_NEIGHBORS:,} data: give ",
                        Option("neighbors"),
                        " a count, or the Search a max_count",
                    )
                )
            if width > sets.shape[1]:
                sets = np.pad(sets, ((0, 0), (0, width - sets.shape[1])), constant_values=-1)
            # As unsigned numbers, the empty slots sort last.
            ordered = np.sort(np.where(taken, ranked, -1).astype(np.uint32), axis=1)[:, : sets.shape[1]]
            sets[rows, : ordered.shape[1]] = ordered.view(np.int32)
            unsettled.append(rows[~complete & (count < limit)])
        waiting = np.concatenate(unsettled)
        count = min(limit, 3 * count)
    return sets
