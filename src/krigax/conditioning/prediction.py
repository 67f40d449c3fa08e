"""Estimates at targets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from krigax.base.arrays import is_traced
from krigax.base.typing import Array
from krigax.conditioning.estimates import kriged
from krigax.conditioning.rerun import Rerun
from krigax.conditioning.site import Site
from krigax.problem.request import Query
from krigax.problem.targets import refuse_oversize, warn_of_memory
from krigax.results.kriging import KrigingResult
from krigax.runtime.targets import Targets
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
            variables = tuple(sample.given for sample in problem.samples)
            call = Rerun(variables, problem.model, problem.options, _steady_covariates(targets, stated))
            result = replace(result, _provenance=replace(result._provenance, call=call))
        if covariance:
            groups = site.solution.groups
            matrix = joint_covariance(problem, groups, targets, result._distribution(), result.variance)
            result = replace(result, covariance=matrix)
        return result


def _steady_covariates(targets: Targets, stated: Targets) -> Array | None:
    """Return the covariates at the stated places, or None if they change from one time to the next."""
    if targets.covariates is None or targets.size == stated.size:
        return stated.covariates
    by_time = np.reshape(targets.covariates, (stated.size, -1, targets.covariates.shape[1]))
    return None if (np.ptp(by_time, axis=1) > 0).any() else stated.covariates
