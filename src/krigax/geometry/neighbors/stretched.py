"""Pools whose axes have different units: the model's scales decide what is near.

In a monitoring network, the nearest data in any one measure are a poor choice: they are all of one station,
or all of one date. `StationPool` takes some of each.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cache, cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial import cKDTree

from krigax.base.arrays import namespace, take
from krigax.base.typing import Array
from krigax.geometry.neighbors.cells import NeighborSets
from krigax.geometry.neighbors.host import Pool, Probe, take_probe
from krigax.geometry.path import first_equal
from krigax.geometry.search import Search

# Up to this many folds, the data outside each are searched as a pool of their own.
_MOST_FOLDS = 100
_PAIRS_AT_ONCE = 2**20


@dataclass(frozen=True)
class StretchedPool(Pool):
    """A pool that is searched with each axis multiplied by its `stretch`."""

    _: KW_ONLY
    stretch: Float[Array, " e"]

    @property
    def turning_ratio(self) -> None:
        return None

    def in_space(self, points: Float[Array, "n e"]) -> Float[Array, "n e"]:
        return super().in_space(points * self.stretch[None])


class Slots(NamedTuple):
    """The visits that a neighbourhood takes from its stations, which are ranked by their distance."""

    # A station gives a run of `length` successive visits around the target's time, of which this is one.
    station: Int[np.ndarray, " a"]
    length: Int[np.ndarray, " a"]
    step: Int[np.ndarray, " a"]
    # The first station gives the visits this many away from the middle of its run, for its level and cycle.
    remote: Int[np.ndarray, " r"]
    # A station gives its visit nearest to one of the first station's, which tells how the two differ.
    paired_station: Int[np.ndarray, " b"]
    paired_step: Int[np.ndarray, " b"]


@cache
def slots_for(count: int, at_station: bool) -> Slots:
    """Return up to `count` slots. A station's share falls in inverse proportion to its rank.

    A target at a station takes mostly that station's record, and any other takes more stations. Some slots
    will repeat a visit, which leaves room for the nearest data in space and time.
    """

    def of_size(size: int) -> Slots:
        own, others, stations = (3 * size, size, 3 * size // 2) if at_station else (size, size, 3 * size)
        lengths = [own, *(max(1, others // (rank + 1)) for rank in range(1, stations))]
        visits = [(rank, length, step) for rank, length in enumerate(lengths) for step in range(length)]
        steps = range(1, size * at_station + 1)
        remote = [side * (own // 2 + step * (step + 3) // 2) for step in steps for side in (-1, 1)]
        pairs = [
            (rank, (2 * step + 1) * (own + len(remote)) // (2 * length))
            for rank in range(1, stations)
            if (length := (3 * size // 2 if at_station else size // 2) // rank) > 1
            for step in range(length)
        ]
        (station, run, place), (other, anchor) = np.array(visits).T, np.array(pairs, int).reshape(-1, 2).T
        return Slots(station, run, place, np.array(remote, int), other, anchor)

    size = 1
    while sum(map(len, of_size(size + 1)[2:5])) <= count:
        size += 1
    return of_size(size)


class Records(NamedTuple):
    """A pool's rows, station by station and in the order of time. A station goes by its first position."""

    row: Int[Array, " n"]
    time: Float[Array, " n"]  # from 0 to 1/2
    first: Int[Array, " n"]  # the position of the station's first visit
    last: Int[Array, " n"]
    start: Float[Array, ""]
    span: Float[Array, ""]

    @classmethod
    def of(cls, points: Float[Array, "n e"], present: Bool[Array, " n"] | None = None) -> Records:
        """Return the records of these rows. Those that are not `present` come last."""
        xp, every = namespace(points, present), np.arange(len(points))
        absent = np.zeros((len(points), 1)) if present is None else ~present[:, None]
        columns = xp.concatenate([absent, points], axis=1)
        row = xp.lexsort(columns.T[::-1])
        places, time = xp.asarray(columns)[row, :-1], xp.asarray(points)[row, -1]
        station = xp.concatenate([every[:1], xp.cumsum((places[1:] != places[:-1]).any(axis=1))])
        first, end = (xp.searchsorted(station, station, side) for side in ("left", "right"))
        start, span = time.min(), 2 * xp.where(xp.ptp(time) > 0, xp.ptp(time), 1)
        return cls(row, (time - start) / span, first, end - 1, start, span)

    def chosen(
        self, keys: Float[Array, " n"], slots: Slots, stations: Int[Array, "t k"], times: Float[Array, " t"]
    ) -> Int[Array, "t m"]:
        """Return the rows that fill the slots, for targets at these times with these nearest stations.

        `keys` are `first` + `time`, which ascend.
        """
        xp = namespace(self, stations, times)

        def nearest(station: Array, time: Array) -> Array:
            after = xp.minimum(xp.searchsorted(keys, station + time), self.last[station])
            before = xp.maximum(after - 1, station)
            return xp.where(time - self.time[before] <= self.time[after] - time, before, after)

        time = xp.clip((times - self.start) / self.span, 0, 0.5)[:, None]
        station, middle = stations[:, slots.station], nearest(stations, time)[:, slots.station]
        last, length = self.last[station], slots.length[None]
        begin = middle - (length - (self.time[middle] < time)) // 2
        runs = xp.minimum(xp.maximum(xp.minimum(begin, last - length + 1), station) + slots.step[None], last)
        remote = _wrapped(middle[:, :1] + slots.remote[None], station[:, :1], last[:, :1])
        own = xp.concatenate([runs[:, : slots.length[0]], remote], axis=1)
        paired = nearest(stations[:, slots.paired_station], self.time[own[:, slots.paired_step]])
        return self.row[xp.concatenate([runs, remote, paired], axis=1)]


@dataclass(frozen=True)
class StationPool(StretchedPool):
    """A pool of visits to stations, whose last axis is time.

    A search by a count alone takes the history of the nearest station, the visits of its neighbours at the
    same times, the visits of many stations near the target's time, and then the nearest data that are left.
    """

    @property
    def has_own_search(self) -> bool:
        count = self.search.max_count
        return count is not None and 8 <= count < self.size and self.search == Search(count)

    def search_on_host(self, plain: Callable[[Pool, Probe], NeighborSets], targets: Probe) -> NeighborSets:
        label = None if self.data.label is None else targets.label
        if label is not None and not self.ordered and len(folds := np.unique(label)) <= _MOST_FOLDS:
            sets = np.full((len(label), self._count), -1, np.int32)
            for fold in folds:
                kept, inside = np.flatnonzero(self.data.label != fold), np.flatnonzero(label == fold)
                if kept.size:
                    rest, some = self.take(kept), replace(take_probe(targets, inside), label=None)
                    found, member = plain(rest, some)
                    sets[inside, : found.shape[1]] = np.where(found < 0, -1, kept[found])[member]
            return NeighborSets(sets, np.arange(len(label)))
        records, keys, stations, tree = self._index

        def nearest_stations(places: Array, count: int) -> Array:
            found = tree.query(places, min(count, tree.n))[1].reshape(len(places), -1)
            return stations[found[:, np.minimum(np.arange(count), tree.n - 1)]]

        own, centres = self._centres(records, nearest_stations, targets)
        shared = member = np.arange(len(own))
        if label is None and self.screens is None:
            shared, member = np.unique(
                first_equal(np.column_stack([own, centres.points])), return_inverse=True
            )
        own, centres = own[shared], take_probe(centres, shared)
        near, of_target = plain(self._plain, centres)
        rows = self._joined(records, keys, nearest_stations, own, centres, near[of_target])
        return NeighborSets(np.asarray(rows), member)

    def search_on_device(
        self,
        plain: Callable[[Pool, Probe], Int[Array, "t m"]],
        targets: Probe,
        present: Bool[Array, " n"] | None,
    ) -> Int[Array, "t m"]:
        records = Records.of(jnp.asarray(self.data.points), present)
        places = jnp.asarray(self.space)[records.row, :-1]
        is_station = (records.first == np.arange(self.size)) & (
            True if present is None else present[records.row]
        )

        def nearest_stations(at: Array, count: int) -> Array:
            def of_one(place: Array) -> Array:
                squared = jnp.where(is_station, ((places - place[None]) ** 2).sum(axis=1), jnp.inf)
                found = jax.lax.top_k(-squared, min(count, self.size))[1]
                return found[jnp.minimum(np.arange(count), is_station.sum() - 1)]

            return jax.lax.map(of_one, at, batch_size=max(1, min(at.shape[0], _PAIRS_AT_ONCE // self.size)))

        own, centres = self._centres(records, nearest_stations, targets)
        keys, near = records.first + records.time, plain(self._plain, centres)
        return self._joined(records, keys, nearest_stations, own, centres, near)

    @property
    def _count(self) -> int:
        return self.search.max_count or self.size

    @cached_property
    def _extent(self) -> Float[Array, ""]:
        extent: Array = namespace(self.space).ptp(self.space[:, :-1], axis=0).max()
        return extent

    @cached_property
    def _plain(self) -> StretchedPool:
        """The pool with a search for the nearest data in space and time."""
        given = {item.name: getattr(self, item.name) for item in fields(self)}
        return replace(StretchedPool(**given), search=Search(self._count // 2))

    @cached_property
    def _index(self) -> tuple[Records, Array, np.ndarray, cKDTree]:
        """The records, their keys, the stations, and a tree of their places."""
        records = Records.of(self.data.points)
        stations = np.unique(records.first)
        tree = cKDTree(self.in_space(self.data.points[records.row[stations]])[:, :-1])
        return records, records.first + records.time, stations, tree

    def _centres(
        self, records: Records, nearest_stations: Callable[[Array, int], Array], targets: Probe
    ) -> tuple[Int[Array, " t"], Probe]:
        """Return each target's nearest station, and the point that the rest of its search starts from.

        That is the middle of a cell that is small beside the stations' spacing, so that the nodes of a map
        share a few neighbourhoods.
        """
        xp, at = namespace(self, records, targets), self.in_space(targets.points)[:, :-1]
        two = nearest_stations(at, 2)
        first, second = xp.linalg.norm(take(self.space, records.row[two])[..., :-1] - at[:, None], axis=2).T
        # The cells are measured by the survey's own size, so that the unit of length does not matter.
        unit, apart = xp.where(self._extent > 0, self._extent, 1), first > 0
        size = unit * 2 ** xp.floor(xp.log2(xp.where(apart, second, 1) / (2 * unit)))[:, None]
        middle = (xp.floor(at / size) + 0.5) * size / self.stretch[None, :-1]
        places = xp.where(apart[:, None], middle, targets.points[:, :-1])
        return two[:, 0], replace(targets, points=xp.concatenate([places, targets.points[:, -1:]], axis=1))

    def _joined(
        self,
        records: Records,
        keys: Float[Array, " n"],
        nearest_stations: Callable[[Array, int], Array],
        own: Int[Array, " t"],
        centres: Probe,
        near: Int[Array, "t k"],
    ) -> Int[Array, "t m"]:
        """Return the stations' visits and the `near` data as one sorted set, with -1 for an empty slot."""
        xp, at = namespace(records, own, centres, near), self.in_space(centres.points)
        layouts = [slots_for(self._count, at_station) for at_station in (True, False)]
        others = nearest_stations(at[:, :-1], max(slots.station.max() for slots in layouts) + 2)
        stations = xp.concatenate([own[:, None], others], axis=1)
        seen = self.visible(centres, records.row[stations]) | self.visible(
            centres, records.row[records.last[stations]]
        )
        is_again = (stations == own[:, None]) & (np.arange(stations.shape[1]) > 0)[None]
        stations = xp.take_along_axis(stations, xp.argsort(~seen | is_again, axis=1, stable=True), 1)
        at_station = (take(self.data.points, records.row[stations[:, 0]]) == centres.points)[:, :-1].all(
            axis=1
        )
        either = (records.chosen(keys, slots, stations, centres.points[:, -1]) for slots in layouts)
        visits = xp.where(at_station[:, None], *(_widened(rows, self._count) for rows in either))
        distance = xp.where(near < 0, np.inf, xp.linalg.norm(self.lags(at, near), axis=2))
        near = xp.take_along_axis(near, xp.argsort(distance, axis=1, stable=True), 1)
        rows = xp.concatenate([xp.where(self.visible(centres, visits), visits, -1), near], axis=1)
        return _first_distinct(rows, self._count)


def _widened(rows: Int[Array, "t k"], count: int) -> Int[Array, "t count"]:
    wide: Array = namespace(rows).pad(rows, ((0, 0), (0, count - rows.shape[1])), "edge")
    return wide


def _wrapped(position: Array, first: Array, last: Array) -> Array:
    """Return the positions, with those past an end of their station's record wrapped round to the other."""
    return first + (position - first) % (last - first + 1)


def _first_distinct(rows: Int[Array, "t k"], count: int) -> Int[Array, "t count"]:
    """Return the first `count` different rows of each target in ascending order, and then -1."""
    xp, width = namespace(rows), rows.shape[1]
    order = xp.argsort(rows, axis=1, stable=True)
    ordered = xp.take_along_axis(rows, order, 1)
    place = xp.where(xp.diff(ordered, axis=1, prepend=-1) > 0, order, width)
    last = xp.minimum(xp.sort(place, axis=1)[:, count - 1 : count], width - 1)
    # As unsigned numbers, the empty slots sort last.
    kept: Array = xp.sort(xp.where(place <= last, ordered, -1).astype(np.uint32), axis=1)
    return kept[:, :count].astype(np.int32)


for _kind in (StretchedPool, StationPool):
    jax.tree_util.register_dataclass(
        _kind,
        data_fields=["data", "tolerance", "screens", "stretch"],
        meta_fields=["search", "on_sphere", "required", "ordered"],
    )
