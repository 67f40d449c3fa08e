"""Each target sees the neighbours that a search finds, and each distinct neighbourhood is solved once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from krigax.base.arrays import is_traced
from krigax.base.typing import Array
from krigax.engine.kriging import Predictor
from krigax.engine.observations import Observations, Sites
from krigax.engine.outcome import Outcome
from krigax.engine.thesing.rules import Rule
from krigax.engine.tiles import answer_traced
from krigax.geometry.neighbors.host import Pool, Probe, find, take_probe
from krigax.geometry.search import MAX_NEIGHBORS
from krigax.problem.fields import by_gaps, pose_fields
from krigax.problem.job import Job, neighbors_among
from krigax.problem.pose import Problem
from krigax.runtime.buckets import width_bucket
from krigax.runtime.execution import Execution, solver_for, threads_of, tile_size
from krigax.runtime.targets import Targets
from krigax.strategies.nearest.fields import side_by_side
from krigax.strategies.nearest.tiles import TileSolver, chunk_size_for, search
from krigax.strategies.strategy import ChunkSolver, Strategy, Systems, without_datum

# This many fields with the same gaps gain more from sharing their weights than from sharing a program.
_WORTH_A_JOB = 4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Nearest(Strategy):
    """The strategy of kriging in a moving neighbourhood."""

    @classmethod
    def shared_parts(cls, problem: Problem, fields: np.ndarray) -> list[Problem]:
        rare = [alike for alike in by_gaps(problem, fields) if len(alike) < _WORTH_A_JOB]
        return [pose_fields(problem, np.concatenate(rare))] if len(rare) > 1 else []

    @property
    def systems(self) -> Systems:
        job, width = self.job, min(self.job.width, MAX_NEIGHBORS)
        tile = tile_size(job.execution, solver_for(job.execution, width), width)
        return Systems(
            None, width, threads_of(job.execution) * width * (4 * tile * width + 2 * chunk_size_for(job))
        )

    def prepared(self) -> Nearest:
        """Build the search trees, which the pools then keep, by searching for one point."""
        if not is_traced(self.job.pools):
            find(self.job.pools, take_probe(self.job.pools[0].data, np.arange(1)))
        return self

    def for_nodes(self, rows_of: Callable[[Job], list[np.ndarray]]) -> Nearest:
        return Nearest(self.job.take(rows_of(self.job)))

    def chunk_solver(self, total: int) -> ChunkSolver:
        job = self.job
        if job.fields_apart:
            return side_by_side(job, total)
        solve = TileSolver(job, job.table, total)
        return ChunkSolver(
            lambda probe, sites: solve(search(job, job.pools, probe), sites), chunk_size_for(job)
        )

    def traced(self, probe: Probe, sites: Sites) -> Outcome:
        job = self.job
        rest = job.pools, probe, job.known_neighbors(probe), sites
        return self._for_every_field(_SearchAndAnswer(job.execution), rest, len(probe.points) * job.width**2)

    def run(self, targets: Targets, progress: bool | None = False, total: int | None = None) -> Outcome:
        """Return the outcome at every target.

        Under Thesing's rules, a target on a datum reports the structure that the other data suggest.
        """
        job = self.job
        plain = not (job.is_traced or is_traced(targets.places, targets.covariates))
        if not (plain and isinstance(job.predictor, Rule) and targets.label is None):
            return super().run(targets, progress, total)
        numbered = Nearest(job.labelled(np.arange(job.size, dtype=np.int32)))
        solver = numbered.chunk_solver(total or targets.size)
        outcome = numbered.run_chunks(solver, targets, progress, keep_datum=True)
        datum = outcome.pop("datum")
        if (on_datum := np.flatnonzero(datum >= 0)).size:
            without = numbered.run_chunks(
                solver, replace(targets.picked(on_datum), label=datum[on_datum]), False
            )
            found = without["order"][:, 0] >= 0
            for name in ("order", "structure"):
                outcome[name][on_datum[found]] = without[name][found]
        return outcome


@dataclass(frozen=True)
class _SearchAndAnswer:
    """An `engine.fields.Answer`, given the pools, the probe, any known neighbours, and the targets."""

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
