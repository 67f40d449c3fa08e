"""Solving a chunk's distinct neighbourhoods, packed into the tiles of one compiled program."""

from __future__ import annotations

from functools import cache

import jax
import numpy as np
from jaxtyping import Int

from krigax.base.typing import Array
from krigax.engine.kriging import Predictor
from krigax.engine.observations import Observations, Sites
from krigax.engine.outcome import Outcome
from krigax.engine.solvers.solver import Solver
from krigax.engine.tiles import answer_tiles
from krigax.geometry.neighbors.cells import NeighborSets
from krigax.geometry.neighbors.slots import pack
from krigax.geometry.search import count_limit
from krigax.problem.job import Job
from krigax.runtime.buckets import pad_rows, slots_bucket, table_bucket, width_bucket, work_bucket
from krigax.runtime.eager import Answers
from krigax.runtime.execution import devices_of, on_cpu, solver_for, steps_of, tile_size, workspace
from krigax.runtime.kernels import compiled, replicate

_TILES_A_CALL = 128


def chunk_size_for(job: Job) -> int:
    """Return the most targets in a chunk, which is fewer for wider neighbourhoods."""
    return max(256, 2**21 // max(32, min(job.width, 512)))


def tile_size_for(job: Job, width: int) -> int:
    """Return how many of the job's systems are solved side by side."""
    size = tile_size(job.execution, solver_for(job.execution, width), width)
    # A costly predictor holds several matrices at once, and they should fit the cache.
    return -(-size // 2) if job.predictor.is_costly and on_cpu(job.execution) else size


class TileSolver:
    """Solves each distinct neighbourhood once, for all the targets that share it.

    `total` is the number of targets in the whole run, which tells how many will share one.
    """

    def __init__(self, job: Job, table: Observations, total: int) -> None:
        self.job, self.total, self.devices = job, total, devices_of(job.execution)
        self.fixed_width = all(count_limit(pool.search) for pool in job.pools)
        # A native function runs a few times faster, but a costly predictor's takes many seconds to compile.
        self.worth_compiling = not job.predictor.is_costly or total > 2000
        self.predictor_with = cache(job.solved_by)
        self.table = replicate(pad_rows(table, table_bucket(len(table.values))), self.devices)

    def __call__(self, neighbors: NeighborSets, sites: Sites, field_of: np.ndarray | None = None) -> Answers:
        """Yield the targets' positions and their outcomes, one compiled call at a time.

        `field_of` gives each set's field, in ascending order, if the fields have their own.
        """
        sets, member = neighbors
        job, execution = self.job, self.job.execution
        if not self.fixed_width:
            sets = np.sort(sets.view(np.uint32), axis=1).view(np.int32)[:, : max(1, (sets >= 0).sum(1).max())]
        width = width_bucket(job.width if self.fixed_width else sets.shape[1], self.fixed_width)
        solver = solver_for(execution, width)
        batch = tile_size_for(job, width)
        slots = slots_bucket(self.total * (16 if job.predictor.is_costly else 1), job.size, width)
        if any(pool.has_own_search for pool in job.pools):
            # Such a search shares its neighbourhoods by a rule of its own, so their crowding is counted.
            slots = slots_bucket(len(member), len(sets), 1) if len(member) < 12 * len(sets) else 32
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

    def _solve(
        self, solver: Solver, rows: np.ndarray, items: np.ndarray, sites: Sites, *fields: np.ndarray
    ) -> tuple[np.ndarray, Outcome]:
        """Run one compiled call, and return the positions of its targets and their outcome."""
        (tiles, batch, width), used = rows.shape, -(-len(items) // rows.shape[1])
        # The spare places of the last tile repeat its last neighbourhood, and so its answers.
        rows.reshape(-1, width)[len(items) : used * batch] = rows.reshape(-1, width)[len(items) - 1]
        items = pad_rows(items, tiles * batch, items[-1]).reshape(tiles, batch, -1).transpose(0, 2, 1).copy()
        each = tiles // len(self.devices)
        counts = np.clip(used - each * np.arange(len(self.devices)), 0, each).astype(np.int32)
        targets = jax.tree.map(lambda column: column.take(items), sites)

        steps = steps_of(self.job.execution, solver) if self.worth_compiling else "large"
        kernel = compiled(_answer_tiles_of_device, self.devices, steps, 2)
        outcome = kernel(
            self.predictor_with(solver), self.table, rows.swapaxes(1, 2), targets, counts, *fields
        )
        return items[:used].ravel(), {k: a[:used].reshape(-1, *a.shape[3:]) for k, a in outcome.items()}


def _answer_tiles_of_device(
    predictor: Predictor,
    table: Observations,
    rows: Array,
    targets: Sites,
    counts: Int[Array, " 1"],
    *fields: Array,
) -> Outcome:
    return answer_tiles(predictor, table, rows, targets, counts[0], *fields)


def _filled_slots(member: np.ndarray, slots: int) -> int:
    """Halve the slots in a row until these groups of targets fill at least half of them."""
    counts = np.bincount(member)
    while slots > 1 and (-(-counts // slots)).sum() * slots > 2 * len(member):
        slots //= 2
    return slots
