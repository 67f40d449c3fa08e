"""What a Dask task is given to krige one tile, and how it does so."""

from dataclasses import replace
from functools import partial
from threading import Lock
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np

from krigax.base.arrays import precision
from krigax.base.checks import as_floats
from krigax.engine.outcome import Outcome
from krigax.engine.solver import Solver
from krigax.engine.tiles import answer_traced
from krigax.geometry.grid import Grid
from krigax.inference.problem import Problem
from krigax.methods.predict import answer
from krigax.methods.provenance import record
from krigax.methods.reporting import join_fields, to_result
from krigax.methods.targets import check_targets
from krigax.runtime.job import Job
from krigax.runtime.reach import cut_down, needed_rows
from krigax.runtime.run import Answerer, answerer_for, run_chunks
from krigax.runtime.targets import Targets

# A global system is factored once in each process, and let go with the run.
_FACTORED: WeakKeyDictionary["Portion", Answerer] = WeakKeyDictionary()
_FACTORING = Lock()


class Portion:
    """A run's jobs, with all their rows or some. Not a dataclass, which Dask would take apart."""

    def __init__(self, problem: Problem, jobs: list[Job], total: int) -> None:
        """`total` is the number of the run's nodes that these rows stand for."""
        self.jobs, self.total = jobs, total
        self.problem = _without_data(problem)

    def for_nodes(self, nodes: Grid) -> "Portion":
        """The portion with only the rows that these nodes can need."""
        whole = self.jobs[0]
        if whole.is_global:
            return self
        rows = needed_rows(whole, nodes)
        size = sum(map(len, rows))
        if size == whole.size:
            return self
        # The nodes to a datum choose the compiled program, so every tile keeps the run's ratio.
        total = -(-self.total * size // whole.size)
        return Portion(self.problem, [cut_down(job, rows) for job in self.jobs], total)

    def targets(self, nodes: Grid, mask: Any, covariates: Any) -> tuple[Targets, int]:
        """The checked targets, and how many are masked for want of a covariate, which is not warned of."""
        if covariates is None:
            return check_targets(self.problem, nodes, None, mask), 0
        covariates = as_floats("target_covariates", covariates)
        unknown = np.isnan(covariates)
        targets = check_targets(self.problem, nodes, np.where(unknown, 0, covariates), mask)
        wanted = np.ones(nodes.size, dtype=bool) if targets.wanted is None else targets.wanted
        lacking = wanted & unknown.reshape(nodes.size, -1).any(axis=1)
        return replace(targets, wanted=wanted & ~lacking), int(lacking.sum())

    def krige(self, nodes: Grid, mask: Any, covariates: Any) -> dict[str, np.ndarray]:
        """The variables of the result at these nodes."""
        with precision(self.jobs[0].dtype):
            targets = self.targets(nodes, mask, covariates)[0]
            if self.jobs[0].is_global:
                return self._layers(self._from_all(targets), nodes)
            return self._layers(
                join_fields([answer(j, targets, self.total, False) for j in self.jobs]), nodes
            )

    def blank(self) -> dict[str, np.ndarray]:
        """The variables of the result at one node, as zeros: traced for their types, and not computed."""
        job = self.jobs[0]
        node = Grid(*job.placement.origin)
        sites = job.sites(job.placement.probe(node.points()), job.covariate_centre[None])
        trace = partial(answer_traced, rows=np.zeros((1, 16), dtype=np.int32), targets=sites, batch=1)
        with precision(job.dtype):
            kinds = jax.eval_shape(trace, job.using(Solver("plain")), job.table)
        zeros = {name: np.zeros(kind.shape, kind.dtype) for name, kind in kinds.items() if name != "datum"}
        return self._layers(join_fields([zeros] * len(self.jobs)), node)

    def _from_all(self, targets: Targets) -> Outcome:
        job = self.jobs[0]
        with _FACTORING:
            if self not in _FACTORED:
                _FACTORED[self] = answerer_for(job, self.total)
        outcome = run_chunks(job, _FACTORED[self], targets, False, False)
        if "coefficients" in outcome and not np.isfinite(outcome["estimate"]).any():
            # The drift's coefficients hold for the whole map, its masked tiles too.
            anywhere = Targets(targets.coords(np.arange(1)), job.covariate_centre[None])
            outcome["coefficients"][:] = run_chunks(job, _FACTORED[self], anywhere, False, False)[
                "coefficients"
            ]
        return outcome

    def _layers(self, outcome: Outcome, nodes: Grid) -> dict[str, np.ndarray]:
        names = self.jobs[0].predictor.coefficient_names
        result = to_result(self.problem, outcome, nodes.shape, names, record(self.problem, nodes))
        return {name: layer.to_numpy() for name, layer in result.to_xarray().data_vars.items()}


def _without_data(problem: Problem) -> Problem:
    """Checking targets and shaping a result read the problem's settings and shapes, but none of its rows."""
    job = cut_down(problem.job, [np.arange(0)] * len(problem.job.pools))
    samples = [replace(sample, **_emptied(vars(sample))) for sample in problem.samples]
    return replace(problem, job=job, samples=tuple(samples))


def _emptied(tree: Any) -> Any:
    return jax.tree.map(lambda column: column[:0].copy(), tree)
