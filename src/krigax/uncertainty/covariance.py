"""The covariance of kriging's errors between targets."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from krigax.base.arrays import (
    concrete,
    namespace,
    refuse_symbolic,
    safe_sqrt,
    take,
    to_host,
    without_gradient_where,
)
from krigax.base.messages import Message, Option
from krigax.base.typing import Array
from krigax.engine.assembly import between, over_support, to_targets
from krigax.engine.dense.inverse import Inverse, sums_at
from krigax.engine.kernel import ModulatedSum
from krigax.engine.kriging import Kriging, WithWeights
from krigax.engine.observations import Observations, Sites, map_in_parts
from krigax.engine.sequential import firm_cholesky
from krigax.engine.tiles import answer_traced
from krigax.models.forecast import Forecast
from krigax.problem.job import Job
from krigax.problem.pose import Problem
from krigax.problem.targets import MAX_ESTIMATES
from krigax.runtime.buckets import pad_rows, system_bucket, width_bucket
from krigax.runtime.execution import solver_for, tile_size
from krigax.runtime.kernels import call_tuned, tuned
from krigax.runtime.targets import Targets
from krigax.strategies.dense.inversion import inverse_of
from krigax.strategies.strategy import Strategy
from krigax.uncertainty.linear import linear_jobs, refuse_disjoint, unmasked

MAX_TARGETS = 5000
MAX_WEIGHTS, MAX_DATA = 50_000_000, 20_000
_PANEL_ROWS = 256
_TERMS = 16
_SCORES, _SHARES = np.polynomial.hermite_e.hermegauss(96)


class ErrorCovariance:
    """The covariance of the errors of a linear job of one field, among any targets.

    A global system is factored once.
    """

    def __init__(self, job: Job) -> None:
        self.job, self.table, self.factored = job, job.table, None
        if job.is_dense:
            self.table, self.factored = inverse_of(job)

    def __call__(self, targets: Targets) -> tuple[Float[Array, "t t"], Float[Array, ""]]:
        """Return the covariance, and the part of each variance that is the target's own nugget."""
        job, count = self.job, targets.size
        index = np.minimum(np.arange(system_bucket(count)), count - 1)
        probe = job.placement.probe(targets.coords(index))
        sites = job.sites(probe, take(targets.covariates, index))
        if self.factored is not None:
            data, weights = self.table.sites, call_tuned(global_weights, job.predictor, self.factored, sites)
        else:
            table, rows = seen_data(job, job.neighbors(probe))
            solver = solver_for(job.execution, rows.shape[1])
            batch = min(tile_size(job.execution, solver, rows.shape[1], traced=True), len(rows))
            data, weights = (
                table.sites,
                tuned(moving_weights, (4,))(job.solved_by(solver), table, rows, sites, batch),
            )
        found = call_tuned(covariance_of_errors, job.predictor, data, sites, weights)
        matrix, nugget = to_host(found)
        return matrix[:count, :count], nugget


def check_request(problem: Problem, targets: Targets, option: str = Option("covariance", True)) -> None:
    """Refuse an `option` that needs the whole covariance matrix, if there is none or it is too large."""
    refuse_disjoint(option, problem.model, problem.options)
    refuse_symbolic(f"with {option}, the number of targets", targets.size)
    fields = problem.primary.values.shape[1]
    if targets.size > MAX_TARGETS or targets.size**2 * fields > MAX_ESTIMATES:
        raise ValueError(
            Message(
                option,
                f" at {targets.size:,} targets is past the limit of "
                f"{min(MAX_TARGETS, math.isqrt(MAX_ESTIMATES // fields)):,}: use simulate, or "
                "krige_polygons for a mean or a total",
            )
        )


def error_correlations(
    problem: Problem, groups: Sequence[Strategy], targets: Targets
) -> list[Float[Array, "t t"]]:
    """Return the correlations of each field's linear kriging errors.

    A masked target is given those of another target.
    """
    (drawn, index), jobs = unmasked(targets), linear_jobs(problem, groups)
    source = np.searchsorted(index, np.arange(targets.size)) % len(index)

    def of_job(job: Job | None) -> Float[Array, "t t"]:
        linear = (
            np.zeros((len(index),) * 2, problem.job.dtype) if job is None else ErrorCovariance(job)(drawn)[0]
        )
        correlation = correlation_of(linear, linear.diagonal())
        return correlation if len(index) == targets.size else correlation[np.ix_(source, source)]

    found = {number: of_job(job) for number, job in {id(job): job for job in jobs}.items()}
    return [found[id(job)] for job in jobs]


def joint_covariance(
    problem: Problem, groups: Sequence[Strategy], targets: Targets, forecast: Forecast, variance: Array
) -> Float[Array, "t t *fields"]:
    """Return the covariance of a result's errors, whose diagonal is its variance."""
    correlations, diagonal = error_correlations(problem, groups, targets), np.eye(targets.size, dtype=bool)
    matrices, fields = [], len(correlations)
    for field, correlation in enumerate(correlations):
        spread = variance.reshape(-1, fields)[:, field]
        matrix = covariance_in_data_units(correlation, forecast.of_field(field, fields), spread)
        matrices.append(namespace(matrix).where(diagonal, spread[None], matrix))
    return matrices[0] if problem.primary.given.values.ndim == 1 else namespace(matrices).stack(matrices, -1)


def correlated(correlation: Float[Array, "t t"], normals: Float[Array, "t r"]) -> Float[Array, "t r"]:
    """Return standard normal scores with this correlation, from independent ones."""
    return to_host(call_tuned(_correlated, correlation, normals))


def _correlated(correlation: Float[Array, "t t"], normals: Float[Array, "t r"]) -> Float[Array, "t r"]:
    # A target with no variance, or no estimate, is correlated with none.
    known = jnp.where(jnp.isnan(correlation), 0, correlation)
    return firm_cholesky(jnp.where(jnp.eye(len(known), dtype=bool), 1, known)) @ normals


def variance_of_mean(
    linear: Float[Array, "t t"],
    nugget: Float[Array, ""],
    forecast: Forecast,
    variance: Float[Array, " t"],
    shares: Float[Array, " t"],
) -> Float[Array, ""]:
    """Return the error variance of the mean over an area, of which these points stand for these shares.

    The nugget averages out over the area.
    """
    xp, whole = namespace(linear, nugget), linear.diagonal()
    shared = linear - xp.diag(xp.clip(nugget, 0, xp.maximum(whole, 0)))
    return shares @ covariance_in_data_units(correlation_of(shared, whole), forecast, variance) @ shares


def correlation_of(covariance: Float[Array, "t t"], variance: Float[Array, " t"]) -> Float[Array, "t t"]:
    """Return the correlations of a covariance matrix, with 0 for a target that has no variance."""
    xp, positive = namespace(covariance), variance > 0
    scale = xp.where(positive, 1 / safe_sqrt(xp.where(positive, variance, 1)), 0)
    return xp.clip(covariance * xp.outer(scale, scale), -1, 1)


def covariance_in_data_units(
    correlation: Float[Array, "t t"], forecast: Forecast, variance: Float[Array, " t"]
) -> Float[Array, "t t"]:
    """Return the covariance of values with these forecasts, variances and correlations of normal scores.

    By Mehler's formula it is a power series in the correlation, with each value's Hermite coefficients.
    """
    xp, deviation = namespace(correlation, forecast, variance), safe_sqrt(variance)
    # A target with no answer must not spoil the derivatives of what it shares with the others.
    correlation = without_gradient_where(xp.isnan(xp.outer(deviation, deviation)), correlation)
    if forecast.is_normal:
        return correlation * xp.outer(deviation, deviation)
    shares = (_SHARES / _SHARES.sum()).astype(variance.dtype)
    values = forecast.lifted().at_score(_SCORES.astype(variance.dtype)[:, None])
    values = values - (shares @ values)[None]
    norms = np.sqrt(np.cumprod(np.arange(1.0, _TERMS + 1)))
    basis = (np.polynomial.hermite_e.hermevander(_SCORES, _TERMS)[:, 1:] / norms).T.astype(variance.dtype)
    terms, whole = (basis * shares) @ values, shares @ values**2
    # What the series leaves goes into one more term, so that the variances are whole.
    terms = xp.concatenate([terms, safe_sqrt(whole - (terms**2).sum(axis=0))[None]])
    total = (terms**2).sum(axis=0)
    terms = terms * (deviation / safe_sqrt(xp.where(total > 0, total, 1)))[None]
    covariance = 0 * correlation
    for term in terms[::-1]:
        covariance = (covariance + xp.outer(term, term)) * correlation
    return covariance


@jax.jit
def global_weights(kriging: Kriging, factored: Inverse, targets: Sites) -> Float[Array, "n t"]:
    return sums_at(kriging, factored, targets[:, None])[2]()


def seen_data(job: Job, rows: Int[Array, "t k"]) -> tuple[Observations, Int[Array, "t k"]]:
    """Return the table of the data that any target sees, and each target's rows in it."""
    xp, width = namespace(rows), width_bucket(rows.shape[1], True)
    rows = xp.pad(rows, ((0, 0), (0, width - rows.shape[1])), constant_values=-1)
    used = np.arange(job.size) if concrete(rows) is None else np.unique(np.maximum(rows, 0))
    if len(used) > MAX_DATA or len(used) * len(rows) > MAX_WEIGHTS:
        raise ValueError(
            f"these targets draw on {len(used):,} data, past the limit of "
            f"{min(MAX_DATA, MAX_WEIGHTS // len(rows)):,} for their covariance: use fewer targets or "
            "neighbours, or simulate"
        )
    rows = xp.where(rows < 0, -1, xp.searchsorted(used, rows)).astype(np.int32)
    table = jax.tree.map(partial(take, rows=pad_rows(used, system_bucket(len(used)), used[0])), job.table)
    return table, rows


def moving_weights(
    kriging: Kriging, table: Observations, rows: Int[Array, "t k"], targets: Sites, batch: int
) -> Float[Array, "n t"]:
    """Return the weights of each target's rows, as a column of a matrix over all the table's data."""
    size = len(table.values)
    weights = answer_traced(WithWeights(kriging.setting, kriging), table, rows, targets, batch)["weights"]
    weights = jnp.where(jnp.isnan(weights) | (rows < 0), 0, weights)
    return jnp.zeros((size, len(rows)), weights.dtype).at[rows, jnp.arange(len(rows))[:, None]].add(weights)


@jax.jit
def covariance_of_errors(
    kriging: Kriging, data: Sites, targets: Sites, weights: Float[Array, "n t"]
) -> tuple[Float[Array, "t t"], Float[Array, ""]]:
    """Return the covariance of the errors, and the nugget's part in each variance.

    This is Cov(Z - Λᵀz) for any weights, so it holds where each target has neighbours of its own.
    """
    kernel, setting, columns = kriging.kernel, kriging.setting, targets[:, None]

    def of_data(panel: Sites) -> Array:
        among = between(kernel, setting, panel[:, None], data[:, None])[..., 0]
        return among @ weights / 2 - to_targets(kernel, setting, panel[:, None], columns)[..., 0]

    half = map_in_parts(of_data, data, _PANEL_ROWS)
    half = weights.T @ (half if data.noise is None else half + data.noise[:, None] * weights / 2)
    first = columns[:1]
    nugget = (between(kernel, setting, first, first) - between(kernel, setting, first, first, 0))[0, 0, 0]
    if setting.block is None:
        return between(kernel, setting, columns, columns)[..., 0] + half + half.T, nugget
    if isinstance(kernel, ModulatedSum):
        # Pairs of points with the same lag differ in their covariance, so each pair is taken.
        among = over_support(lambda points: to_targets(kernel, setting, points, columns), setting, columns)
        return among[..., 0] + half + half.T, 0 * nugget

    def add(total: Array, part: tuple[Array, Array]) -> tuple[Array, None]:
        moved = replace(columns, position=tuple(x + part[0][axis] for axis, x in enumerate(columns.position)))
        return total + part[1] * between(kernel, setting, moved, columns, 0)[..., 0], None

    return lax.scan(add, half + half.T, (setting.block.lags, setting.block.shares))[0], 0 * nugget
