"""The likelihood of a model, given data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, Unpack

import numpy as np

from krigax.base.arrays import namespace, precision, to_host, violated
from krigax.base.checks import check_choice
from krigax.base.messages import Message, Option
from krigax.base.typing import Array, ArrayLike, DTypeLike
from krigax.engine.likelihood import Evidence, evaluate
from krigax.engine.pooled import Pooled, pooled_likelihood
from krigax.fitting.evidence import evidence_of, pooled_evidence
from krigax.geometry.lines import Barriers, Boundaries
from krigax.geometry.search import Search
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance
from krigax.problem.neighborhoods import DEFAULT_NEIGHBORS
from krigax.problem.options import AnyModel, Options, VariableKeywords
from krigax.problem.pose import Problem, pose
from krigax.problem.request import Request
from krigax.problem.samples import Variable, split_arguments
from krigax.runtime.execution import Execution
from krigax.runtime.kernels import call_tuned

_ABOUT_PREDICTION = (
    "predict",
    "block",
    "block_points",
    "lognormal",
    "transform",
    "local_variance",
    "smoothing",
    "gradient",
)


class FitKeywords(VariableKeywords, total=False):
    shared_mean: bool
    boundaries: Boundaries | ArrayLike | None
    barriers: Barriers | None
    geographic: bool
    dtype: DTypeLike
    execution: Execution | None


def log_likelihood(
    coords: ArrayLike | Sequence[Variable],
    values: ArrayLike | Covariance | None = None,
    model: Covariance | None = None,
    *,
    method: Literal["reml", "ml"] = "reml",
    **options: Unpack[FitKeywords],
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
    variables, given, checked = fit_arguments("log_likelihood", coords, values, model, options)
    with precision(checked.dtype, variables, given, checked.leaves):
        problem = pose_for_fit(variables, given, checked)
        job = problem.job
        value = call_tuned(
            likelihood_of, evidence_for(problem, method), job.kriging.model, np.zeros((1, 1), job.dtype)
        )[0]
        if violated(namespace(value).isfinite(value)):
            raise ValueError(f"{given} is singular, or not positive definite, on these data: add a nugget")
        return to_host(value)


def fit_arguments(
    function: str,
    data: ArrayLike | Sequence[Variable],
    values: ArrayLike | Covariance | None,
    model: Covariance | None,
    options: Mapping[str, object],
) -> tuple[Sequence[Variable], AnyModel | None, Options]:
    keywords = dict(options)
    variables, given = split_arguments(function, data, values, model, keywords)
    if keywords.get("transform"):
        raise ValueError(
            Message(
                f"{function} does not take ",
                Option("transform"),
                ": give it transform_values(values, transform)",
            )
        )
    request = Request.of(variables, given, Options.from_keywords(function, keywords, _ABOUT_PREDICTION))
    return request.variables, given, request.options


def pose_for_fit(variables: Sequence[Variable], model: AnyModel | None, options: Options) -> Problem:
    if model is None:
        raise ValueError("a likelihood needs a covariance model, such as kx.Spherical(1, 100)")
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
