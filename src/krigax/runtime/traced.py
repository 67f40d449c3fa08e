"""Whole runs as single JAX programs, each an `engine.fields.Answer`."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
from jaxtyping import Bool, Int

from krigax.base.typing import Array, Tree
from krigax.engine.dense.kriging import answer_dense_traced, factorize
from krigax.engine.fields import Answer, answer_fields
from krigax.engine.kriging import Kriging, Predictor
from krigax.engine.observations import Observations, Sites
from krigax.engine.outcome import Outcome
from krigax.engine.tiles import answer_traced
from krigax.geometry.neighbors.host import Pool, Probe
from krigax.runtime.buckets import width_bucket
from krigax.runtime.execution import Execution, members_at_once, solver_for, tile_size
from krigax.runtime.job import Job, neighbors_among


def rows_of(table: Observations, present: Bool[Array, " n"] | None) -> Array:
    rows = jnp.arange(len(table.values), dtype=jnp.int32)
    return rows if present is None else jnp.where(present, rows, -1)


def without_datum(outcome: Outcome) -> Outcome:
    return {name: array for name, array in outcome.items() if name != "datum"}


@dataclass(frozen=True)
class FromAll:
    batch: int

    def __call__(
        self,
        kriging: Kriging,
        table: Observations,
        present: Bool[Array, " n"] | None,
        rest: tuple[Sites, Sites],
    ) -> Outcome:
        probes, targets = rest
        factored = factorize(kriging, table, rows_of(table, present), probes)
        return without_datum(answer_dense_traced(kriging, table, factored, targets, self.batch))


@dataclass(frozen=True)
class FromNeighbors:
    execution: Execution

    def __call__(
        self,
        predictor: Predictor,
        table: Observations,
        present: Bool[Array, " n"] | None,
        rest: tuple[tuple[Pool, ...], Probe, Int[Array, "t m"] | None, Sites],
    ) -> Outcome:
        pools, probe, known, targets = rest
        rows = neighbors_among(pools, probe, known, present)
        width = width_bucket(rows.shape[1], True)
        rows = jnp.pad(rows, ((0, 0), (0, width - rows.shape[1])), constant_values=-1)
        solver = solver_for(self.execution, width)
        batch = min(tile_size(self.execution, solver, width, traced=True), len(rows))
        predictor = replace(predictor, setting=replace(predictor.setting, solver=solver))
        return without_datum(answer_traced(predictor, table, rows, targets, batch))


def answer_job(job: Job, answer: Answer[Tree], rest: Tree, entries: int) -> Outcome:
    """`entries` is the size of the largest arrays that one field works on."""
    problem = job.kriging, job.table, job.present, rest
    return answer_fields(answer, job.fields_apart, members_at_once(job.execution, entries), *problem)
