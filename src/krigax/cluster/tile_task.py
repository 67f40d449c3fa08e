"""What a Dask task is given to krige one tile, and how it does so."""

from collections.abc import Callable, Sequence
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
from krigax.problem.job import Job
from krigax.problem.pose import Problem
from krigax.problem.targets import Layer, check_targets
from krigax.results.provenance import record
from krigax.results.reporting import to_result
from krigax.runtime.memory import failures
from krigax.runtime.targets import Targets
from krigax.runtime.verbs import run_with
from krigax.strategies.fields import of_all_fields
from krigax.strategies.strategy import ChunkSolver, Strategy

# A dense system is inverted once in each process, and released when the run ends.
_SOLVERS: WeakKeyDictionary["TileTask", dict[int, ChunkSolver]] = WeakKeyDictionary()
_INVERTING = Lock()
# When fields have separate systems, solvers are cached until their matrices hold this many entries.
_MOST_CACHED_ENTRIES = 2**24


class TileTask:
    """The data and strategies that krige a tile: a site's groups of fields, with all or some of their rows.

    It is not a dataclass, because Dask would take that apart.
    """

    def __init__(self, problem: Problem, groups: Sequence[Strategy], total: int) -> None:
        """`total` is the number of the run's nodes that these rows stand for."""
        self.groups, self.total = groups, total
        self.problem = _without_data(problem)

    def for_nodes(self, nodes: Grid) -> "TileTask":
        """Return the task with only the rows that these nodes can need."""
        needed: dict[int, list[np.ndarray]] = {}

        def rows_of(job: Job) -> list[np.ndarray]:
            # The jobs of fields with the same rows have the same pools.
            if id(job.pools) not in needed:
                needed[id(job.pools)] = needed_rows(job, nodes)
            return needed[id(job.pools)]

        groups = [group.for_nodes(rows_of) for group in self.groups]
        size, full_size = (
            sum(group.job.size for group in strategies) for strategies in (groups, self.groups)
        )
        if size == full_size:
            return self
        # The ratio of nodes to data decides which program is compiled, so every tile keeps the run's.
        return TileTask(self.problem, groups, -(-self.total * size // full_size))

    def targets(self, nodes: Grid, mask: "Layer | None", covariates: "Layer | None") -> tuple[Targets, int]:
        """Return the checked targets, and how many are masked because they lack a covariate.

        It gives no warning of those, so that the caller can give one for all the tiles.
        """
        if covariates is None:
            return check_targets(self.problem, nodes, None, mask), 0
        covariates = as_floats("target_covariates", covariates)
        unknown = np.isnan(covariates)
        targets = check_targets(self.problem, nodes, np.where(unknown, 0, covariates), mask)
        wanted = np.ones(nodes.size, dtype=bool) if targets.wanted is None else targets.wanted
        lacking = wanted & unknown.reshape(nodes.size, -1).any(axis=1)
        return replace(targets, wanted=wanted & ~lacking), int(lacking.sum())

    def krige(self, nodes: Grid, mask: "Layer | None", covariates: "Layer | None") -> dict[str, np.ndarray]:
        """Return the variables of the result at these nodes."""
        with precision(self.problem.job.dtype):
            targets = self.targets(nodes, mask, covariates)[0]
            work = partial(self._layers, lambda group: self._outcome(group, targets), nodes)
            return run_with(self.problem.job.execution, work)

    def blank(self) -> dict[str, np.ndarray]:
        """Return the variables of the result at one node, as zeros. Tracing gives their shapes and types."""
        jobs = [group.job for group in self.groups]
        job = next((job for job in jobs if job.predictor.setting.coefficients), jobs[0])
        node = Grid(*job.placement.origin)
        sites = job.sites(job.placement.probe(node.points()), job.covariate_centre[None])
        trace = partial(answer_traced, rows=np.zeros((1, 16), dtype=np.int32), targets=sites, batch=1)
        predictor, table = job.solved_by(Solver("plain")), job.table
        with precision(job.dtype):
            if job.fields is not None and isinstance(predictor, Kriging):
                predictor, table, _ = one_field(predictor, table, None, np.array(0))
            kinds = jax.eval_shape(trace, predictor, table)
        zeros: Outcome = {
            name: np.zeros(kind.shape, kind.dtype) for name, kind in kinds.items() if name != "datum"
        }
        return self._layers(lambda _: predictor.expanded(zeros), node)

    def _outcome(self, group: Strategy, targets: Targets) -> Outcome:
        """Return one group's outcome at the targets, reusing the solver of a dense system between tiles."""
        if not group.job.is_dense:
            return group.run(targets, False, self.total)
        with _INVERTING:
            cached = _SOLVERS.setdefault(self, {})
            if failures():  # its batches were too large for the device
                cached.pop(id(group), None)
            solver = cached.get(id(group)) or group.chunk_solver(self.total)
            if sum(other.job.size**2 for other in self.groups if id(other) in cached) < _MOST_CACHED_ENTRIES:
                cached[id(group)] = solver
        outcome = group.run_chunks(solver, targets, False)
        if "coefficients" in outcome and not np.isfinite(outcome["estimate"]).any():
            # The drift's coefficients hold for the whole map, its masked tiles too.
            anywhere = Targets(targets.coords(np.arange(1)), group.job.covariate_centre[None])
            outcome["coefficients"][:] = group.run_chunks(solver, anywhere, False)["coefficients"]
        return outcome

    def _layers(self, outcome_of: Callable[[Strategy], Outcome], nodes: Grid) -> dict[str, np.ndarray]:
        """Return the variables of the result, given a function that computes each group's outcome."""
        outcome = of_all_fields(self.problem, self.groups, lambda group, _: outcome_of(group), False)
        names = self.groups[0].job.predictor.coefficient_names
        result = to_result(self.problem, outcome, nodes.shape, names, record(self.problem, nodes))
        return {str(name): layer.to_numpy() for name, layer in result._dataset().data_vars.items()}


def _without_data(problem: Problem) -> Problem:
    """Return the problem with no rows, since checking targets and shaping a result need only its settings."""
    job = problem.job.take([np.arange(0)] * len(problem.job.pools))
    samples = [
        replace(sample, given=replace(sample.given, boundary_covariates=None)) for sample in problem.samples
    ]
    samples = [replace(_emptied(sample), transform=sample.transform) for sample in samples]
    return replace(problem, job=job, samples=tuple(samples))


def _emptied(tree: Tree) -> Tree:
    """Return the pytree with every array cut to no rows."""
    return jax.tree.map(lambda column: column[:0].copy() if np.ndim(column) else column, tree)
