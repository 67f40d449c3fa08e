"""The drift by generalized least squares, and regression kriging's iteration."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from krigax.base.messages import Message, Option
from krigax.base.notices import collected_notices, warn
from krigax.base.typing import Array
from krigax.engine.likelihood import Evidence, evaluate
from krigax.fitting.evidence import evidence_of, informative_fields, stacked_evidence
from krigax.fitting.parameters import Fixed
from krigax.fitting.result import Fit, Trend
from krigax.fitting.variogram.fit import fit_variogram
from krigax.models.bounded import Nugget
from krigax.models.model import Covariance
from krigax.models.per_field import stack
from krigax.problem.drift_terms import term_name
from krigax.problem.fields import pose_fields
from krigax.problem.pose import Problem, pose_with_notices, user_coefficients
from krigax.runtime.kernels import call_tuned
from krigax.variograms.estimate import variogram
from krigax.variograms.result import SampleVariogram

# Keeps a search through nearly singular models finite, and is far below any sampling error.
JITTER = np.full((1, 1), 1e-10)
_ROUNDS = 30


def iterate_regression(problem: Problem, model: Covariance | None, fixed: Fixed) -> Fit:
    """Return the fit from estimating the drift and the variogram of its residuals in turn.

    It starts from ordinary least squares, and stops when the residuals settle.
    """
    trend, settled = Trend(residual=least_squares_residuals(problem)), False
    for _ in range(_ROUNDS):
        previous = trend["residual"]
        with collected_notices():
            model = fit_variogram(residual_variogram(problem, previous), model, fixed=fixed).model
        trend = trend_of(problem, model)
        settled = np.nanmax(np.abs(trend["residual"] - previous)) <= 1e-5 * np.nanstd(previous) + 1e-300
        if settled:
            break
    found = fit_variogram(residual_variogram(problem, trend["residual"]), model, fixed=fixed)
    if not settled:
        warn(
            Message(
                f"the regression did not converge in {_ROUNDS} rounds: hold a parameter, or use ",
                Option("method", "reml"),
            )
        )
    return replace(
        found, method="gls", converged=bool(found.converged and settled), **trend_of(problem, found.model)
    )


def least_squares_residuals(problem: Problem) -> np.ndarray:
    """Return the residuals of ordinary least squares on the data alone.

    Boundary conditions are left out, since they would outweigh the data.
    """
    if problem.options.lines:
        options = replace(problem.options, boundaries=None)
        problem = pose_with_notices(problem.variables, Nugget(1), options)[0]
    return trend_of(problem, Nugget(1))["residual"]


def has_variogram(problem: Problem) -> bool:
    """Return whether a sample variogram of distance describes the problem's data."""
    return not problem.options.timed and problem.space_axes <= 3


def residual_variogram(problem: Problem, residuals: np.ndarray) -> SampleVariogram:
    with collected_notices():
        return variogram(
            problem.primary.given.coords, residuals, geographic=problem.options.geographic, max_points=10_000
        )


def trend_of(problem: Problem, model: Covariance) -> Trend:
    """Return the `Fit` fields about the drift. Residuals are in the order of the input rows.

    A coefficient that the model leaves undefined, as the constant under a model with no sill, has no error.
    """
    problem = problem.using(model)
    if problem.job.has_gaps or (problem.is_censored and problem.primary.values.shape[1] > 1):
        return _trend_with_gaps(problem)
    found = call_tuned(_regress, evidence_of(problem, "reml"), problem.job.kriging.model)
    return _described(problem, *map(np.asarray, found))


def trends_of(parts: list[Problem]) -> list[Trend]:
    """Return the trend of each problem under its own model. The models must be of one form."""
    trends: dict[int, Trend] = {}
    for numbers, evidence in stacked_evidence(parts, "reml"):
        models = stack([parts[number].job.kriging.model for number in numbers])
        found = map(np.asarray, call_tuned(_regress_each, evidence, models))
        trends |= {
            number: _described(parts[number], *arrays)
            for number, *arrays in zip(numbers, *found, strict=True)
        }
    return [trends[number] for number in range(len(parts))]


def _trend_with_gaps(problem: Problem) -> Trend:
    """Return the trend of fields with gaps. Their standard errors differ, and the largest is given."""
    fields, values = informative_fields(problem, "reml"), problem.primary.given.values
    trends = trends_of([pose_fields(problem, field) for field in fields[:, None]])

    def columns(entries: list[np.ndarray] | list[float | list[float]]) -> np.ndarray:
        joined = np.full((*np.shape(entries[0])[:-1], values.shape[1]), np.nan)
        joined[..., fields] = np.concatenate(entries, axis=-1)
        return joined

    trend: Trend = {"residual": columns([part["residual"] for part in trends])}
    if names := list(trends[0].get("coefficients", ())):
        trend["coefficients"] = {
            k: columns([part["coefficients"][k] for part in trends]).tolist() for k in names
        }
        trend["coefficient_errors"] = {
            k: float(np.max([part["coefficient_errors"][k] for part in trends])) for k in names
        }
    return trend


def _described(
    problem: Problem, fitted: np.ndarray, coefficients: np.ndarray, covariance: np.ndarray
) -> Trend:
    """Return a regression as a `Trend`, with named coefficients and the residuals of the input rows."""
    sample = problem.primary
    job, terms = problem.job, problem.job.predictor.setting.terms
    fitted = (fitted + job.predictor.setting.centre[None])[sample.row_of].reshape(sample.given.values.shape)
    residuals = (sample.given.values - fitted).T * np.where(sample.row_of < 0, np.nan, 1)
    if not terms:
        return {"residual": residuals.T}
    named = user_coefficients(job, coefficients.T.reshape((*sample.given.values.shape[1:], -1)))
    # The constant takes up the covariates' centres, and their uncertainty with them.
    shift = np.eye(len(terms))
    shift[0, 1 : 1 + len(job.covariate_centre)] = -np.asarray(job.covariate_centre)
    variance = np.diag(shift @ covariance @ shift.T)
    defined = [term.covariate is not None or term.degree > job.kriging.model._orders[0] for term in terms]
    errors = np.sqrt(np.where(defined, np.maximum(variance, 0), np.nan))
    return {
        "coefficients": {name: value.tolist() for name, value in named.items()},
        "coefficient_errors": dict(zip(map(term_name, terms), errors.tolist(), strict=True)),
        "residual": residuals.T,
    }


def _regress(evidence: Evidence, model: Covariance) -> tuple[Array, Array, Array]:
    """Return the trend at the data, and its coefficients and their covariance in the user's coordinates."""
    *_, coefficients, covariance, drift = evaluate(evidence, model, JITTER)
    if not evidence.setting.terms:
        return 0 * evidence.table.residuals, coefficients, covariance
    basis = drift.basis[..., 0]
    coefficients = jnp.where(jnp.isnan(coefficients), basis.T @ evidence.table.residuals, coefficients)
    change = drift.frame.to_user(evidence.setting, drift.transform)[..., 0]
    return basis @ coefficients, change @ coefficients, change @ covariance @ change.T


def _regress_each(evidence: Evidence, models: Covariance) -> tuple[Array, Array, Array]:
    return jax.lax.map(lambda pair: _regress(*pair), (evidence, models))
