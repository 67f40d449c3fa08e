"""Each target sees the neighbours that a search finds, and each distinct neighbourhood is solved once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import numpy as np

from krigax.base.arrays import is_traced
from krigax.engine.observations import Sites
from krigax.engine.outcome import Outcome
from krigax.engine.thesing.rules import Rule
from krigax.geometry.neighbors.device import Trees, trees_of
from krigax.geometry.neighbors.host import Probe, find, take_probe
from krigax.geometry.search import MAX_NEIGHBORS
from krigax.problem.fields import by_gaps, pose_fields
from krigax.problem.job import Job
from krigax.problem.pose import Problem
from krigax.runtime.execution import searches_on_device, threads_of
from krigax.runtime.targets import Targets
from krigax.strategies.nearest.device import SearchAndAnswer, Searched, device_work
from krigax.strategies.nearest.fields import fields_in_one_table
from krigax.strategies.nearest.tiles import TileSolver, chunk_size_for, tile_size_for
from krigax.strategies.strategy import ChunkSolver, Strategy, Systems
from krigax.strategies.wide import DeviceWork

# This many fields with the same gaps gain more from sharing their weights than from sharing a program.
_WORTH_A_JOB = 4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Nearest(Strategy):
    """The strategy of kriging in a moving neighbourhood."""

    trees: Trees = None  # for a search in JAX, once they are prepared

    @classmethod
    def shared_parts(cls, problem: Problem, fields: np.ndarray) -> list[Problem]:
        rare = [alike for alike in by_gaps(problem, fields) if len(alike) < _WORTH_A_JOB]
        return [pose_fields(problem, np.concatenate(rare))] if len(rare) > 1 else []

    @property
    def systems(self) -> Systems:
        job, width = self.job, min(self.job.width, MAX_NEIGHBORS)
        tile = tile_size_for(job, width)
        return Systems(
            None, width, threads_of(job.execution) * width * (4 * tile * width + 2 * chunk_size_for(job))
        )

    @property
    def runs_in_one_pass(self) -> bool:
        return not isinstance(self.job.predictor, Rule)

    def prepared(self) -> Nearest:
        """Build the search trees. The pools keep those of the host, once they have searched for a point."""
        pools = self.job.pools
        if not is_traced(pools):
            find(pools, take_probe(pools[0].data, np.arange(1)))
        return Nearest(self.job, self.trees or trees_of(pools))

    def for_nodes(self, rows_of: Callable[[Job], list[np.ndarray]]) -> Nearest:
        return Nearest(self.job.take(rows_of(self.job)))

    def device_work(self) -> DeviceWork | None:
        return device_work(self.job) if searches_on_device(self.job.execution) else None

    def chunk_solver(self, total: int) -> ChunkSolver:
        job = self.job
        if job.fields_apart:
            return fields_in_one_table(job, total)
        solve = TileSolver(job, job.table, total)
        return ChunkSolver(lambda probe, sites: solve(find(job.pools, probe), sites), chunk_size_for(job))

    def traced(self, probe: Probe, sites: Sites) -> Outcome:
        job = self.job
        rest = Searched(
            job.pools, self.trees or trees_of(job.pools), probe, sites, job.known_neighbors(probe)
        )
        return self._for_every_field(SearchAndAnswer(job.execution), rest, len(probe.points) * job.width**2)

    def run(self, targets: Targets, progress: bool | None = False, total: int | None = None) -> Outcome:
        """Return the outcome at every target.

        Under Thesing's rules, a target on a datum reports the structure that the other data suggest.
        """
        job = self.job
        plain = not (job.is_traced or is_traced(targets.places, targets.covariates))
        if self.runs_in_one_pass or not plain or targets.label is not None:
            return super().run(targets, progress, total)
        numbered = Nearest(job.labelled(np.arange(job.size, dtype=np.int32)))
        solver = numbered.solver_for(total or targets.size)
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
