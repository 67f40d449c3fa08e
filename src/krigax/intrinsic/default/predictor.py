"""Kriging with the default's model: in patches, or in the neighbourhoods of a user's search."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from krigax.base.arrays import safe_sqrt
from krigax.base.typing import Array, Scalar
from krigax.engine.drift import Drift, build_drift
from krigax.engine.observations import Neighborhoods, Sites
from krigax.engine.outcome import Outcome, coincident_row, data_status, flag
from krigax.engine.patches import PatchPredictor
from krigax.engine.solvers.plain import row_sums, solve_lower, solve_upper
from krigax.engine.status import Status
from krigax.engine.system import System
from krigax.intrinsic.default.covariance import squared_distance
from krigax.intrinsic.default.model import SurveyModel, Whitened
from krigax.intrinsic.default.structure import coefficient_names, coefficients, in_words
from krigax.intrinsic.thesing.forms import up_to_order
from krigax.models.forecast import Forecast, unwarp_slope

# Beyond about this many standard deviations from its neighbours, a datum counts for less.
_OUTLYING = 3
# A datum's residual speaks for the ground as far as about this many data, itself included.
_VOICES = 8
# The survey's own variance counts as this many residuals: near a point, and in a whole neighbourhood.
_SURVEY_VOTES, _NEIGHBORHOOD_VOTES = 2, 8
# On a logarithmic scale, a forecast past the greatest datum grows as this root of its excess.
_BEND = 6


class Prepared(eqx.Module):
    data: Neighborhoods
    system: System
    whitened: Whitened
    dual: Array  # (m,): the estimate is dualᵀ whitened covariances + trendᵀ drift
    trend: Array
    votes: Array  # (3, m): whether each datum has a leave-one-out residual; its z-score and itself, squared
    bandwidth: Array  # (m,): the squared distance at which that counts a quarter
    status: Array


class Default(PatchPredictor[Prepared]):
    model: SurveyModel
    least: Scalar  # the limits of the quantity
    greatest: Scalar
    highest: Array  # the greatest datum, less the setting's centre
    measured: Array | np.int32  # the rows of the table that come before the boundary conditions
    count: Array  # of the data behind the fit

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        return coefficient_names(self.model.form)

    def in_words(self, scale: str | None) -> str:
        """`scale` names a transform that the values came through."""
        limits, setting = (float(self.least), float(self.greatest)), self.setting
        lines = in_words(self.model, limits, setting.geographic, setting.lognormal)
        return "\n".join(lines if scale is None else [*lines[:2], f"All this is of the values' {scale}."])

    def prepare(self, data: Neighborhoods) -> Prepared:
        drift, status = self._drift(data)
        system, latent = self.model.system(self.setting, data, drift), self.model.latent(data)[:, 0]
        matrix = system.matrix[..., 0]
        whitened = Whitened.of(matrix, drift)
        contrasts = whitened.contrasts
        precision, dual = row_sums([contrasts**2, contrasts * (latent @ contrasts)[None]])
        # A datum that the drift cannot do without has no residual.
        tested = (data.valid & (data.rows < self.measured))[:, 0]
        tested &= precision * jnp.diagonal(matrix) > jnp.finfo(matrix.dtype).eps ** 0.6
        variance = jnp.where(tested, 1 / jnp.where(tested, precision, 1), 0)
        squared = dual**2 * variance
        robust = whitened
        if self.model.form.nugget:
            doubt = variance * (jnp.sqrt(1 + (squared / _OUTLYING**2) ** 2) - 1)
            robust = Whitened.of(matrix + jnp.diag(doubt), drift)
        white = solve_lower(robust.lower, latent[:, None])[:, 0]
        along = white @ robust.trend
        dual = solve_upper(robust.lower, (white - robust.trend @ along)[:, None])[:, 0] @ whitened.lower
        trend = robust.mixer @ along
        status |= flag(
            ~jnp.isfinite(whitened.log_determinant + robust.log_determinant), Status.NOT_POSITIVE_DEFINITE
        )
        votes = jnp.stack([tested.astype(squared.dtype), squared, squared * variance])
        system = replace(system, matrix=matrix[:0, :0, None])
        return Prepared(data, system, whitened, dual, trend, votes, self._bandwidth(data, votes[0]), status)

    def answer(self, prepared: Prepared, targets: Sites) -> Outcome:
        data, system, whitened = prepared.data, prepared.system, prepared.whitened
        covariances, drift, own = self.model.right_side(self.setting, data, system.drift, targets)
        covariances, drift = system.lifted(self.setting.solver, covariances, drift)[..., 0], drift[..., 0]
        white = solve_lower(whitened.lower, covariances).T
        sums = row_sums([white * other for other in (white, prepared.dual[None], *whitened.trend.T[:, None])])
        unknown = whitened.mixer.T @ drift - sums[2:]
        variance = own[:, 0] - sums[0] + (unknown**2).sum(axis=0)
        near = _nearness(self._squared(targets, data.sites), prepared.bandwidth[None])
        heard = row_sums([near * votes[None] for votes in prepared.votes])
        voices = heard[0] + _SURVEY_VOTES
        local = _credible((heard[1] + _SURVEY_VOTES) / voices, variance, heard[2] / voices)
        latent = sums[1] + prepared.trend @ drift
        parts = {"latent": latent, "variance": variance * local, "local": local}
        discrete = {"status": prepared.status, "datum": coincident_row(self.setting, data, targets)}
        return {name: part[:, None] for name, part in parts.items()} | discrete

    def __call__(self, data: Neighborhoods, targets: Sites, jitter: Array) -> Outcome:
        solver, (drift, status) = self.setting.solver, self._drift(data)
        system, latent = (
            self.model.system(self.setting, data, drift, jitter),
            self.model.latent(data)[:, None],
        )
        covariances, constraints, own = self.model.right_side(self.setting, data, drift, targets)
        columns = jnp.concatenate([latent, covariances], axis=1)
        constraints = jnp.pad(constraints, ((0, 0), (1, 0), (0, 0)))
        solution = system.solve(solver, columns, constraints)
        products = solver.inner(solution.weights, latent)
        explained = solver.inner(solution.weights, columns) + (solution.multipliers * constraints).sum(axis=0)
        freedom = (solver.sum(data.valid * 1) - drift.kept.sum(axis=0)).astype(own.dtype)
        variance, voices = own - explained[1:], freedom[None] + _NEIGHBORHOOD_VOTES
        scatter = latent - solver.dot(drift.basis, solver.tdot(drift.basis, latent))
        claimed = (products[:1] + _NEIGHBORHOOD_VOTES) / voices
        local = _credible(claimed, variance, solver.inner(scatter, scatter) / voices)
        variance *= local
        outcome = self.conclude({"latent": products[1:], "variance": variance, "local": local})
        status |= flag(~(solution.pivot > 0)[None], Status.NOT_POSITIVE_DEFINITE)
        return outcome | {
            "status": jnp.broadcast_to(status, variance.shape),
            "datum": coincident_row(self.setting, data, targets),
            "wild": jnp.zeros(variance.shape, bool),
        }

    def conclude(self, blended: Outcome) -> Outcome:
        """From the warped field to the user's units; with `lognormal`, to their logarithms."""
        model, centre = self.model, self.setting.centre[0]
        unit, latent = model.scales.unit, blended["latent"]
        # An estimated amplitude widens the error, as in Student's t.
        freedom = jnp.maximum(self.count - 1, 4)
        deviation = unit * safe_sqrt(blended["variance"] * (freedom / (freedom - 3)))
        if self.setting.lognormal:
            estimate, variance = model.scales.origin + unit * latent, deviation**2
            parts = estimate - self.highest, deviation, centre + self.highest, _BEND + 0 * unit
            forecast = Forecast(*parts, (self.least, self.greatest))
        else:
            parts = unit * latent, deviation, model.scales.origin, model.curvature / model.scales.divisor
            estimate, variance = Forecast(*parts, (self.least - centre, self.greatest - centre)).moments()
            forecast = Forecast(*parts[:2], centre + parts[2], parts[3], (self.least, self.greatest))
        stretch = blended["local"] * (unit * unwarp_slope(latent, model.curvature)) ** 2
        outcome = {
            "estimate": estimate,
            "variance": variance,
            "forecast": forecast.packed(),
            "order": jnp.full(latent.shape, model.order, jnp.int8),
            "structure": coefficients(model, stretch),
        }
        return {name: array[:, :, None] for name, array in outcome.items()}

    def _drift(self, data: Neighborhoods) -> tuple[Drift, Array]:
        """The drift, and the status: only one that the user asked for is missed."""
        drift = build_drift(self.setting, data, (0,))
        optional = np.array([term.degree > self.model.form.least_order for term in self.setting.terms])
        status = data_status(self.setting, data, replace(drift, kept=drift.kept | optional[:, None]))
        return up_to_order(self.setting, drift, self.model.order[None]), status

    def _squared(self, rows: Sites, columns: Sites) -> Array:
        """Squared distances in the model's own metric, for a batch of one."""
        lag = [x - y.T for x, y in zip(rows.position, columns.position, strict=True)]
        return squared_distance(self.model.covariance.metrics[0], lag)

    def _bandwidth(self, data: Neighborhoods, tested: Array) -> Array:
        squared = self._squared(data.sites, data.sites)

        def narrow(bandwidth: jax.Array, _: None) -> tuple[jax.Array, None]:
            return bandwidth * _VOICES / jnp.maximum(tested @ _nearness(squared, bandwidth[None]), 1), None

        widest = tested @ squared / jnp.maximum(tested.sum(), 1)
        return lax.scan(narrow, jnp.where(widest > 0, widest, 1) / _VOICES, length=6)[0]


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
