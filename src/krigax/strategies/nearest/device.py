"""A moving neighbourhood in JAX alone: under a transformation, or as an accelerator's one program."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from krigax.base.typing import Array
from krigax.engine.fields import field_by_field
from krigax.engine.kriging import Predictor
from krigax.engine.observations import Observations, Sites
from krigax.engine.outcome import Outcome
from krigax.engine.solvers.solver import Solver
from krigax.engine.tiles import answer_traced
from krigax.geometry.neighbors.device import Trees
from krigax.geometry.neighbors.host import Pool, Probe
from krigax.geometry.search import count_limit
from krigax.problem.job import Job, neighbors_among
from krigax.runtime.buckets import rows_bucket, width_bucket
from krigax.runtime.execution import PAIR_BYTES, Execution, pairs_at_once, solver_for, tile_bytes, tile_size
from krigax.strategies.strategy import without_datum
from krigax.strategies.wide import DeviceWork, Located


class Searched(NamedTuple):
    """The targets, and what is known of their search."""

    pools: tuple[Pool, ...]
    trees: Trees
    probe: Probe
    sites: Sites
    known: Int[Array, "t m"] | None = None  # the rows that each target would see if all were present


@dataclass(frozen=True)
class SearchAndAnswer:
    """An `engine.fields.Answer`. `room` is the bytes that a step may use, or None for the usual sizes."""

    execution: Execution
    room: int | None = None
    with_datum: bool = False

    def __call__(
        self, predictor: Predictor, table: Observations, present: Bool[Array, " n"] | None, rest: Searched
    ) -> Outcome:
        pairs = pairs_at_once(self.execution) if self.room is None else self.room // PAIR_BYTES
        rows = neighbors_among(rest.pools, rest.probe, rest.known, present, rest.trees, pairs)
        width = width_bucket(rows.shape[1], True)
        rows = jnp.pad(rows, ((0, 0), (0, width - rows.shape[1])), constant_values=-1)
        solver = solver_for(self.execution, width)
        batch = min(self._tile(solver, width, table.values.shape[1]), rows.shape[0])
        predictor = replace(predictor, setting=replace(predictor.setting, solver=solver))
        outcome = answer_traced(predictor, table, rows, rest.sites, batch)
        return outcome if self.with_datum else without_datum(outcome)

    def _tile(self, solver: Solver, width: int, fields: int) -> int:
        usual = tile_size(self.execution, solver, width, traced=True)
        return usual if self.room is None else max(1, min(usual, self.room // tile_bytes(width, fields)))


def device_work(job: Job) -> DeviceWork | None:
    """Return the job as one program, or None if its search sets no count, and so has no fixed shape."""
    if not all(count_limit(pool.search) or pool.size < 2 for pool in job.pools):
        return None
    if any(pool.has_own_search and pool.data.label is not None for pool in job.pools):
        return None  # the host searches the data outside each fold as a pool of their own
    # Only the last pool is padded, so that the rows keep their numbers.
    *others, last = job.pools
    size = last.size if last.size <= (count_limit(last.search) or 1) else rows_bucket(last.size)
    rows = [np.arange(pool.size) for pool in others] + [np.minimum(np.arange(size), last.size - 1)]
    padded, fields = job.take(rows), job.table.values.shape[1]
    arrays = padded.predictor, padded.table, np.arange(padded.size) < job.size, padded.pools
    answer = _AllFields(replace(job.execution, threads=None, chunk_size=None), bool(job.fields_apart))
    return DeviceWork(answer, arrays, 64 * padded.size * (4 + fields), 64 * (job.width + 2 * fields))


@dataclass(frozen=True)
class _AllFields:
    execution: Execution
    apart: bool

    def __call__(
        self,
        room: int,
        arrays: tuple[Predictor, Observations, Bool[Array, " n"], tuple[Pool, ...]],
        targets: Located,
    ) -> Outcome:
        predictor, table, present, pools = arrays
        rest = Searched(pools, None, *targets)
        if not self.apart:
            return SearchAndAnswer(self.execution, room, True)(predictor, table, present, rest)
        width = sum(count_limit(pool.search) or 1 for pool in pools)
        each = len(rest.probe.points) * tile_bytes(width, 1) + 256 * len(present)
        group = max(1, min(table.values.shape[1], room // each))
        return field_by_field(
            SearchAndAnswer(self.execution, room // group), group, predictor, table, present, rest
        )
