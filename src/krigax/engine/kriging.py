"""Kriging with a given model, in a batch of neighbourhoods."""

from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import safe_sqrt
from krigax.base.pytrees import Record
from krigax.base.typing import Array
from krigax.engine.assembly import to_targets, variance_at
from krigax.engine.drift import Drift, build_drift
from krigax.engine.kernel import Kernel, model_kernel
from krigax.engine.observations import Neighborhoods, Sites
from krigax.engine.outcome import (
    Outcome,
    coincident_row,
    data_status,
    flag,
    is_fragile,
    is_negative,
    is_sound,
)
from krigax.engine.setting import Setting
from krigax.engine.status import Status
from krigax.engine.system import System, build_system, typical_variance
from krigax.models.model import Covariance
from krigax.models.per_field import Stacked, model_of_field


class Predictor(Record):
    """A method that estimates targets (t, batch) from neighbourhoods (m, batch).

    The outcome has `estimate` and `variance` (t, batch, fields or 1), and `status`, `datum` and `unstable`
    (t, batch). `datum` is the row that a target lies on, or -1. `unstable` asks for more `jitter` (1, batch).
    """

    setting: Setting

    @property
    def shares_weights(self) -> bool:
        """Whether fields with the same data have the same weights, and so can be columns of one solve."""
        return False

    @property
    def is_costly(self) -> bool:
        """Whether a neighbourhood costs far more than a target does."""
        return False

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        """Names along the last axis of the outcome's `structure`, or of its `structure_terms`."""
        return ()

    def of_field(self, field: Int[Array, ""]) -> Self:
        """Return the predictor of one of its fields."""
        centre, spread = self.setting.centre[field][None], self.setting.spread[field][None]
        return replace(self, setting=replace(self.setting, centre=centre, spread=spread))

    def __call__(self, data: Neighborhoods, targets: Sites, jitter: Float[Array, "1 batch"]) -> Outcome:
        raise NotImplementedError

    def expanded(self, outcome: Outcome) -> Outcome:
        """Return a run's outcome (targets, fields), with the arrays that follow from it and the model alone.

        Adding them last keeps them out of every program and chunk. Those that are the same at every target,
        the default's `forecast_constants` and `structure_terms`, have one row.
        """
        return outcome


class Trend(Record):
    """The data solved against the system.

    It holds the dual weights, the generalized least squares coefficients of the drift basis, and the local
    variance as a multiple of the model's.
    """

    weights: Float[Array, "m r batch"]
    coefficients: Float[Array, "p r batch"]
    scale: Float[Array, "r batch"]


class Sums(NamedTuple):
    """The weighted sums that an estimate and its variance are made from."""

    estimate: Array  # λᵀz, (t, batch, fields)
    explained: Array  # λᵀk + μᵀf, (t, batch), or with an axis for fields whose weights differ
    multiplier: Array  # μᵀf, likewise


class Kriging(Predictor):
    """The predictor of a given covariance model."""

    model: Covariance

    @property
    def kernel(self) -> Kernel:
        return model_kernel(self.model)

    @property
    def shares_weights(self) -> bool:
        return not isinstance(self.model, Stacked)

    def of_field(self, field: Int[Array, ""]) -> Self:
        return replace(super().of_field(field), model=model_of_field(self.model, field))

    def __call__(self, data: Neighborhoods, targets: Sites, jitter: Float[Array, "1 batch"]) -> Outcome:
        return self.solved(data, targets, jitter)[0]

    def solved(
        self, data: Neighborhoods, targets: Sites, jitter: Float[Array, "1 batch"]
    ) -> tuple[Outcome, Float[Array, "m t batch"]]:
        """Return the outcome and the kriging weights."""
        setting, solver = self.setting, self.setting.solver
        system = self.system(data, jitter)
        covariances, constraints = self.right_side(system, data, targets)
        solution = system.solve(solver, covariances, constraints)
        weights = solution.weights
        multiplier = (solution.multipliers * constraints).sum(axis=0)
        estimate = solver.inner(weights[..., None], data.residuals[:, None])
        explained = solver.inner(weights, covariances) + multiplier
        trend = self.trend(system, data, jitter) if setting.reports_trend or setting.coefficients else None
        outcome = self.report(
            system, data, targets, constraints, Sums(estimate, explained, multiplier), trend
        )
        amplified = solver.inner(weights, weights) > 10 * (1 + (constraints**2).sum(axis=0))
        diagonal, pivot = solution.factored.cholesky.diagonal, solution.factored.least_pivot
        return self.judge(outcome, data, system.drift, diagonal, pivot, amplified), weights

    def system(self, data: Neighborhoods, jitter: Float[Array, "1 batch"]) -> System:
        """Return the kriging system of each neighbourhood."""
        drift = build_drift(self.setting, data, self.model._orders)
        return build_system(self.kernel, self.model._orders, self.setting, data, drift, jitter)

    def right_side(self, system: System, data: Neighborhoods, targets: Sites) -> tuple[Array, Array]:
        """Return the covariances of the data with the targets, and the drift's basis at the targets."""
        covariances = to_targets(self.kernel, self.setting, data.sites, targets)
        return jnp.where(data.valid[:, None], covariances, 0), system.drift.at(self.setting, targets)

    def trend(self, system: System, data: Neighborhoods, jitter: Float[Array, "1 batch"]) -> Trend:
        """Solve the system for the data's values, and return the `Trend` that they give."""
        solver = self.setting.solver
        values = jnp.swapaxes(data.residuals, 1, 2)
        solution = system.solve(
            solver, values, jnp.zeros((len(system.drift.kept), *values.shape[1:]), values.dtype)
        )
        freedom = data.valid.sum(axis=0) - system.drift.kept.sum(axis=0)
        scale = solver.inner(solution.weights, values) / jnp.maximum(freedom, 1)[None].astype(values.dtype)
        scale = jnp.where(freedom[None] > 0, jnp.maximum(scale, 0), 1)
        if self.setting.local_variance and data.sites.variable is not None:
            # The local variance is that of the predicted variable alone.
            is_predicted = jnp.asarray(data.sites.is_variable(self.setting.predict))
            alone = Neighborhoods(
                data.sites, data.residuals * is_predicted[..., None], jnp.where(is_predicted, data.rows, -1)
            )
            untagged = replace(alone, sites=replace(alone.sites, variable=None))
            return Trend(
                solution.weights,
                solution.multipliers,
                self.trend(self.system(alone, jitter), untagged, jitter).scale,
            )
        return Trend(solution.weights, solution.multipliers, scale)

    def report(
        self,
        system: System,
        data: Neighborhoods,
        targets: Sites,
        f: Float[Array, "p t batch"],
        sums: Sums,
        trend: Trend | None,
    ) -> Outcome:
        """Return the outcome without its status. `f` is the drift's basis at the targets."""
        setting, solver, drift = self.setting, self.setting.solver, system.drift
        outcome = {"datum": coincident_row(setting, data, targets)}
        if trend is None:
            return outcome | self.outputs(targets, sums, None, None)
        if setting.coefficients:
            coefficients = drift.frame.to_user(setting, solver.dot(drift.transform, trend.coefficients))
            outcome["coefficients"] = jnp.broadcast_to(coefficients.T[None], (*sums.estimate.shape, len(f)))
        local_mean = jnp.swapaxes(solver.tdot(f, trend.coefficients), 1, 2)
        return outcome | self.outputs(targets, sums, local_mean, trend.scale.T[None])

    def outputs(
        self,
        targets: Sites,
        sums: Sums,
        local_mean: Float[Array, "t batch r"] | None,
        scale: Float[Array, "t batch r"] | None,
    ) -> Outcome:
        """Return the estimate, its variance, and whatever else the setting asks for."""
        setting = self.setting
        variance = variance_at(self.kernel, setting, targets)[..., None] - jnp.atleast_3d(sums.explained)
        outcome = {"estimate": sums.estimate, "variance": variance}
        if setting.lognormal:
            # (Var Y - Var Y*) / 2. For order 1 or more that is undefined, and half the variance stands in.
            defined = self.model._orders[setting.predict] < 1
            outcome["log_shift"] = variance / 2 + defined * jnp.atleast_3d(sums.multiplier)
        if local_mean is None or scale is None:
            return outcome
        if setting.reports_trend:
            outcome["local_mean"] = local_mean
        if setting.local_variance:
            sill = variance_at(self.kernel, replace(setting, block=None), targets)[..., None]
            outcome["local_sd"] = jnp.broadcast_to(safe_sqrt(sill * scale), sums.estimate.shape)
            outcome |= {name: outcome[name] * scale for name in ("variance", "log_shift") if name in outcome}
        if setting.smoothing is not None:
            # Leaving the best estimate adds the square of the distance to the error.
            shift = setting.smoothing * (sums.estimate - local_mean)
            outcome |= {"estimate": sums.estimate - shift, "variance": outcome["variance"] + shift**2}
        return outcome

    def judge(
        self,
        outcome: Outcome,
        data: Neighborhoods,
        drift: Drift,
        diagonal: Float[Array, "m batch"],
        pivot: Float[Array, " batch"],
        amplified: bool | Bool[Array, "t batch"],
    ) -> Outcome:
        """Add the status, and whether a near-singular system threw the estimate far outside the data."""
        setting = self.setting
        scale = typical_variance(diagonal, data, setting)[None, :, None]
        if setting.local_variance:
            scale = scale + outcome["local_sd"] ** 2
        failed = ~is_sound(pivot)[None] | is_negative(outcome["variance"], scale).any(axis=-1)
        status = data_status(setting, data, drift) | flag(failed, Status.NOT_POSITIVE_DEFINITE)
        outside = (jnp.abs(outcome["estimate"]) > 2 * setting.spread[None, None]).any(axis=-1)
        return outcome | {"status": status, "unstable": is_fragile(pivot)[None] & amplified & outside}


class WithWeights(Predictor):
    """Kriging whose outcome also has each target's `rows` and their `weights`, as (t, batch, m)."""

    inner: Kriging

    @property
    def shares_weights(self) -> bool:
        return True

    def __call__(self, data: Neighborhoods, targets: Sites, jitter: Float[Array, "1 batch"]) -> Outcome:
        outcome, weights = replace(self.inner, setting=self.setting).solved(data, targets, jitter)
        weights = jnp.moveaxis(weights, 0, -1)
        return outcome | {"weights": weights, "rows": jnp.broadcast_to(data.rows.T[None], weights.shape)}


def as_kriging(predictor: Predictor) -> Kriging:
    """Return the predictor as a `Kriging`, for the steps that need a given model."""
    if not isinstance(predictor, Kriging):
        raise TypeError(f"{type(predictor).__name__} has no one covariance model")
    return predictor
