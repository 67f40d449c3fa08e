"""Kriging with the automatic model, in a patch or in the neighbourhoods of a search.

Each datum's leave-one-out residual serves twice: an outlier gets less weight, and the residuals near a
target scale its variance. The answer is a forecast of the warped field, which is then unwarped.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int, UInt8

from krigax.base.arrays import added, safe_sqrt
from krigax.base.typing import Array
from krigax.engine.assembly import between, to_targets, variance_by_chords
from krigax.engine.automatic.coefficients import coefficient_names, local_coefficients
from krigax.engine.automatic.system import along_chords, automatic_system, kernel_of
from krigax.engine.drift import Drift, build_drift, up_to_order
from krigax.engine.observations import Neighborhoods, Sites
from krigax.engine.outcome import Outcome, coincident_row, data_status, flag
from krigax.engine.patches import PatchPredictor
from krigax.engine.solvers.solver import diagonal, identity
from krigax.engine.status import Status
from krigax.engine.system import Interpolant, Solution
from krigax.models.automatic import Automatic, MetricSum, squared_distance
from krigax.models.forecast import Forecast, unwarp_slope, warp
from krigax.models.parameters import AMPLITUDES
from krigax.models.per_field import Stacked, model_of_field

# A datum gets less weight beyond about this many standard deviations from its neighbours.
_OUTLYING = 3
# Each residual is smoothed over about this many data.
_SMOOTHED_OVER = 8
# Beside the residuals near a target, the model's own variance counts as this many.
_PRIOR_COUNT = 2
# On a logarithmic scale, a forecast past the greatest datum grows as this root of its excess.
_BEND = 6


class Levels(NamedTuple):
    """Values on the scale of the data, one for each field."""

    least: Float[Array, " r"]  # the limits of the quantity
    greatest: Float[Array, " r"]
    # These two have the setting's centre taken off, in full precision.
    highest: Float[Array, " r"]  # the greatest datum
    warp_centre: Float[Array, " r"]


class Summary(NamedTuple):
    """What the values of a neighbourhood give to all its targets."""

    weights: Float[Array, "m 1 batch"]  # the estimate is weightsᵀ covariances + coefficientsᵀ drift
    coefficients: Float[Array, "p 1 batch"]
    # Whether each datum has a leave-one-out residual, its squared z-score, and its square.
    loo_statistics: Float[Array, "m 3 batch"]
    bandwidth: Float[Array, "m batch"]  # the squared distance at which a residual counts a quarter
    status: UInt8[Array, "1 batch"]


class Prepared(NamedTuple):
    data: Neighborhoods
    drift: Drift
    covariance: MetricSum
    interpolant: Interpolant
    summary: Summary


class AutomaticKriging(PatchPredictor[Prepared]):
    """The setting has every drift term that a trend may need."""

    model: Automatic | Stacked
    levels: Levels
    measured: Int[Array, ""]  # the rows of the table from this one on are boundary conditions
    least_order: int = eqx.field(static=True)  # the degree of drift that the user asked for

    @property
    def automatic(self) -> Automatic:
        """The model; of several fields, with an array for each parameter."""
        model = self.model.members if isinstance(self.model, Stacked) else self.model
        assert isinstance(model, Automatic)
        return model

    @property
    def order(self) -> Array:
        return jnp.maximum(self.automatic.trend, self.least_order)

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        return coefficient_names(self.automatic, len(self.setting.origin))

    def of_field(self, field: Int[Array, ""]) -> Self:
        levels = Levels(*(level[field][None] for level in self.levels))
        return replace(super().of_field(field), model=model_of_field(self.model, field), levels=levels)

    def __call__(self, data: Neighborhoods, targets: Sites, jitter: Array) -> Outcome:
        answer = self.answer(self.prepare(data, None, jitter), targets)
        shape = answer["latent"].shape
        status, unstable = jnp.broadcast_to(answer["status"], shape), jnp.zeros(shape, bool)
        return self.conclude(answer) | {"status": status, "datum": answer["datum"], "unstable": unstable}

    def summarize(self, data: Neighborhoods) -> Summary:
        return self.prepare(data, None).summary

    def prepare(self, data: Neighborhoods, summary: Summary | None, jitter: Array | float = 0) -> Prepared:
        model, (drift, status) = self.automatic, self._drift(data)
        covariance = MetricSum.of(model, len(data.sites.position))
        # Constant data have a model with no variance, whose system could not be solved.
        system = automatic_system(covariance, model.nugget + self._is_flat, self.setting, data, drift, jitter)
        offsets = data.residuals[..., 0] - self.levels.warp_centre[0] * data.sites.is_point
        latent = warp(jnp.where(data.valid, offsets, 0), model.warp)[:, None]
        solution = system.solve(self.setting.solver, latent, jnp.zeros_like(drift.transform[:, :1]))
        if summary is None:
            summary = self._summary(data, covariance, latent, solution, status)
        interpolant = Interpolant.of(solution.factored, summary.weights, summary.coefficients)
        return Prepared(data, drift, covariance, interpolant, summary)

    def answer(self, prepared: Prepared, targets: Sites) -> Outcome:
        data, drift, covariance, interpolant, summary = prepared
        setting, solver = along_chords(self.setting), self.setting.solver
        kernel, constraints = kernel_of(covariance, setting, drift), drift.at(setting, targets)
        covariances = jnp.where(data.valid[:, None], to_targets(kernel, setting, data.sites, targets), 0)
        latent, explained = interpolant(solver, covariances, constraints)
        nugget = self.automatic.nugget * (setting.block is None)
        variance = variance_by_chords(kernel, setting, targets) + nugget - explained

        nearness = _nearness(self._squared(covariance, data.sites, targets), summary.bandwidth[:, None])
        residuals, squared_zscores, squares = solver.weighted_sums(summary.loo_statistics, nearness)
        effective_count = residuals + _PRIOR_COUNT
        local = _credible(
            (squared_zscores + _PRIOR_COUNT) / effective_count, variance, squares / effective_count
        )
        return {
            "latent": latent,
            "variance": variance * local,
            "local": local,
            "status": summary.status,
            "datum": coincident_row(setting, data, targets),
        }

    def conclude(self, blended: Outcome) -> Outcome:
        """From the warped field to the units of the data; with `lognormal`, to their logarithms."""
        model, centre, latent = self.automatic, self.setting.centre[0], blended["latent"]
        least, greatest, highest, origin = (level[0] for level in self.levels)
        # An estimated sill widens the error, as in Student's t.
        freedom = jnp.maximum(model.count - 1, 4)
        deviation = safe_sqrt(blended["variance"] * (freedom / (freedom - 3)) * ~self._is_flat)
        if self.setting.lognormal:
            estimate, variance = origin + latent, deviation**2
            forecast = Forecast(
                estimate - highest, deviation, centre + highest, _BEND + 0 * centre, (least, greatest)
            )
        else:
            centred = Forecast(latent, deviation, origin, model.warp, (least - centre, greatest - centre))
            estimate, variance = centred.moments()
            forecast = replace(centred, origin=centre + origin, limits=(least, greatest))
        stretch = blended["local"] * unwarp_slope(latent, model.warp) ** 2
        outcome = {
            "estimate": estimate,
            "variance": variance,
            "forecast": forecast.packed(),
            "order": jnp.full(latent.shape, self.order.astype(jnp.int8)),
            "structure": local_coefficients(model, len(self.setting.origin), self.order, stretch),
        }
        return {name: array[:, :, None] for name, array in outcome.items()}

    @property
    def _is_flat(self) -> Array:
        parameters = (part.parameters for part in self.automatic.structures)
        return (
            added(jnp.abs(named[name]) for named in parameters for name in AMPLITUDES if name in named) == 0
        )

    def _drift(self, data: Neighborhoods) -> tuple[Drift, Array]:
        """The drift, and a status that misses only the terms that the user asked for."""
        drift = build_drift(self.setting, data, (0,))
        optional = np.array([term.degree > self.least_order for term in self.setting.terms])
        status = data_status(self.setting, data, replace(drift, kept=drift.kept | optional[:, None]))
        return up_to_order(self.setting, drift, self.order[None]), status

    def _summary(
        self, data: Neighborhoods, covariance: MetricSum, latent: Array, solution: Solution, status: Array
    ) -> Summary:
        system, (precision, dispensable) = solution.factored.system, solution.factored.precision()
        tested = data.valid & (data.rows < self.measured) & dispensable
        tested &= precision * diagonal(system.matrix) > jnp.finfo(precision.dtype).eps ** 0.6
        variance = jnp.where(tested, 1 / jnp.where(tested, precision, 1), 0)
        squared_zscore = (solution.weights[:, 0] * variance) * solution.weights[:, 0]
        failed = ~(solution.factored.least_pivot > 0)
        if len(self.automatic.continuous) < len(self.automatic.structures):  # with no nugget, data are exact
            outlier_variance = variance * (jnp.sqrt(1 + (squared_zscore / _OUTLYING**2) ** 2) - 1)
            robust = replace(
                system, matrix=system.matrix + identity(len(latent), latent) * outlier_variance[None]
            )
            solution = robust.solve(self.setting.solver, latent, jnp.zeros_like(solution.multipliers))
            failed |= ~(solution.factored.least_pivot > 0)
        statistics = jnp.stack(
            [tested.astype(variance.dtype), squared_zscore, squared_zscore * variance], axis=1
        )
        bandwidth = self._bandwidth(self._squared(covariance, data.sites, data.sites), statistics[:, :1])
        status |= flag(failed[None], Status.NOT_POSITIVE_DEFINITE)
        return Summary(solution.weights, solution.multipliers, statistics, bandwidth, status)

    def _squared(self, covariance: MetricSum, rows: Sites, columns: Sites) -> Float[Array, "m q batch"]:
        """Squared distances in the metric of the first structure."""
        return between(
            lambda lag, *_: squared_distance(covariance.metrics[0], lag),
            along_chords(self.setting),
            Sites(rows.position),
            Sites(columns.position),
        )

    def _bandwidth(self, squared: Float[Array, "m m batch"], tested: Float[Array, "m 1 batch"]) -> Array:
        """For each datum, the bandwidth that takes in about `_SMOOTHED_OVER` residuals."""
        solver = self.setting.solver

        def narrow(bandwidth: jax.Array, _: None) -> tuple[jax.Array, None]:
            taken = solver.weighted_sums(tested, _nearness(squared, bandwidth[None]))[0]
            return bandwidth * _SMOOTHED_OVER / jnp.maximum(taken, 1), None

        widest = solver.weighted_sums(tested, squared)[0] / jnp.maximum(solver.sum(tested), 1)
        return lax.scan(narrow, jnp.where(widest > 0, widest, 1) / _SMOOTHED_OVER, length=6)[0]


def _credible(local: Array, variance: Array, scatter: Array) -> Array:
    """The `local` factor of a variance, held back where it claims more than the data's own `scatter`.

    Two close data that disagree have huge z-scores, as little error was expected between them. Scaled by
    those, the variance farther off would be absurd, and through the warp so would the estimate.
    """
    variance = jnp.maximum(variance, 0)
    most = _OUTLYING**2 * variance + 2 * scatter
    return local / jnp.sqrt(jnp.sqrt(1 + (local * variance / jnp.where(most > 0, most, 1)) ** 4))


def _nearness(squared: Array, bandwidth: Array) -> Array:
    return (bandwidth / (bandwidth + squared)) ** 2
