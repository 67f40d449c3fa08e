"""Kriging with the automatic model, in a patch or in the neighbourhoods of a search.

Each datum's leave-one-out residual serves twice: an outlier gets less weight, and the residuals near a
target scale its variance. The answer is a forecast of the warped field, which is then unwarped.
"""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from operator import and_
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int, UInt8

from krigax.base.arrays import added, namespace, safe_sqrt
from krigax.base.typing import Array
from krigax.engine.assembly import between, to_targets, variance_by_chords
from krigax.engine.automatic.censoring import stand_ins
from krigax.engine.automatic.coefficients import coefficient_names, coefficient_terms
from krigax.engine.automatic.system import (
    Covariances,
    Layout,
    along_chords,
    automatic_system,
    clustering_of,
    effects_between,
    kernel_of,
    with_noise,
)
from krigax.engine.drift import Drift, build_drift, up_to_order
from krigax.engine.observations import Neighborhoods, Sites
from krigax.engine.outcome import Outcome, coincident_row, data_status, flag
from krigax.engine.patches import PatchPredictor
from krigax.engine.status import Status
from krigax.engine.system import Interpolant, Solution
from krigax.models.automatic import Automatic, MetricSum, squared_distance
from krigax.models.bounded import Nugget
from krigax.models.covariates import CovariateEffects, Features
from krigax.models.forecast import Forecast
from krigax.models.parameters import AMPLITUDES
from krigax.models.per_field import Stacked, model_of_field
from krigax.models.warp import Warp

# A datum gets less weight beyond about this many standard deviations from its neighbours.
_OUTLYING = 3
# A datum stands alone if its leave-one-out variance is this many times the typical one.
_ALONE = 20
# Each residual is smoothed over about this many data.
_SMOOTHED_OVER = 8
# Beside the residuals near a target, the model's own variance counts as this many.
_PRIOR_COUNT = 2
# On a logarithmic scale, a forecast past the greatest datum grows as this root of its excess.
_BEND = 6
# The squared z-score by which a datum that is set aside widens the intervals around it.
_SUSPECT_SCORE = 50


class Levels(NamedTuple):
    """What the data of each field fix, beside the model."""

    least: Float[Array, " r"]  # the limits of the quantity
    greatest: Float[Array, " r"]
    # These two have the setting's centre taken off, in full precision.
    highest: Float[Array, " r"]  # the greatest datum
    warp_centre: Float[Array, " r"]
    suspects: Float[Array, "r slots e"]  # the places of the data that are set aside; infinite in a spare slot
    # The least and the greatest of each covariate, with the job's centres taken off.
    covariate_range: Float[Array, "r 2 c"]


class Summary(NamedTuple):
    """What the values of a neighbourhood give to all its targets."""

    weights: Float[Array, "m 1 batch"]  # the estimate is weightsᵀ covariances + coefficientsᵀ drift
    coefficients: Float[Array, "p 1 batch"]
    censoring_noise: Float[Array, "m batch"] | None  # of the data that stand in for bounds
    clustering: Float[Array, "m batch"]
    # Whether each datum has a leave-one-out residual; its squared z-score and its square; and its clustering.
    loo_statistics: Float[Array, "4 m batch"]
    bandwidth: Float[Array, "m batch"]  # the squared distance at which a residual counts a quarter
    status: UInt8[Array, "1 batch"]


class Prepared(NamedTuple):
    data: Neighborhoods
    kept: Bool[Array, "m batch"]  # the data that are not set aside
    layout: Layout
    model: Covariances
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
        return namespace(self.automatic.trend).maximum(self.automatic.trend, self.least_order)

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
        automatic, solver = self.automatic, self.setting.solver
        sound = replace(data, rows=jnp.where(self._is_suspect(data), -1, data.rows))
        (drift, status), model = self._drift(sound), self._covariances(len(data.sites.position))
        clustering = (
            clustering_of(self.setting, sound, automatic.cluster_radius)
            if summary is None
            else summary.clustering
        )
        layout = Layout(drift, clustering, self._features(data.sites))
        # Constant data have a model with no variance, whose system could not be solved.
        solvable = model._replace(nugget=model.nugget + self._is_flat)
        system = automatic_system(solvable, self.setting, sound, layout, jitter)
        offsets = data.residuals[..., 0] - self.levels.warp_centre[0] * data.sites.is_point
        latent = automatic.gain * automatic.curve.forward(jnp.where(sound.valid, offsets, 0))
        noise = None if summary is None else summary.censoring_noise
        if summary is None and data.sites.censoring is not None:
            latent, noise = stand_ins(solver, system, latent, data.sites.censoring * sound.valid)[:2]
        system = system if noise is None else with_noise(system, noise)
        solution = system.solve(solver, latent[:, None], jnp.zeros_like(drift.transform[:, :1]))
        if summary is None:
            weights, residuals, status = self._robust(sound, latent[:, None], solution, status)
            statistics = self._with_suspects(residuals, data.valid & ~sound.valid, clustering)
            bandwidth = self._bandwidth(self._squared(model.spatial, data.sites, data.sites), statistics[0])
            summary = Summary(*weights, noise, clustering, statistics, bandwidth, status)
        interpolant = Interpolant.of(solution.factored, summary.weights, summary.coefficients)
        return Prepared(data, sound.valid, layout, model, interpolant, summary)

    def answer(self, prepared: Prepared, targets: Sites) -> Outcome:
        data, kept, layout, model, interpolant, summary = prepared
        setting, solver = along_chords(self.setting), self.setting.solver
        kernel = kernel_of(model, setting, layout.drift)
        covariances = to_targets(kernel, setting, data.sites, targets)
        variance = variance_by_chords(kernel, setting, targets)
        features = self._features(targets)
        if model.effects is not None and layout.features is not None and features is not None:
            covariances += effects_between(model.effects, layout.features, features)
            variance += model.effects.variance(features)
        latent, explained = interpolant(
            solver, jnp.where(kept[:, None], covariances, 0), layout.drift.at(setting, targets)
        )

        nearness = _nearness(self._squared(model.spatial, data.sites, targets), summary.bandwidth[:, None])
        residuals, squared_zscores, squares, clustered = solver.weighted_sums(
            list(summary.loo_statistics), nearness
        )
        effective_count = residuals + _PRIOR_COUNT
        nugget = model.nugget + model.cluster_nugget * clustered / effective_count
        variance += nugget * (setting.block is None) - explained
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
        """Return the outcome in the units of the data; with `lognormal`, in those of their logarithms."""
        model, centre, latent = self.automatic, self.setting.centre[0], blended["latent"]
        least, greatest, highest, origin = (level[0] for level in self.levels[:4])
        # An estimated sill widens the error, as in Student's t.
        freedom = jnp.maximum(model.count - 1, 4)
        deviation = safe_sqrt(blended["variance"] * (freedom / (freedom - 3)) * ~self._is_flat)
        if self.setting.lognormal:
            estimate, variance = origin + latent, deviation**2
            mean = estimate - highest
        else:
            mean, deviation = latent / model.gain, deviation / model.gain
            limits = least - centre, greatest - centre
            estimate, variance = Forecast(mean, deviation, origin, model.curve, limits).moments()
        log_slope = model.curve.log_slope(model.curve.inverse(latent / model.gain))
        outcome = {
            "estimate": estimate,
            "variance": variance,
            "forecast_mean": mean,
            "forecast_deviation": deviation,
            "stretch": blended["local"] / (model.gain * jnp.exp(log_slope)) ** 2,
        }
        return {name: array[:, :, None] for name, array in outcome.items()}

    def expanded(self, outcome: Outcome) -> Outcome:
        """Add the order of the trend, the forecast's constants, and the terms of the local structure."""
        model, lognormal, stretch = self.automatic, self.setting.lognormal, outcome["stretch"]
        least, greatest, highest, warp_centre = self.levels[:4]
        xp, zeros = namespace(stretch, model, self.levels), np.zeros(stretch.shape[1], stretch.dtype)
        origin = self.setting.centre + (highest if lognormal else warp_centre)
        warp = Warp(_BEND, model.power, model.reach) if lognormal else model.curve
        constants = xp.array([number + zeros for number in (origin, *warp, least, greatest)], zeros.dtype)
        order = xp.reshape(self.order, (1, -1)).astype(np.int8)
        return outcome | {
            "order": xp.where(xp.isnan(stretch), np.int8(-1), order),
            "forecast_constants": constants.T[None],
            "structure_terms": coefficient_terms(model, len(self.setting.origin), self.order, zeros)[None],
        }

    @property
    def _is_flat(self) -> Array:
        parameters = (part.parameters for part in self.automatic.structures)
        return (
            added(jnp.abs(named[name]) for named in parameters for name in AMPLITUDES if name in named) == 0
        )

    def _covariances(self, components: int) -> Covariances:
        """Return the model's parts, for lags with this many components."""
        model, effects = self.automatic, None
        if model.covariates is not None and model.linear is not None and model.curved is not None:
            effects = CovariateEffects(
                model.linear, model.curved, tuple(scale**-2 for *_, scale in model.covariates)
            )
        return Covariances(
            MetricSum.of(model, components), model.nugget, model.cluster_nugget, effects, model.faults
        )

    def _features(self, sites: Sites) -> Features | None:
        """Return the covariates, whose slopes go on past their range as far as their effect is straight."""
        if self.automatic.covariates is None:
            return None
        slopes, curve = self.automatic.explained_variances
        total = slopes.sum() + curve
        straightness = 1 - (curve / jnp.where(total > 0, total, 1)) ** 2
        least, greatest = self.levels.covariate_range[0]
        return Features.of(sites.covariates, least, greatest, straightness)

    def _is_suspect(self, data: Neighborhoods) -> Bool[Array, "m batch"]:
        pairs = zip(data.sites.position, self.levels.suspects[0].T, strict=True)
        same = reduce(and_, (at[None] == suspect[:, None, None] for at, suspect in pairs))
        return same.any(axis=0) & (data.rows < self.measured)

    def _drift(self, data: Neighborhoods) -> tuple[Drift, Array]:
        """The drift, and a status that misses only the terms that the user asked for."""
        drift = build_drift(self.setting, data, (0,))
        optional = np.array([term.degree > self.least_order for term in self.setting.terms])
        status = data_status(self.setting, data, replace(drift, kept=drift.kept | optional[:, None]))
        return up_to_order(self.setting, drift, self.order[None]), status

    def _robust(
        self, data: Neighborhoods, latent: Array, solution: Solution, status: Array
    ) -> tuple[tuple[Array, Array], list[Array], Array]:
        """Return the solution with less weight on outliers, the leave-one-out statistics, and the status."""
        solver = self.setting.solver
        system, (precision, dispensable) = solution.factored.system, solution.factored.precision()
        tested = data.valid & (data.rows < self.measured) & dispensable
        tested &= True if data.sites.censoring is None else data.sites.censoring == 0
        tested &= precision * system.diagonal > jnp.finfo(precision.dtype).eps ** 0.6
        variance = jnp.where(tested, 1 / jnp.where(tested, precision, 1), 0)
        squared_zscore = (solution.weights[:, 0] * variance) * solution.weights[:, 0]
        failed = ~(solution.factored.least_pivot > 0)
        if any(isinstance(part, Nugget) for part in self.automatic.structures):  # else the data are exact
            # A datum that stands alone, as beyond a fault, is all that is known there, and keeps its weight.
            logs = solver.sum(jnp.log(jnp.where(tested, variance, 1)))
            typical = jnp.exp(logs / jnp.maximum(solver.sum(tested.astype(logs.dtype)), 1))
            excess = jnp.sqrt(1 + (squared_zscore / _OUTLYING**2) ** 2) - 1
            outlier_variance = jnp.minimum(variance, _ALONE * typical[None]) * excess
            robust = with_noise(system, outlier_variance)
            solution = robust.solve(solver, latent, jnp.zeros_like(solution.multipliers))
            failed |= ~(solution.factored.least_pivot > 0)
        statistics = [tested.astype(variance.dtype), squared_zscore, squared_zscore * variance]
        return solution[:2], statistics, status | flag(failed[None], Status.NOT_POSITIVE_DEFINITE)

    @staticmethod
    def _with_suspects(
        statistics: list[Array], suspect: Array, clustering: Array
    ) -> Float[Array, "4 m batch"]:
        tested, squared_zscore, square = statistics
        return jnp.stack(
            [
                tested + suspect,
                jnp.where(suspect, _SUSPECT_SCORE, squared_zscore),
                square,
                tested * clustering,
            ]
        )

    def _squared(self, covariance: MetricSum, rows: Sites, columns: Sites) -> Float[Array, "m q batch"]:
        """Squared distances in the metric of the first structure."""
        return between(
            lambda lag, *_: squared_distance(covariance.metrics[0], lag),
            along_chords(self.setting),
            Sites(rows.position),
            Sites(columns.position),
        )

    def _bandwidth(self, squared: Float[Array, "m m batch"], tested: Float[Array, "m batch"]) -> Array:
        """For each datum, the bandwidth that takes in about `_SMOOTHED_OVER` residuals."""
        solver = self.setting.solver

        def narrow(bandwidth: jax.Array, _: None) -> tuple[jax.Array, None]:
            # The distances are symmetric. In this order, the sum and its derivative run along the last axis.
            nearness = _nearness(squared.transpose(2, 0, 1), bandwidth.T[..., None])
            taken = solver.tdot(tested[:, None], nearness.T)[0]
            return bandwidth * _SMOOTHED_OVER / jnp.maximum(taken, 1), None

        widest = solver.weighted_sums([tested], squared)[0] / jnp.maximum(solver.sum(tested), 1)[None]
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
    return (1 + squared * (1 / bandwidth)) ** -2
