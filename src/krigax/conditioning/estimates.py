"""Running a site at checked targets, which predictions and realizations both begin with."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext

from krigax.base.arrays import is_traced
from krigax.base.imports import finish_importing_xarray
from krigax.conditioning.site import Site
from krigax.engine.outcome import Outcome
from krigax.fitting.automatic.findings import warn_of_extrapolation
from krigax.fitting.identify import provisional
from krigax.problem.pose import Problem
from krigax.results.kriging import KrigingResult
from krigax.results.reporting import report, to_result, warn_of_explosion
from krigax.runtime.execution import on_cpu, threads_of
from krigax.runtime.programs.ahead import compiling_ahead, is_compiling_ahead
from krigax.runtime.targets import Targets
from krigax.runtime.threads import for_any_thread
from krigax.strategies.fields import jobs_of, one_of_many, run_groups


def kriged(
    site: Site, problem: Problem, targets: Targets, stated: Targets, progress: bool | None
) -> KrigingResult:
    """Return the result at targets that have been checked. `problem` is the site's, in their frame."""
    with _predictor_compiled_ahead(site, targets):
        warn_of_extrapolation(site.solution.groups, targets, site.labels)
        if is_compiling_ahead():
            finish_importing_xarray()
    # The run waits for the compiler to end, or its chunks would add to the compiler's peak of memory.
    outcome = run_groups(problem, site.solution.groups, targets, progress)
    return result_of(site, problem, outcome, targets, stated)


def _predictor_compiled_ahead(site: Site, targets: Targets) -> AbstractContextManager[None]:
    """Return a context that compiles the default's predictor beside its fit, if that is still to come."""
    problem, execution = site.problem, site.problem.job.execution
    is_unfitted = site.solved is None and problem.is_default
    has_spare_thread = on_cpu(execution) and threads_of(execution) > 1
    if not (is_unfitted and has_spare_thread) or is_traced(problem, targets.places, targets.covariates):
        return nullcontext()

    @for_any_thread
    def at_one_target() -> None:
        with site.working():
            jobs = jobs_of(problem)
            group = one_of_many(provisional(problem, jobs[0]), len(jobs))
            group.run(targets.picked(targets.index[:1]), total=targets.size)

    return compiling_ahead(at_one_target)


def result_of(
    site: Site, problem: Problem, outcome: Outcome, targets: Targets, stated: Targets
) -> KrigingResult:
    """Return an outcome as a `KrigingResult`, after reporting the targets that were flagged."""
    report(problem, outcome["status"])
    names = site.solution.groups[0].job.predictor.coefficient_names
    result = to_result(problem, outcome, targets.shape, names, site.provenance(problem, stated.places))
    warn_of_explosion(problem, result.estimate)
    return result
