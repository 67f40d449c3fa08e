"""Clarke and Dane's estimate of a `Correlated` model."""

from collections.abc import Sequence
from dataclasses import replace

import equinox as eqx
import numpy as np
from scipy.spatial import cKDTree

from krigax.base.arrays import precision, refuse_traced
from krigax.base.typing import Scalar
from krigax.fitting.result import Fit
from krigax.methods.validate import cross_validate
from krigax.models.joint import Correlated
from krigax.models.model import Model
from krigax.problem.joint_check import check_definite
from krigax.problem.options import Options
from krigax.problem.pose import Problem, pose
from krigax.problem.request import Request
from krigax.problem.samples import Variable, check_variables, cleaned_variable
from krigax.runtime.execution import Execution
from krigax.runtime.verbs import verb

_LEAST_PAIRS = 3


@verb
def fit_correlated(
    variables: Sequence[Variable],
    model_a: Model,
    model_b: Model,
    *,
    geographic: bool = False,
    execution: Execution | None = None,
) -> Fit[Correlated]:
    """Estimate the correlation and the two sills of a `Correlated` model from cross-validation.

    Each variable is cross-validated alone, with its own model, drift and search. At the sites that have
    both, the variances of the residuals become the total sills, and their correlation the model's. Both
    are taken about zero, the residuals' expected value.

    Parameters
    ----------
    variables : two, with at least three sites in common.
    model_a, model_b : their models. Ranges, shapes and shares of the sill are kept.
    geographic, execution : as for `krige`.

    Returns
    -------
    A `Fit`. Its `residual` holds the (shared sites, 2) pairs, and its `loss` is 1 - correlation².
    """
    request = Request.of(
        check_variables(variables), None, Options(geographic=geographic, execution=execution)
    )
    variables = request.variables
    if len(variables) != 2:
        raise ValueError(f"variables must be two, not {len(variables)}: for more, fit a Coregionalization")
    refuse_traced("call fit_correlated outside jit, vmap and grad", variables, model_a, model_b)
    with precision("float64"):
        problem = pose(variables, Correlated(model_a, model_b, 0), request.options)
        if problem.is_censored:
            raise ValueError(
                "fit_correlated does not combine with censored=, as a bound has no residual: use "
                "fit(variables, model)"
            )
        pairs = _residual_pairs(problem, variables, (model_a, model_b))
        moments = pairs.T @ pairs / (len(pairs) - 1)
        variances = np.diag(moments)
        correlation = np.clip(moments[0, 1] / np.sqrt(variances).prod(), -1, 1)
        model = Correlated(_with_sill(model_a, variances[0]), _with_sill(model_b, variances[1]), correlation)
        check_definite(replace(problem.job, predictor=replace(problem.job.kriging, model=model)), model)
    return Fit(model=model, loss=float(1 - correlation**2), converged=True, method="cv", residual=pairs)


def _residual_pairs(problem: Problem, variables: Sequence[Variable], models: Sequence[Model]) -> np.ndarray:
    """Return the two variables' leave-one-out residuals at the sites that they share, one row a site."""
    if problem.primary.values.shape[1] > 1:
        raise ValueError("each variable's values must be one field, of shape (n,)")
    first, second = problem.job.pools
    distance, nearest = cKDTree(second.data.points).query(first.data.points)
    shared = distance <= first.tolerance
    _check_count(int(shared.sum()), "sites in common")
    residuals, options = [], problem.options
    for number, (variable, sample, model) in enumerate(zip(variables, problem.samples, models, strict=True)):
        if not np.ptp(sample.values):
            raise ValueError(f"variable {number} is constant, so it has no correlation: leave it out")
        alone = [cleaned_variable(variable, sample)]
        residuals.append(
            cross_validate(alone, model, geographic=options.geographic, execution=options.execution).residual
        )
    pairs = np.column_stack([residuals[0][shared], residuals[1][nearest[shared]]])
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    _check_count(len(pairs), "common sites with data in reach")
    return pairs


def _check_count(count: int, what: str) -> None:
    if count < _LEAST_PAIRS:
        raise ValueError(
            f"the variables have {count} {what}, and a correlation needs {_LEAST_PAIRS}: "
            "give Correlated its correlation yourself"
        )


def _with_sill(model: Model, sill: float) -> Model:
    """Return the model with its sills scaled so that they sum to `sill`."""

    def sills(nested: Model) -> list[Scalar]:
        return [structure.parameters["sill"] for structure in nested.structures]

    total = sum(sills(model))
    if not total:
        raise ValueError(f"{model} has no variance: give it a positive sill")
    return eqx.tree_at(sills, model, [partial_sill / total * sill for partial_sill in sills(model)])
