"""Running a site at checked targets, which predictions and realizations both begin with."""

from __future__ import annotations

from krigax.conditioning.site import Site
from krigax.engine.outcome import Outcome
from krigax.fitting.automatic.findings import warn_of_extrapolation
from krigax.problem.pose import Problem
from krigax.results.kriging import KrigingResult
from krigax.results.reporting import report, to_result, warn_of_explosion
from krigax.runtime.targets import Targets
from krigax.strategies.fields import run_groups


def kriged(
    site: Site, problem: Problem, targets: Targets, stated: Targets, progress: bool | None
) -> KrigingResult:
    """Return the result at targets that have been checked. `problem` is the site's, in their frame."""
    warn_of_extrapolation(site.solution.groups, targets, site.labels)
    return result_of(
        site, problem, run_groups(problem, site.solution.groups, targets, progress), targets, stated
    )


def result_of(
    site: Site, problem: Problem, outcome: Outcome, targets: Targets, stated: Targets
) -> KrigingResult:
    """Return an outcome as a `KrigingResult`, after reporting the targets that were flagged."""
    report(problem, outcome["status"])
    names = site.solution.groups[0].job.predictor.coefficient_names
    result = to_result(problem, outcome, targets.shape, names, site.provenance(problem, stated.places))
    warn_of_explosion(problem, result.estimate)
    return result
