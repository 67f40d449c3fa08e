"""The Gaussian likelihood of the data: exact, or as a product of nearest-neighbour conditionals (Vecchia)."""

import math
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from krigax.base.typing import Array
from krigax.engine.assembly import between
from krigax.engine.drift import Drift, build_drift
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Neighborhoods, Observations, Sites, gather
from krigax.engine.outcome import Outcome, flag, is_sound
from krigax.engine.setting import Setting
from krigax.engine.solvers.plain import cholesky, invert_lower
from krigax.engine.solvers.solver import Solver, identity
from krigax.engine.status import Status
from krigax.engine.system import Solution, System, needed_terms
from krigax.engine.tiles import answer_traced
from krigax.models.model import Covariance

# No nugget reaches a derivative, so closely spaced conditions would make a smooth model singular.
_CONDITION_JITTER = {"float64": 1e-9, "float32": 1e-4}


class Evaluation(NamedTuple):
    """A model's log-likelihood, and the drift that was estimated with it."""

    log_likelihood: Float[Array, ""]  # summed over the fields
    misfit: Float[Array, ""]  # the mean square of the whitened residuals: about 1 if the model holds
    coefficients: Float[Array, "p r"]  # of the drift basis, by generalized least squares
    covariance: Float[Array, "p p"]  # of those
    drift: Drift


class Evidence(eqx.Module):
    """The data that a likelihood is computed from, and how it is computed."""

    setting: Setting
    table: Observations
    rows: Int[Array, " n"]  # -1 for those that do not count
    # The neighbours that each row is conditioned on; None for the exact likelihood.
    earlier: Int[Array, "n m"] | None
    restricted: bool = eqx.field(static=True)
    solver: Solver = eqx.field(static=True)
    batch: int = eqx.field(static=True)
    # The rows from this one on are boundary conditions; None if there are none.
    measured: Int[Array, ""] | None = None

    @property
    def size(self) -> Array:
        return (self.rows >= 0).sum()


@jax.jit
def evaluate(evidence: Evidence, model: Covariance, jitter: Float[Array, "_ _"]) -> Evaluation:
    """Return the log-likelihood of the model, with its estimate of the drift.

    The restricted likelihood is that of orthonormal contrasts, so it is free of the drift's scaling.

    Boundary conditions are not observations, and as many can be made as one likes: the likelihood is that
    of the data given them.
    """
    if evidence.measured is None:
        return _of_each(evidence, [evidence.rows], model, jitter)[0]
    given = evidence.rows >= evidence.measured
    jitter = jnp.where(given[:, None], _CONDITION_JITTER[jitter.dtype.name], jitter)
    whole, lines = _of_each(evidence, [evidence.rows, jnp.where(given, evidence.rows, -1)], model, jitter)
    return whole._replace(log_likelihood=whole.log_likelihood - lines.log_likelihood)


class Terms(NamedTuple):
    """The parts of a Gaussian log-likelihood. Those of independent pieces of evidence add."""

    # The count of the contrasts, or of the data if the likelihood is not restricted.
    freedom: Float[Array, ""]
    squares: Float[Array, ""]  # of the whitened residuals
    log_determinant: Float[Array, ""]

    @property
    def log_likelihood(self) -> Float[Array, ""]:
        return -(self.squares + self.log_determinant + self.freedom * math.log(2 * math.pi)) / 2


def exact_terms(
    solver: Solver, system: System, data: Neighborhoods, restricted: bool = True
) -> tuple[Terms, Solution]:
    """Return the terms of one system's residuals, summed over the fields, and the system's solution."""
    values = jnp.swapaxes(data.residuals, 1, 2)
    solution = system.solve(
        solver, values, jnp.zeros((len(system.drift.kept), *values.shape[1:]), values.dtype)
    )
    of_data, of_trend = (part[0] for part in solution.factored.log_determinants)
    return _terms(
        data, system.drift, (solution.weights * values).sum(), of_data, of_trend, restricted
    ), solution


def _terms(
    data: Neighborhoods, drift: Drift, squares: Array, of_data: Array, of_trend: Array, restricted: bool
) -> Terms:
    count, fields = data.valid.sum() - restricted * drift.kept.sum(), data.residuals.shape[-1]
    log_determinant = of_data + of_trend if restricted else of_data
    return Terms(fields * count.astype(squares.dtype), squares, fields * log_determinant)


def _of_each(
    evidence: Evidence, selections: list[Int[Array, " n"]], model: Covariance, jitter: Float[Array, "_ _"]
) -> list[Evaluation]:
    """Return the evaluation of each selection of rows, with boundary conditions counted as observations.

    A selection must hold the earlier neighbours of all its rows.
    """
    selected = [gather(evidence.table, rows[:, None]) for rows in selections]
    if evidence.earlier is None:
        found = [_exact(evidence, model, data, jitter) for data in selected]
    else:
        found = _conditional(evidence, evidence.earlier, model, selected)
    return [
        Evaluation(
            terms.log_likelihood, jnp.maximum(terms.squares, 0) / jnp.maximum(terms.freedom, 1), *trend
        )
        for terms, *trend in found
    ]


def _exact(evidence: Evidence, model: Covariance, data: Neighborhoods, jitter: Float[Array, "_ _"]) -> tuple:
    """Return the exact likelihood's terms, the drift's coefficients, their covariance, and the drift."""
    system = Kriging(evidence.setting, model).system(data, jitter)
    terms, solution = exact_terms(evidence.setting.solver, system, data, evidence.restricted)
    drift = system.drift
    edge = solution.factored.solve(0 * drift.basis, identity(len(drift.kept), drift.basis) * drift.kept[None])
    return terms, solution.multipliers[..., 0], -edge.multipliers[..., 0], drift


class _Conditional(Kriging):
    """Kriging whose targets are themselves observations, of any variable and with their own noise."""

    def __call__(self, data: Neighborhoods, targets: Sites, jitter: Float[Array, "_ _"]) -> Outcome:
        solver, system = self.setting.solver, self.system(data, jitter)
        covariances, constraints = self.right_side(system, data, targets)
        solution = system.solve(solver, covariances, constraints)
        variance = between(self.kernel, self.setting, targets, targets)[0] * (1 + jitter)
        variance -= solver.inner(solution.weights, covariances) + (solution.multipliers * constraints).sum(
            axis=0
        )
        variance = variance if targets.noise is None else variance + targets.noise
        carried = jnp.ones_like(variance, bool)
        for kept, term in zip(system.drift.kept, self.setting.terms, strict=True):
            carried &= kept[None] | jnp.logical_not(targets.is_variable(term.variable or 0))
        failed = ~(is_sound(solution.factored.least_pivot)[None] & (variance > 0))
        return {
            "estimate": solver.inner(solution.weights[..., None], data.residuals[:, None]),
            "variance": variance[..., None],
            "status": jnp.where(
                carried, flag(failed, Status.NOT_POSITIVE_DEFINITE), np.uint8(Status.NO_DATA)
            ),
            "datum": jnp.full(variance.shape, -1, jnp.int32),
            "unstable": jnp.zeros_like(failed),
        }


def _conditional(
    evidence: Evidence, earlier: Int[Array, "n m"], model: Covariance, selected: list[Neighborhoods]
) -> list[tuple]:
    """Return what `_exact` does for each selection of the data, by Vecchia's approximation.

    The drift that the model needs is filtered in each neighbourhood. The rest is whitened like the values, as
    further fields, and then estimated for all the data at once.
    """
    setting, needed = evidence.setting, needed_terms(evidence.setting.terms, model._orders)
    drifts = [build_drift(setting, data, model._orders) for data in selected]
    shared = np.array([index not in needed for index in range(len(setting.terms))], dtype=bool)
    # A row has the same system in every selection, so one pass, which is compiled once, serves them all.
    parts = [
        (data.residuals[:, 0], drift.basis[..., 0] * shared[None])
        for data, drift in zip(selected, drifts, strict=True)
    ]
    columns = jnp.concatenate([column for part in parts for column in part], axis=1)
    zero, needed_drift = jnp.zeros_like(columns[0]), tuple(setting.terms[index] for index in needed)
    local = replace(setting, terms=needed_drift, centre=zero, spread=zero, solver=evidence.solver)
    table = Observations(evidence.table.sites, columns, columns)
    outcome = answer_traced(_Conditional(local, model), table, earlier, table.sites, evidence.batch)
    errors = jnp.split(columns - outcome["estimate"], len(selected), axis=1)
    return [
        _whitened(data, drift, shared, error, outcome, evidence.restricted)
        for data, drift, error in zip(selected, drifts, errors, strict=True)
    ]


def _whitened(
    data: Neighborhoods, drift: Drift, shared: np.ndarray, errors: Array, outcome: Outcome, restricted: bool
) -> tuple:
    """Return what `_exact` does, from the conditional errors of the values and the `shared` drift."""
    basis, fields = drift.basis[..., 0], data.residuals.shape[-1]
    # The first few rows only anchor the increments.
    used = data.valid & (outcome["status"] != np.uint8(Status.NO_DATA))[:, None]
    variance = jnp.where(used, outcome["variance"], 1)
    white = jnp.where(used, errors, 0) / jnp.sqrt(variance)
    values, trend = white[:, :fields], white[:, fields:]
    estimable = drift.kept[:, 0] & shared
    gram = trend.T @ trend + jnp.diag(~estimable)
    covariance, of_gram = _inverse_and_log_determinant(gram)
    coefficients = covariance @ (trend.T @ values)
    anchors = jnp.where(used | shared[None], 0, basis)
    of_anchors = _inverse_and_log_determinant(anchors.T @ anchors + jnp.diag(~drift.kept[:, 0] | shared))[1]
    squares, of_trend = ((values - trend @ coefficients) ** 2).sum(), of_gram + of_anchors
    coefficients = jnp.where(shared[:, None], coefficients, jnp.nan)
    terms = _terms(data, drift, squares, jnp.log(variance).sum(), of_trend, restricted)
    return terms, coefficients, covariance * estimable[None], drift


def _inverse_and_log_determinant(gram: Array) -> tuple[Array, Array]:
    lower = cholesky(gram) if len(gram) else gram
    whitener = invert_lower(lower)
    return whitener.T @ whitener, 2 * jnp.log(jnp.diagonal(lower)).sum()
