"""Each target blends the answers of the few overlapping patches that cover it, so the map has no seams."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int, PyTree

from krigax.base.arrays import cast, is_traced, namespace
from krigax.base.typing import Array
from krigax.engine.batching import pointwise
from krigax.engine.kriging import Kriging, Predictor
from krigax.engine.observations import Observations, Sites
from krigax.engine.outcome import Outcome
from krigax.engine.patches import (
    PatchPredictor,
    PatchTable,
    Visits,
    answer_visits,
    for_patches,
    summarize_patches,
)
from krigax.geometry.neighbors.host import Probe
from krigax.geometry.neighbors.slots import compact_blocks
from krigax.geometry.patches.host import PATCH_SIZE, Balls, Box, Layout
from krigax.models.per_field import stack
from krigax.runtime.buckets import pad_rows, rows_bucket, system_bucket, table_bucket, work_bucket
from krigax.runtime.eager import Answers, chunk_length
from krigax.runtime.execution import (
    PAIR_BYTES,
    devices_of,
    members_at_once,
    on_cpu,
    patches_at_once,
    threads_of,
    tile_bytes,
    workspace,
)
from krigax.runtime.kernels import compiled, replicate
from krigax.runtime.threads import in_threads
from krigax.strategies.folds import fold_by_fold
from krigax.strategies.nearest.strategy import Nearest
from krigax.strategies.patches.cover import Cover, traced_visits, visits_on_device, visits_on_host
from krigax.strategies.strategy import ChunkSolver, HeldOut, Strategy, Systems
from krigax.strategies.wide import DeviceWork, Located

# The targets in one visit to a patch.
_SLOTS = 128
# The targets that a compiled call has room for, with one field. Each size is a program, so there are few.
_SMALL_ROOM, _LARGE_ROOM = 2**12, 2**15
_TARGETS_A_PATCH = 32
_SUMMARIES_A_CALL = 64


class _Call(NamedTuple):
    """The arguments of one compiled call on one device, padded to its room."""

    patches: PatchTable
    visits: Visits
    targets: Sites
    used: Int[Array, ""]  # how many of the targets are not padding


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Patches(Strategy):
    """The strategy of kriging in overlapping patches. It does not use the searches of the job's pools.

    A patch's factor would take 6 kB for each datum, so only its summary is kept, and each call factors the
    patches that it visits.
    """

    whole: PatchTable | None = None  # every patch, once they are prepared

    @cached_property
    def cover(self) -> Cover:
        return Cover.of(self.job)

    @cached_property
    def on_host(self) -> tuple[Box, Layout]:
        return self.cover.on_host()

    @property
    def systems(self) -> Systems:
        job, width = self.job, self.cover.width
        count = None if is_traced(self.cover) else len(self.on_host[1].balls.radius)
        entries = 8 * width * (count or 0) + threads_of(job.execution) * (16 * width**2 + 32 * _LARGE_ROOM)
        if not on_cpu(job.execution):
            entries += threads_of(job.execution) * workspace(job.execution) // 8
        return Systems(count, min(width, job.size), entries)

    def prepared(self) -> Patches:
        job = self.job
        if self.whole is not None or is_traced(self.cover):
            return self
        patches = self._table(np.arange(len(self.on_host[1].balls.radius)))
        if isinstance(job.predictor, PatchPredictor) and not job.is_traced:
            patches = patches._replace(summaries=self._summaries(job.predictor, patches.rows))
        if len(patches.rows) > 1:  # so that similar surveys have pytrees of one shape
            patches = _with_room(patches, system_bucket(len(patches.rows)))
        prepared = self.with_job(job)
        object.__setattr__(prepared, "whole", patches)
        return prepared

    def device_work(self) -> DeviceWork | None:
        job, width = self.job, self.cover.width
        if on_cpu(job.execution):
            return None
        count, labels = len(self.on_host[1].balls.radius), self._labels if self._is_labelled else None
        patches = _with_room(self._table(np.arange(count)), _patch_room(count))
        table = replace(job.table, sites=replace(job.table.sites, label=labels))
        arrays = for_patches(job.predictor), pad_rows(table, rows_bucket(job.size)), cast(patches, job.dtype)
        # If the patches are too many to prepare in advance, the steps prepare them.
        held = min(len(patches.rows) * tile_bytes(width, width), workspace(job.execution) // 2)
        return DeviceWork(_answer_on_device, arrays, held, 1024 + 64 * job.table.values.shape[1])

    def chunk_solver(self, total: int) -> ChunkSolver:
        job, devices = self.job, devices_of(self.job.execution)
        most = max(1024, _LARGE_ROOM // job.table.values.shape[1])
        share = -(-min(total, chunk_length(total, most, job.execution)) // len(devices))
        room = work_bucket(most, _SMALL_ROOM if share <= _SMALL_ROOM else _LARGE_ROOM)
        # The predictor is many small numbers, which cost less to send with each call than to place.
        # So is the table, if there will be only one call.
        table = self._padded_table if total <= _SMALL_ROOM else replicate(self._padded_table, devices)
        shared = for_patches(job.predictor), table
        kernel = compiled(_answer_call, devices, "small", 2)

        def answer_group(group: list[tuple[np.ndarray, _Call]]) -> Answers:
            spread = [group[device % len(group)][1] for device in range(len(devices))]
            stacked = stack(spread) if len(spread) > 1 else jax.tree.map(itemgetter(None), spread[0])
            outcome = kernel(*shared, stacked)
            for device, (items, _) in enumerate(group):
                yield items, {name: array[device, : len(items)] for name, array in outcome.items()}

        def answer(probe: Probe, sites: Sites) -> Answers:
            count = len(probe.points)
            calls = self._calls(probe, sites, np.arange(count), room, max(len(devices), -(-count // room)))
            while group := list(itertools.islice(calls, len(devices))):
                yield from answer_group(group)

        return ChunkSolver(answer, most)

    def traced(self, probe: Probe, sites: Sites) -> Outcome:
        job, whole, known = self.job, self.whole, None
        if not is_traced(self.cover, whole, probe, sites):
            box, layout = self.on_host
            visited, known = visits_on_host(layout, box(probe.points), _slots(len(probe.points), probe.label))
            whole = self._table(visited)
        elif whole is None and not is_traced(self.cover):
            whole = self._table(np.arange(len(self.on_host[1].balls.radius)))
        plan = self.cover, whole, known, None if probe.label is None else self._labels
        sites = replace(sites, label=probe.label)
        # A layout in JAX has room for a patch for each datum, and a target has room for a dozen patches.
        count, width = len(probe.points), self.cover.width
        visits = count // _SLOTS + 1 if job.size <= PATCH_SIZE else 12 * count // _SLOTS + 2 * job.size
        entries = count * width + 2 * width**2 * min(visits, self.cover.at_once)
        if job.fields_apart is False:
            answer = pointwise(_of_shared, members_at_once(job.execution, entries))
            return answer((job.predictor, job.table, job.present, plan), sites)
        return self._for_every_field(_of_one_field, (plan, sites), entries)

    def held_out(self, hidden: HeldOut, progress: bool | None) -> Outcome:
        if hidden.by_site and isinstance(self.job.predictor, Kriging):
            # A lone hidden datum is settled by its neighbours, which cost far less than its patches.
            return Nearest(self.job).held_out(hidden, progress)
        return fold_by_fold(self, hidden, None, progress)

    @cached_property
    def _padded_table(self) -> Observations:
        return pad_rows(self.job.table, table_bucket(self.job.size))

    @property
    def _is_labelled(self) -> bool:
        return self.job.pools[0].data.label is not None

    @property
    def _labels(self) -> Int[Array, " n"]:
        parts = [pool.data.label for pool in self.job.pools]
        return namespace(parts).concatenate(parts)

    def _table(self, chosen: Int[np.ndarray, " k"]) -> PatchTable:
        """Return the chosen patches of the host's layout."""
        box, layout = self.on_host
        if self.whole is not None:
            return PatchTable(box, *jax.tree.map(itemgetter(chosen), self.whole[1:]))
        balls = Balls(*(part[chosen] for part in layout.balls))
        return PatchTable(box, balls, self.cover.widened(layout.members(balls)))

    def _summaries(self, predictor: PatchPredictor, rows: Int[Array, "patches m"]) -> PyTree:
        """Return the predictor's summary of each patch, computed in threads."""
        execution = self.job.execution
        devices, at_once = devices_of(execution)[:1], patches_at_once(execution, rows.shape[1])
        if at_once == 1:
            kernel, room = compiled(_summarize_in_turn, devices, "small"), _SUMMARIES_A_CALL
        else:
            kernel = compiled(_summarize_side_by_side, devices, "large")
            room = min(_patch_room(len(rows)), at_once)
        shared = replicate((predictor, self._padded_table), devices)

        def summarize(start: int) -> PyTree:
            return kernel(*shared, pad_rows(rows[start : start + room], room, -1))

        parts = in_threads(summarize, range(0, len(rows), room), threads_of(execution), False)
        return jax.tree.map(lambda *arrays: np.concatenate(arrays)[: len(rows)], *parts)

    def _calls(
        self, probe: Probe, sites: Sites, items: Int[np.ndarray, " t"], room: int, parts: int
    ) -> Iterator[tuple[np.ndarray, _Call]]:
        """Yield the calls for these targets, in this many compact `parts`, or more if they overflow."""
        for block in _compact_parts(probe.points, items, parts):
            call = self._call(probe, sites, block, room)
            if isinstance(call, _Call):
                yield block, call
            else:
                yield from self._calls(probe, sites, block, room, math.ceil(1.2 * call))

    def _call(self, probe: Probe, sites: Sites, items: Int[np.ndarray, " t"], room: int) -> _Call | float:
        """Return the call for these targets; if they overflow, how many times its room they need."""
        box, layout = self.on_host
        # NumPy works along columns much faster than along rows of two or three numbers.
        points = box(probe.points.T.take(items, axis=1).T)
        visited, visits = visits_on_host(layout, points, _slots(_SLOTS, probe.label))
        most_patches = room // _TARGETS_A_PATCH
        most_visits = most_patches + 4 * room // _SLOTS
        needed = len(visited if probe.label is None else visits.patch)
        excess = max(len(items) / room, needed / most_patches, len(visits.patch) / most_visits)
        if excess > 1:
            return excess
        patches = self._table(visited)
        if probe.label is not None:
            patches, visits = self._hiding(patches, visits, probe.label[items])
        targets = jax.tree.map(lambda column: pad_rows(column[items], room), sites)
        call = _Call(
            _with_room(patches, most_patches),
            pad_rows(visits, most_visits, -1),
            targets,
            np.array(len(items), np.int32),
        )
        return cast(call, self.job.dtype)

    def _hiding(
        self, patches: PatchTable, visits: Visits, label: Int[Array, " t"]
    ) -> tuple[PatchTable, Visits]:
        """Return a patch for each visit, without the rows that have its target's label.

        Cross-validation can then use the same compiled program as prediction.
        """
        balls, rows = jax.tree.map(itemgetter(visits.patch), (patches.balls, patches.rows))
        rows = np.where(self._labels[rows] == label[visits.targets], -1, rows)
        targets = np.pad(visits.targets, ((0, 0), (0, _SLOTS - 1)), constant_values=-1)
        return PatchTable(patches.box, balls, rows), Visits(np.arange(len(rows), dtype=np.int32), targets)


def _compact_parts(
    points: Float[Array, "n d"], items: Int[np.ndarray, " t"], parts: int
) -> list[Int[np.ndarray, " _"]]:
    """Return these of the points, divided into so many groups of nearby ones."""
    if min(parts, len(items)) == 1:
        return [items]
    numbered = np.column_stack([points.take(items, axis=0), items])
    blocks = compact_blocks(numbered, points.shape[1], -(-len(items) // parts))
    return [block[:, -1].astype(np.intp) for block in blocks]


def _slots(targets: int, label: Int[Array, " t"] | None) -> int:
    """Return the number of targets in a visit. A labelled target needs a visit to itself."""
    return min(_SLOTS, targets) if label is None else 1


def _patch_room(count: int) -> int:
    """Return the padded count of patches in a wide program, which works on the spare ones too."""
    return next((room for room in (1, 4, 16) if room >= count), system_bucket(count))


def _with_room(patches: PatchTable, room: int) -> PatchTable:
    """Return the table padded to `room` patches."""
    balls, rows = pad_rows((patches.balls, patches.rows), room, -1)
    return PatchTable(patches.box, balls, rows, pad_rows(patches.summaries, room))


_summarize_in_turn = partial(summarize_patches, side_by_side=False)
_summarize_side_by_side = partial(summarize_patches, side_by_side=True)


def _answer_on_device(
    room: int, arrays: tuple[PatchPredictor, Observations, PatchTable], targets: Located
) -> Outcome:
    """Find the patches of the targets and answer them, in steps of at most `room` bytes."""
    (predictor, table, patches), (probe, sites) = arrays, targets
    slots, width = _slots(len(probe.points), probe.label), patches.rows.shape[1]
    visits = visits_on_device(patches, probe.points, slots, room // PAIR_BYTES)
    at_once = max(2, room // tile_bytes(width, slots))
    return answer_visits(predictor, table, patches, visits, replace(sites, label=probe.label), None, at_once)


def _answer_call(predictor: PatchPredictor, table: Observations, calls: _Call) -> Outcome:
    """Answer one device's call, which arrives as a stack of one."""
    outcome = answer_visits(predictor, table, *jax.tree.map(itemgetter(0), calls))
    return jax.tree.map(itemgetter(None), outcome)


# The cover, any patches and visits that are known, and the rows' labels if the targets have some.
_Plan: TypeAlias = tuple[Cover, PatchTable | None, Visits | None, Int[Array, " n"] | None]


@jax.jit
def _of_one_field(
    predictor: Predictor, table: Observations, present: Bool[Array, " n"] | None, rest: tuple[_Plan, Sites]
) -> Outcome:
    """Return the blended outcome at the targets. This is an `engine.fields.Answer`."""
    (cover, whole, known, labels), sites = rest
    points = lax.stop_gradient(jnp.stack(sites.position, axis=1))
    patches, visits = traced_visits(cover, present, whole, known, points, _slots(len(points), sites.label))
    table = replace(table, sites=replace(table.sites, label=labels))
    return answer_visits(for_patches(predictor), table, patches, visits, sites, None, cover.at_once)


def _of_shared(
    shared: tuple[Predictor, Observations, Bool[Array, " n"] | None, _Plan], sites: Sites
) -> Outcome:
    return _of_one_field(*shared[:3], (shared[3], sites))
