"""The likelihood of a model, given data."""

from dataclasses import replace
from typing import Any

import numpy as np

from krigax.base.arrays import is_traced, precision, to_host
from krigax.base.checks import check_choice
from krigax.base.typing import Array
from krigax.engine.likelihood import Evidence, evaluate
from krigax.engine.pooled import Pooled, pooled_likelihood
from krigax.fitting.evidence import evidence_of, pooled_evidence
from krigax.geometry.search import Search
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance
from krigax.problem.matching import matched_variables
from krigax.problem.neighborhoods import DEFAULT_NEIGHBORS
from krigax.problem.options import Options
from krigax.problem.pose import Problem, pose
from krigax.problem.samples import Variable, split_arguments
from krigax.runtime.kernels import call_tuned

_ABOUT_PREDICTION = (
    "predict",
    "block",
    "block_points",
    "lognormal",
    "local_variance",
    "smoothing",
    "gradient",
)


def log_likelihood(
    coords: Any, values: Any = None, model: Any = None, *, method: str = "reml", **options: Any
) -> Array:
    """The Gaussian log-likelihood of a model: a scalar, to maximise or to differentiate.

    For several variables, call it as ``log_likelihood(variables, joint_model)``.

    Parameters
    ----------
    coords, values, model : as for `krige`. Several fields count as independent realizations, each
        with its own gaps.
    method : "reml" is the likelihood of orthonormal contrasts that filter the drift, and serves generalized
        covariances too. "ml" is the full likelihood at the best drift.
    **options : `drift`, `mean`, `covariates`, `noise`, `geographic`, `dtype` and `execution` as for
        `krige`, and `neighbors`: "all" is exact, and a count conditions each datum on that many nearest
        earlier ones, in a fixed random order (Vecchia). The default is exact up to 1,000 data, then 32.
        With `boundaries` (and `boundary_covariates`) it is the likelihood of the data given the conditions.
        Behind one of the `barriers`, or an inner no-flow line, a datum is no neighbour.

    Examples
    --------
    >>> from krigax import Nugget
    >>> round(float(log_likelihood([0, 1], [0, 0], Nugget(1), mean=0)), 6)  # -ln 2π
    -1.837877
    """
    check_choice("method", method, ("reml", "ml"))
    variables, model = split_arguments("log_likelihood", coords, values, model, options)
    checked = fitting_options("log_likelihood", options)
    variables = matched_variables(variables, checked)[0]
    with precision(checked.dtype, variables, model, checked.leaves):
        problem = pose_for_fit(variables, model, checked)
        job = problem.job
        value = call_tuned(
            likelihood_of, evidence_for(problem, method), job.kriging.model, np.zeros((1, 1), job.dtype)
        )[0]
        if not is_traced(value) and not np.isfinite(value):
            raise ValueError(f"{model} is singular, or not positive definite, on these data: add a nugget")
        return to_host(value)


def fitting_options(function: str, keywords: dict[str, Any]) -> Options:
    return Options.from_keywords(function, keywords, refused=_ABOUT_PREDICTION)


def pose_for_fit(variables: list[Variable], model: Any, options: Options) -> Problem:
    if isinstance(model, Intrinsic):
        raise ValueError("Intrinsic has a model of its own at every target, and so no likelihood and no fit")
    if isinstance(model, list | tuple):
        raise ValueError(
            "a likelihood and a fit take one model; fit(..., per_field=True) fits it to each field"
        )
    problem = pose(variables, model, options)
    if problem.job.pools[0].screens is None or any(own.neighbors is not None for own in variables):
        return problem
    # Screens give every datum a system of its own, so that all the data would cost their fourth power.
    pools = tuple(replace(pool, search=Search(DEFAULT_NEIGHBORS)) for pool in problem.job.pools)
    return replace(problem, job=replace(problem.job, pools=pools))


def evidence_for(problem: Problem, method: str, corrected: bool = False) -> Evidence | Pooled:
    if problem.job.has_gaps is False:
        return evidence_of(problem, method)
    return pooled_evidence(problem, method, corrected)


def likelihood_of(evidence: Evidence | Pooled, model: Covariance, jitter: Array) -> tuple[Array, Array]:
    """The log-likelihood, and the mean square of the whitened residuals."""
    return (pooled_likelihood if isinstance(evidence, Pooled) else evaluate)(evidence, model, jitter)[:2]
