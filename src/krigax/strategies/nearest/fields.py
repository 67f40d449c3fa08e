"""A speed-up for fields with their own gaps or models: their neighbourhoods share one program's tiles."""

from __future__ import annotations

from functools import partial

import jax
import numpy as np

from krigax.engine.observations import Observations, Sites
from krigax.geometry.neighbors.cells import NeighborSets
from krigax.geometry.neighbors.host import Probe, find
from krigax.problem.job import Job, gap_patterns
from krigax.runtime.eager import Answers
from krigax.strategies.nearest.tiles import TileSolver, chunk_size_for
from krigax.strategies.strategy import ChunkSolver

# Counted in pairs of a target and a field.
_PAIRS_AT_ONCE = 2**18
_PAIRS_A_CHUNK = 2**21


def fields_in_one_table(job: Job, total: int) -> ChunkSolver:
    """Return a solver that stacks the fields in one table, and searches once for each pattern of gaps."""
    table, count = job.table, job.table.values.shape[1]
    stacked = Observations(
        _repeated(table.sites, count), table.residuals.T.reshape(-1, 1), table.values.T.reshape(-1, 1)
    )
    solve = TileSolver(job, stacked, total)
    patterns = [(fields, ~np.isnan(table.values[:, fields[0]])) for fields in gap_patterns(table.values)]
    pools = [job.holding(held) for _, held in patterns]

    def answer(probe: Probe, sites: Sites) -> Answers:
        size, stored, waiting = len(probe.points), dict[str, np.ndarray](), dict[int, NeighborSets]()

        def solve_waiting() -> None:
            fields = np.array(sorted(waiting), dtype=np.int32)
            found = [waiting.pop(field) for field in fields]
            field_of = np.repeat(fields, [len(neighbors.sets) for neighbors in found])
            for items, outcome in solve(_joined(found), _repeated(sites, len(fields)), field_of):
                for name, array in outcome.items():
                    if name not in stored:
                        stored[name] = np.empty((size, count, *array.shape[1:]), array.dtype)
                    stored[name][items % size, fields[items // size]] = array

        for (fields, held), searched in zip(patterns, pools, strict=True):
            sets, member = find(searched, probe)
            rows = np.flatnonzero(held)[sets]
            for field in fields:
                waiting[field] = NeighborSets(np.where(sets < 0, -1, rows + field * job.size), member)
                if len(waiting) * size >= _PAIRS_AT_ONCE:
                    solve_waiting()
        if waiting:
            solve_waiting()
        flags = stored.pop("status")
        arrays = {name: array[:, :, 0] for name, array in stored.items() if name != "datum"}
        yield (
            np.arange(size),
            arrays | {"status": np.bitwise_or.reduce(flags, axis=1), "field_flags": flags.astype(np.int8)},
        )

    return ChunkSolver(answer, max(256, min(chunk_size_for(job), _PAIRS_A_CHUNK // count)))


def _repeated(sites: Sites, times: int) -> Sites:
    return jax.tree.map(partial(np.tile, reps=times), sites)


def _joined(found: list[NeighborSets]) -> NeighborSets:
    """Return the neighbourhoods of several fields as those of their targets, one field after another."""
    width, starts = max(sets.shape[1] for sets, _ in found), np.cumsum([0, *(len(sets) for sets, _ in found)])
    padded = [np.pad(sets, ((0, 0), (0, width - sets.shape[1])), constant_values=-1) for sets, _ in found]
    members = [member + start for (_, member), start in zip(found, starts, strict=False)]
    return NeighborSets(np.concatenate(padded).astype(np.int32), np.concatenate(members))
