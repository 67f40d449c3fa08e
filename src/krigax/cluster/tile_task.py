"""What a Dask task is given to krige one tile, and how it does so."""

from dataclasses import replace
from functools import partial
from threading import Lock
from weakref import WeakKeyDictionary

import jax
import numpy as np

from krigax.base.arrays import precision
from krigax.base.checks import as_floats
from krigax.base.typing import Tree
from krigax.cluster.tile_rows import needed_rows
from krigax.engine.fields import one_field
from krigax.engine.kriging import Kriging
from krigax.engine.outcome import Outcome
from krigax.engine.solvers.solver import Solver
from krigax.engine.tiles import answer_traced
from krigax.geometry.grid import Grid
from krigax.methods.predict import answer
from krigax.problem.pose import Problem
from krigax.problem.samples import Sample
from krigax.problem.targets import Layer, check_targets
from krigax.results.fields import in_field_order
from krigax.results.provenance import record
from krigax.results.reporting import to_result
from krigax.runtime.job import Job
from krigax.runtime.run import ChunkSolver, chunk_solver_for, run_chunks
from krigax.runtime.targets import Targets

# A global system is factored once in each process, and let go with the run.
_FACTORED: WeakKeyDictionary["TileTask", dict[int, ChunkSolver]] = WeakKeyDictionary()
_FACTORING = Lock()
# Entries of the matrices that are kept, when fields have systems of their own.
_MOST_FACTORED = 2**24


class TileTask:
    """A run's jobs, with all their rows or some. Not a dataclass, which Dask would take apart."""

    def __init__(self, problem: Problem, jobs: list[Job], total: int) -> None:
        """`total` is the number of the run's nodes that these rows stand for."""
        self.jobs, self.total = jobs, total
        self.problem = _without_data(problem)

    def for_nodes(self, nodes: Grid) -> "TileTask":
        """The task with only the rows that these nodes can need."""
        needed: dict[int, list[np.ndarray]] = {}
        for job in self.jobs:
            # The jobs of fields with the same rows have the same pools.
            if not job.needs_every_row and id(job.pools) not in needed:
                needed[id(job.pools)] = needed_rows(job, nodes)
        jobs = [job if job.needs_every_row else job.take(needed[id(job.pools)]) for job in self.jobs]
        size, whole = (sum(job.size for job in own) for own in (jobs, self.jobs))
        if size == whole:
            return self
        # The nodes to a datum choose the compiled program, so every tile keeps the run's ratio.
        return TileTask(self.problem, jobs, -(-self.total * size // whole))

    def targets(self, nodes: Grid, mask: "Layer | None", covariates: "Layer | None") -> tuple[Targets, int]:
        """The checked targets, and how many are masked for want of a covariate, which is not warned of."""
        if covariates is None:
            return check_targets(self.problem, nodes, None, mask), 0
        covariates = as_floats("target_covariates", covariates)
        unknown = np.isnan(covariates)
        targets = check_targets(self.problem, nodes, np.where(unknown, 0, covariates), mask)
        wanted = np.ones(nodes.size, dtype=bool) if targets.wanted is None else targets.wanted
        lacking = wanted & unknown.reshape(nodes.size, -1).any(axis=1)
        return replace(targets, wanted=wanted & ~lacking), int(lacking.sum())

    def krige(self, nodes: Grid, mask: "Layer | None", covariates: "Layer | None") -> dict[str, np.ndarray]:
        """The variables of the result at these nodes."""
        with precision(self.jobs[0].dtype):
            targets = self.targets(nodes, mask, covariates)[0]
            outcomes = [
                self._from_all(number, targets) if job.is_global else answer(job, targets, self.total, False)
                for number, job in enumerate(self.jobs)
            ]
            return self._layers(outcomes, nodes)

    def blank(self) -> dict[str, np.ndarray]:
        """The variables of the result at one node, as zeros: traced for their types, and not computed."""
        job = next((job for job in self.jobs if job.predictor.setting.coefficients), self.jobs[0])
        node = Grid(*job.placement.origin)
        sites = job.sites(job.placement.probe(node.points()), job.covariate_centre[None])
        trace = partial(answer_traced, rows=np.zeros((1, 16), dtype=np.int32), targets=sites, batch=1)
        predictor, table = job.using(Solver("plain")), job.table
        with precision(job.dtype):
            if job.fields is not None and isinstance(predictor, Kriging):
                predictor, table, _ = one_field(predictor, table, None, np.array(0))
            kinds = jax.eval_shape(trace, predictor, table)
        zeros: Outcome = {
            name: np.zeros(kind.shape, kind.dtype) for name, kind in kinds.items() if name != "datum"
        }
        return self._layers([zeros] * len(self.jobs), node)

    def _from_all(self, number: int, targets: Targets) -> Outcome:
        job = self.jobs[number]
        with _FACTORING:
            kept = _FACTORED.setdefault(self, {})
            chunk_solver = kept.get(number) or chunk_solver_for(job, self.total)
            if sum(self.jobs[other].size ** 2 for other in kept) < _MOST_FACTORED:
                kept[number] = chunk_solver
        outcome = run_chunks(job, chunk_solver, targets, False, False)
        if "coefficients" in outcome and not np.isfinite(outcome["estimate"]).any():
            # The drift's coefficients hold for the whole map, its masked tiles too.
            anywhere = Targets(targets.coords(np.arange(1)), job.covariate_centre[None])
            outcome["coefficients"][:] = run_chunks(job, chunk_solver, anywhere, False, False)["coefficients"]
        return outcome

    def _layers(self, outcomes: list[Outcome], nodes: Grid) -> dict[str, np.ndarray]:
        outcome = in_field_order(self.problem, self.jobs, outcomes)
        names = self.jobs[0].predictor.coefficient_names
        result = to_result(self.problem, outcome, nodes.shape, names, record(self.problem, nodes))
        return {str(name): layer.to_numpy() for name, layer in result._dataset().data_vars.items()}


def _without_data(problem: Problem) -> Problem:
    """Checking targets and shaping a result read the problem's settings and shapes, but none of its rows."""
    job = problem.job.take([np.arange(0)] * len(problem.job.pools))
    samples = [replace(own, given=replace(own.given, boundary_covariates=None)) for own in problem.samples]
    samples = [replace(Sample(**_emptied(vars(own))), transform=own.transform) for own in samples]
    return replace(problem, job=job, samples=tuple(samples))


def _emptied(tree: Tree) -> Tree:
    return jax.tree.map(lambda column: column[:0].copy() if np.ndim(column) else column, tree)
