"""Candidate covariances tried on a batch of neighbourhoods: their likelihood and their estimates."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from krigax.base.arrays import Array
from krigax.engine.assembly import target_variance, to_targets
from krigax.engine.drift import Drift, build_drift
from krigax.engine.observations import Neighborhoods, Sites
from krigax.engine.outcome import jitters
from krigax.engine.setting import Setting
from krigax.engine.system import System, covariance_matrix, make_definite, with_diagonal
from krigax.geometry.anisotropy import Anisotropy
from krigax.inference.intrinsic.shapes import BLEND_SHAPES, kernel_of
from krigax.inference.intrinsic.units import spread_of, standardized

_NOISE_ROUNDS = 8
# In log-likelihood: what a candidate that needs a trend must gain, and what each optional slope must.
_SMOOTH_HANDICAP = 0.5
_SLOPE_COST = 2.5
# The leverage of the slopes, past that of any datum, at which a neighbourhood's evidence counts half.
_FAR = 0.1


class _Swept(NamedTuple):
    squares: Array
    log_determinant: Array
    estimate: Array
    variance: Array


class Trial(NamedTuple):
    """One candidate's answer, for values in units of their spread."""

    likelihood: Array  # (batch,)
    amplitude: Array  # (batch,)
    pivot: Array  # (batch,)
    has_trend: Array  # (batch,)
    estimate: Array  # (t, batch)
    variance: Array  # (t, batch)


class Bench(eqx.Module):
    """What all candidates share. A candidate is a nugget and a weight for each of the family's shapes."""

    setting: Setting
    data: Neighborhoods
    drift: Drift
    matrices: tuple[Array, ...]
    columns: tuple[Array, ...]
    variances: tuple[Array, ...]
    constraints: Array
    trending: Array  # (batch,): the data can carry a linear drift, with some to spare
    orders: tuple[int, ...] = eqx.field(static=True)
    least_order: int = eqx.field(static=True)

    @property
    def required(self) -> np.ndarray:
        """The drift terms that even a candidate of order 0 has."""
        return np.array([term.degree <= self.least_order for term in self.setting.terms])

    @property
    def trust(self) -> Array:
        """The weight of the local evidence at each target (t, batch): 1 among the data, 0 far out."""
        optional = ~self.required[:, None, None]
        at_data = jnp.where(optional, jnp.swapaxes(self.drift.basis, 0, 1) ** 2, 0).sum(axis=0)
        leverage = jnp.where(optional, self.constraints**2, 0).sum(axis=0)
        return 1 / (1 + jnp.maximum(leverage - at_data.max(axis=0)[None], 0) / _FAR)

    def attempt(self, candidate: Array, jitter: Array) -> Trial:
        """Try a candidate (1 + shapes, batch). All are compared on the increments of order 1."""
        needs_trend = jnp.stack([candidate[1 + i] * (order > 0) for i, order in enumerate(self.orders)]).any(
            0
        )
        usable = self.trending | ~needs_trend
        candidate = jnp.where(usable[None], candidate, (np.arange(len(candidate)) == 0)[:, None])
        active = self.drift.kept & (self.required[:, None] | self.trending[None])
        freedom = (self.setting.solver.sum(self.data.valid * 1) - active.sum(axis=0)).astype(candidate.dtype)

        def fit(amplitude: Array) -> tuple[Array, tuple[_Swept, _Swept, Array]]:
            answer = self._solve(candidate, amplitude, active, jitter)
            floor = jnp.finfo(candidate.dtype).eps ** (2 if self.data.sites.noise is None else 0.6)
            profiled = jnp.maximum(answer[1].squares / jnp.maximum(freedom, 1), floor)
            return jnp.where(freedom > 0, profiled, 1), answer

        if self.data.sites.noise is None:
            amplitude, (level, sloped, pivot) = fit(None)
        else:
            # Measurement error does not scale with the amplitude, which is then a fixed point.
            amplitude = lax.fori_loop(0, _NOISE_ROUNDS, lambda _, a: fit(a)[0], jnp.full_like(freedom, 1e3))
            level, sloped, pivot = fit(amplitude)[1]
        likelihood = -(sloped.log_determinant + freedom * jnp.log(amplitude) + sloped.squares / amplitude) / 2
        likelihood -= _SMOOTH_HANDICAP * needs_trend
        # A candidate of order 0 takes on the trend as far as the data show one.
        slopes = (active & ~self.required[:, None]).sum(axis=0).astype(candidate.dtype)
        gain, cost = (level.squares - sloped.squares) / (2 * amplitude), _SLOPE_COST * slopes
        shown = jax.nn.sigmoid(self.trust * gain[None] - cost[None])
        share = jnp.where(needs_trend[None], 1, shown * (slopes > 0)[None])
        # An estimated amplitude widens the error to Student's t; the choice of shape costs one more degree.
        scale = amplitude * jnp.maximum(freedom, 4) / (jnp.maximum(freedom, 4) - 3)
        gap = sloped.estimate - level.estimate
        variance = (level.variance + share * (sloped.variance - level.variance)) * scale[None]
        sound = usable & (pivot > 0) & jnp.isfinite(likelihood)
        return Trial(
            likelihood=jnp.where(sound, likelihood, -jnp.inf),
            amplitude=amplitude,
            pivot=pivot,
            has_trend=needs_trend | ((gain > cost) & (slopes > 0)),
            estimate=jnp.where(sound[None], level.estimate + share * gap, 0),
            variance=jnp.where(sound[None], variance + share * (1 - share) * gap**2, 0),
        )

    def _solve(
        self, candidate: Array, amplitude: Array, active: Array, jitter: Array
    ) -> tuple[_Swept, _Swept, Array]:
        """The answers with the required drift and with all the active drift, and the least pivot."""
        solver, data, count = self.setting.solver, self.data, len(active)

        def mix(parts: tuple[Array, ...]) -> Array:
            return sum(
                part * lax.broadcast_to_rank(candidate[1 + i], part.ndim) for i, part in enumerate(parts)
            )

        error = candidate[:1] * data.sites.is_point
        if amplitude is not None:
            error += data.sites.noise / (amplitude * spread_of(self.setting) ** 2)[None]
        matrix = with_diagonal(mix(self.matrices), data, error, jitter + jitters(candidate.dtype)[1])
        known = jnp.concatenate([self.drift.basis, standardized(self.setting, data)[:, None]], axis=1)
        covariances = mix(self.columns)
        solved = solver.solve(matrix, jnp.concatenate([known, covariances], axis=1))
        # Sweeping the drift terms out of these products, one at a time, passes through every order.
        products = solver.tdot(known, solved.x) - jnp.pad(self.constraints, ((0, 1), (count + 1, 0), (0, 0)))
        variance = mix(self.variances) + candidate[:1] * (self.setting.block is None)
        variance -= solver.inner(covariances, solved.x[:, count + 1 :])
        log_determinant, stages = solved.log_determinant, []
        for j in range(count):
            pivot = jnp.where(active[j], products[j, j], 1)
            row = products[j] * (active[j] / pivot)[None]
            variance += products[j, count + 1 :] * row[count + 1 :]
            products -= products[:, j, None] * row[None]
            log_determinant += jnp.log(pivot)
            stages.append(
                _Swept(products[count, count], log_determinant, products[count, count + 1 :], variance)
            )
        return stages[self.required.sum() - 1], stages[-1], solved.pivot


def set_up(
    setting: Setting,
    family: str,
    least_order: int,
    data: Neighborhoods,
    targets: Sites,
    length: Array,
    anisotropy: Anisotropy | None,
) -> Bench:
    solver, drift = setting.solver, build_drift(setting, data, (0,))
    constraints = drift.at(setting, targets)
    matrices, columns, variances = [], [], []
    for shape in BLEND_SHAPES[family]:
        kernel = kernel_of(shape.profile, length, anisotropy)
        matrix, lift = make_definite(
            covariance_matrix(kernel, setting, data), (shape.order,), setting, drift, 1
        )
        covariances = jnp.where(data.valid[:, None], to_targets(kernel, setting, data.sites, targets), 0)
        matrices.append(matrix)
        columns.append(System(matrix, drift, lift).lifted(solver, covariances, constraints))
        variances.append(target_variance(kernel, setting, data.rows.shape[1]))
    linear = np.array([term.degree == 1 for term in setting.terms])
    spare = solver.sum(data.valid * 1) - drift.kept.sum(axis=0)
    trending = (drift.kept | ~linear[:, None]).all(axis=0) & (spare >= 2)
    orders = tuple(shape.order for shape in BLEND_SHAPES[family])
    parts = tuple(matrices), tuple(columns), tuple(variances)
    return Bench(setting, data, drift, *parts, constraints, trending, orders, least_order)
