"""Estimates at targets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from krigax.base.arrays import is_traced
from krigax.conditioning.rerun import Rerun
from krigax.conditioning.site import Site
from krigax.engine.outcome import Outcome
from krigax.fitting.automatic.findings import warn_of_extrapolation
from krigax.problem.pose import Problem
from krigax.problem.request import Query
from krigax.problem.targets import refuse_oversize, warn_of_memory
from krigax.results.kriging import KrigingResult
from krigax.results.reporting import report, to_result, warn_of_explosion
from krigax.runtime.targets import Targets
from krigax.strategies.fields import run_groups
from krigax.uncertainty.covariance import check_request, joint_covariance


def predict(site: Site, query: Query, progress: bool | None, covariance: bool = False) -> KrigingResult:
    """Return the result at the query's targets, with the covariance of their errors if it is asked for."""
    problem = replace(site.problem, frame=query.frame)
    refuse_oversize(query.places, problem.primary.given.values)
    if not isinstance(covariance, bool | np.bool_):
        raise ValueError(f"covariance must be True or False, not {covariance!r}")
    with site.working(query.leaves):
        targets, stated = query.targets(problem)
        warn_of_memory(problem, targets)
        if covariance:
            check_request(problem, targets)
        result = kriged(site, problem, targets, stated, progress)
        if not is_traced(problem, query.leaves):
            call = Rerun(tuple(sample.given for sample in problem.samples), problem.model, problem.options)
            result = replace(result, _provenance=replace(result._provenance, call=call))
        if covariance:
            groups = site.solution.groups
            matrix = joint_covariance(problem, groups, targets, result._distribution(), result.variance)
            result = replace(result, covariance=matrix)
        return result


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
