"""The drift by generalized least squares, and regression kriging's iteration."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from krigax.base.arrays import Array
from krigax.base.notices import KrigaxWarning, warn
from krigax.engine.likelihood import Evidence, evaluate
from krigax.inference.drift_terms import term_name
from krigax.inference.fit_result import Fit
from krigax.inference.fit_variogram import fit_variogram
from krigax.inference.likelihood import evidence_of
from krigax.inference.problem import Problem, user_coefficients
from krigax.inference.variogram import variogram
from krigax.models.bounded import Nugget
from krigax.runtime.kernels import call_tuned

# Keeps a search through nearly singular models finite, and is far below any sampling error.
JITTER = np.full((1, 1), 1e-10)
_ROUNDS = 30


@contextmanager
def quietly() -> Iterator[None]:
    """For steps on the way, whose doubts the last step will repeat if they stand."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KrigaxWarning)
        yield


def iterate_regression(problem: Problem, model: Any, fixed: Any) -> Fit:
    """Start from ordinary least squares, and stop when the residuals settle."""
    trend, settled = trend_of(problem, Nugget(1)), False
    for _ in range(_ROUNDS):
        previous = trend["residual"]
        with quietly():
            model = fit_variogram(residual_variogram(problem, previous), model, fixed=fixed).model
        trend = trend_of(problem, model)
        settled = np.nanmax(np.abs(trend["residual"] - previous)) <= 1e-5 * np.nanstd(previous) + 1e-300
        if settled:
            break
    found = fit_variogram(residual_variogram(problem, trend["residual"]), model, fixed=fixed)
    if not settled:
        warn(f'the regression did not converge in {_ROUNDS} rounds: hold a parameter, or use method="reml"')
    return replace(
        found, method="gls", converged=bool(found.converged and settled), **trend_of(problem, found.model)
    )


def residual_variogram(problem: Problem, residuals: np.ndarray) -> Any:
    with quietly():
        return variogram(
            problem.primary.given.coords, residuals, geographic=problem.options.geographic, max_points=10_000
        )


def trend_of(problem: Problem, model: Any) -> dict[str, Any]:
    """The `Fit` fields about the drift. Residuals are in the order of the input rows.

    A coefficient that the model leaves undefined, as the constant under a model with no sill, has no error.
    """
    problem, sample = problem.using(model), problem.primary
    job, terms = problem.job, problem.job.predictor.setting.terms
    fitted, coefficients, covariance = map(
        np.asarray, call_tuned(_regress, evidence_of(problem, "reml"), job.predictor.model)
    )
    fitted = (fitted + job.predictor.setting.centre[None])[sample.row_of].reshape(sample.given.values.shape)
    residuals = (sample.given.values - fitted).T * np.where(sample.row_of < 0, np.nan, 1)
    if not terms:
        return {"residual": residuals.T}
    named = user_coefficients(job, coefficients.T.reshape((*sample.given.values.shape[1:], -1)))
    # The constant takes up the covariates' centres, and their uncertainty with them.
    shift = np.eye(len(terms))
    shift[0, 1 : 1 + len(job.covariate_centre)] = -job.covariate_centre
    variance = np.diag(shift @ covariance @ shift.T)
    defined = [term.covariate is not None or term.degree > model._orders[0] for term in terms]
    errors = np.sqrt(np.where(defined, np.maximum(variance, 0), np.nan))
    return {
        "coefficients": {name: value.tolist() for name, value in named.items()},
        "coefficient_errors": dict(zip(map(term_name, terms), errors.tolist(), strict=True)),
        "residual": residuals.T,
    }


def _regress(evidence: Evidence, model: Any) -> tuple[Array, Array, Array]:
    """The fitted trend at the data, and its coefficients with their covariance, in the user's coordinates."""
    *_, coefficients, covariance, drift = evaluate(evidence, model, JITTER)
    if not evidence.setting.terms:
        return 0 * evidence.table.residuals, coefficients, covariance
    basis = drift.basis[..., 0]
    coefficients = jnp.where(jnp.isnan(coefficients), basis.T @ evidence.table.residuals, coefficients)
    change = drift.frame.to_user(evidence.setting, drift.transform)[..., 0]
    return basis @ coefficients, change @ coefficients, change @ covariance @ change.T
