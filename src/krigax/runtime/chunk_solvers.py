"""Answering one chunk of concrete targets, with a moving search or with all the data."""

import itertools
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jaxtyping import Int, PyTree

from krigax.base.arrays import precision
from krigax.base.typing import Array
from krigax.engine.dense.kriging import Factored, answer_dense, try_factorize
from krigax.engine.kriging import Predictor
from krigax.engine.observations import Observations, Sites
from krigax.engine.outcome import Outcome
from krigax.engine.solvers.solver import Solver
from krigax.engine.tiles import answer_tiles
from krigax.geometry.neighbors.cells import NeighborSets
from krigax.geometry.neighbors.device import find_on_device
from krigax.geometry.neighbors.host import Pool, Probe, find
from krigax.geometry.neighbors.slots import pack
from krigax.geometry.search import count_limit
from krigax.runtime.buckets import (
    pad_rows,
    slots_bucket,
    system_bucket,
    table_bucket,
    width_bucket,
    work_bucket,
)
from krigax.runtime.execution import (
    devices_of,
    is_native,
    on_cpu,
    solver_for,
    threads_of,
    tile_size,
    workspace,
)
from krigax.runtime.job import Job
from krigax.runtime.kernels import compiled, replicate, tuned

# Some of a chunk's targets, by position in it, and their outcome.
Answers = Iterator[tuple[np.ndarray, Outcome]]
_TILES_A_CALL = 128
# Up to this size a system is factored in milliseconds, however it is compiled.
SMALL_SYSTEM = 256


class Moving:
    """Searches, then solves each distinct neighbourhood once for all the targets that share it."""

    def __init__(self, job: Job, total: int) -> None:
        self.job, self.total, self.devices = job, total, devices_of(job.execution)
        self.fixed_width = all(count_limit(pool.search) for pool in job.pools)
        # A native function runs a few times faster, but a costly predictor's takes many seconds to compile.
        self.worth_compiling = not job.predictor.is_costly or total > 2000
        self.chunk_size = max(256, 2**20 // max(32, min(job.width, 512)))
        table = self._table()
        self.table = replicate(pad_rows(table, table_bucket(len(table.values))), self.devices)

    def _table(self) -> Observations:
        return self.job.table

    def __call__(self, probe: Probe, sites: Sites) -> Answers:
        return self._answers(*self._search(probe), sites)

    def _answers(
        self, sets: np.ndarray, member: np.ndarray, sites: Sites, field_of: np.ndarray | None = None
    ) -> Answers:
        """`field_of` gives each set's field, in ascending order, if the fields have their own."""
        job, execution = self.job, self.job.execution
        if not self.fixed_width:
            sets = np.sort(sets.view(np.uint32), axis=1).view(np.int32)[:, : max(1, (sets >= 0).sum(1).max())]
        width = width_bucket(job.width if self.fixed_width else sets.shape[1], self.fixed_width)
        solver = solver_for(execution, width)
        batch = tile_size(execution, solver, width)
        shared = sites.label is None and execution.search == "host"
        slots = (
            slots_bucket(self.total * (16 if job.predictor.is_costly else 1), job.size, width)
            if shared
            else 1
        )
        if not on_cpu(execution):
            slots = _filled_slots(member, slots)
        row_bytes = 4 * width + 8 * slots * (8 + self.table.values.shape[1])
        tiles = max(1, min(_TILES_A_CALL, workspace(execution) // (16 * batch * row_bytes)))
        group, items = pack(member, slots)
        if field_of is not None:
            batch = (
                batch
                if on_cpu(execution)
                else work_bucket(len(group) // (4 * len(np.unique(field_of))), batch)
            )
            whole_tiles = pack(field_of[group], batch)[1].ravel()
            group, items = group[whole_tiles], items[whole_tiles]
            tiles = max(1, min(_TILES_A_CALL, workspace(execution) // (16 * batch * row_bytes)))
        if not on_cpu(execution):
            share = work_bucket(-(-len(group) // len(self.devices)), tiles * batch)
            tiles, batch = -(-share // batch), min(batch, share) if field_of is None else batch
        step = tiles * batch * len(self.devices)
        for start in range(0, len(group), step):
            rows = np.full((step, width), -1, dtype=np.int32)
            chosen = group[start : start + step]
            rows[: len(chosen), : sets.shape[1]] = sets.take(chosen, axis=0)
            fields = () if field_of is None else (pad_rows(field_of[chosen[::batch]], step // batch),)
            yield self._solve(
                solver, rows.reshape(-1, batch, width), items[start : start + step], sites, *fields
            )

    def _search(self, probe: Probe) -> NeighborSets:
        return self._search_in(self.job.pools, probe)

    def _search_in(self, pools: tuple[Pool, ...], probe: Probe) -> NeighborSets:
        if self.job.execution.search == "host":
            return find(pools, probe)
        count = len(probe.points)
        with precision("float64"), jax.default_device(self.devices[0]):
            padded = jax.tree.map(
                lambda part: part[np.minimum(np.arange(table_bucket(count)), count - 1)], probe
            )
            return NeighborSets(np.asarray(find_on_device(pools, padded))[:count], np.arange(count))

    def _solve(
        self, solver: Solver, rows: np.ndarray, items: np.ndarray, sites: Sites, *fields: np.ndarray
    ) -> tuple[np.ndarray, Outcome]:
        (tiles, batch, width), used = rows.shape, -(-len(items) // rows.shape[1])
        # The spare places of the last tile repeat its last neighbourhood, and so its answers.
        rows.reshape(-1, width)[len(items) : used * batch] = rows.reshape(-1, width)[len(items) - 1]
        items = pad_rows(items, tiles * batch, items[-1]).reshape(tiles, batch, -1).transpose(0, 2, 1).copy()
        each = tiles // len(self.devices)
        counts = np.clip(used - each * np.arange(len(self.devices)), 0, each).astype(np.int32)
        targets = jax.tree.map(lambda column: column.take(items), sites)

        whole = is_native(self.job.execution, solver) and self.worth_compiling
        kernel = compiled(_answer_own_tiles, self.devices, whole, 2)
        outcome = kernel(self.job.using(solver), self.table, rows, targets, counts, *fields)
        return items[:used].ravel(), {k: a[:used].reshape(-1, *a.shape[3:]) for k, a in outcome.items()}


def _answer_own_tiles(
    predictor: Predictor,
    table: Observations,
    rows: Array,
    targets: Sites,
    counts: Int[Array, " 1"],
    *fields: Array,
) -> Outcome:
    return answer_tiles(predictor, table, rows, targets, counts[0], *fields)


def _filled_slots(member: np.ndarray, slots: int) -> int:
    """No more slots in a row than these groups of targets fill by half."""
    counts = np.bincount(member)
    while slots > 1 and (-(-counts // slots)).sum() * slots > 2 * len(member):
        slots //= 2
    return slots


class Global:
    """Factors once, and answers targets by matrix products."""

    def __init__(self, job: Job, total: int) -> None:
        self.devices, size = devices_of(job.execution), system_bucket(job.size)
        with jax.default_device(self.devices[0]):
            answer, table, prepared = self._prepare(job)
        self.kernel = compiled(answer, self.devices, False, 3)
        self.predictor, self.table, self.prepared = replicate((job.predictor, table, prepared), self.devices)
        self.batch = dense_batch(job, size) * len(self.devices)
        if not on_cpu(job.execution):
            share = -(-total // (threads_of(job.execution) * len(self.devices)))
            self.batch = work_bucket(share, dense_batch(job, size)) * len(self.devices)
        self.chunk_size = self.batch * max(1, 2**22 // (self.batch * size))

    def _prepare(self, job: Job) -> tuple[Callable[..., Outcome], Observations, PyTree]:
        """The kernel's function, and its arguments between the predictor and the targets."""
        return answer_dense, *factored_job(job)

    def __call__(self, probe: Probe, sites: Sites) -> Answers:
        count = len(probe.points)
        for start in range(0, count, self.batch):
            items = np.minimum(np.arange(start, start + self.batch), count - 1)
            yield items, self.kernel(self.predictor, self.table, self.prepared, sites[items])


def factored_job(job: Job) -> tuple[Observations, Factored]:
    """The padded table of a global job, and its system."""
    size = system_bucket(job.size)
    table, rows = pad_rows(job.table, size), pad_rows(np.arange(job.size, dtype=np.int32), size, -1)
    attempt = tuned(try_factorize, (), size <= SMALL_SYSTEM)
    for level in itertools.count():
        factored, too_little = attempt(job.predictor, table, rows, job.probes(), level)
        if not too_little:
            break
    return table, factored


def dense_batch(job: Job, size: int) -> int:
    """Targets in one matrix product. On a CPU, few enough that its working memory is reused, not mapped."""
    if on_cpu(job.execution):
        return max(128, min(1024, 2**19 // size))
    return max(512, min(2**16, workspace(job.execution) // (64 * size)))
