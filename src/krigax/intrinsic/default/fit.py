"""The most probable model of a survey, by restricted likelihood on a sample of its patches.

Each step is Levenberg and Marquardt's, with the average information in place of the Hessian.
The steps are a `scan`, so a derivative of the map passes through the fit.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from krigax.base.typing import Array
from krigax.engine.drift import Drift, build_drift
from krigax.engine.observations import Neighborhoods
from krigax.engine.setting import Setting
from krigax.engine.solvers.plain import cholesky, invert_lower, row_sums, solve_upper
from krigax.intrinsic.default.covariance import Form
from krigax.intrinsic.default.model import Scales, SurveyModel, Whitened, has_slopes
from krigax.intrinsic.thesing.forms import up_to_order
from krigax.models.forecast import unwarp_slope

_MOST_STEPS = 20
_LONGEST_STEP = 2
# A gain in log-likelihood, for each datum, that is not worth another step.
_NEGLIGIBLE = 1e-4
# A trend is plain if it leaves less than this share of the variance, and chance would do so this seldom.
_UNEXPLAINED, _CHANCE = 0.1, 1e-4


class Evidence(NamedTuple):
    """Patches that stand for the survey. The first is a thinning of it all."""

    data: Neighborhoods  # (patches, m, 1)
    weight: Array  # (patches,): overlapping patches share their data's vote


class _Sums(NamedTuple):
    """With P the inverse, y the warped values, and for each parameter v = K' P y - 2 y'."""

    freedom: Array
    squares: Array  # yᵀ P y
    rest: Array  # the log determinant, less twice the warp's log Jacobian
    rest_slope: Array
    pull: Array  # vᵀ P y
    information: Array  # vᵀ P v


class _Point(NamedTuple):
    """Parameters, and minus the logarithm of their posterior."""

    free: Array
    loss: Array
    slope: Array
    curvature: Array
    amplitude: Array  # the best multiple of the covariance


class _Search(NamedTuple):
    best: _Point
    step: Array
    promised: Array  # the gain that the step should bring
    damping: Array
    done: Array


@partial(jax.jit, static_argnums=0)
def fit_survey(form: Form, setting: Setting, scales: Scales, evidence: Evidence) -> SurveyModel:
    drifts = lax.map(lambda data: build_drift(setting, data, (0,)), evidence.data)
    overview, drift = jax.tree.map(lambda leaf: lax.stop_gradient(leaf[0]), (evidence.data, drifts))
    order, explained = _trend(form, setting, overview, drift)
    scales = scales._replace(skew=jnp.where(explained | (order > 0), 0, scales.skew))
    drifts = jax.vmap(lambda drift: up_to_order(setting, drift, order[None]))(drifts)
    mean, deviation = np.array(list(form.priors.values()), scales.unit.dtype).T

    def model(free: Array) -> SurveyModel:
        return SurveyModel.of(form, dict(zip(form.priors, free, strict=True)), order, scales)

    def advance(search: _Search) -> _Search:
        free = search.best.free + search.step
        sums = _sum_over(partial(_patch_sums, model, free, setting), evidence, drifts, len(free))
        loss, slope, curvature, amplitude = _likelihood(sums, evidence.data.sites.noise is None)
        loss += (((free - mean) / deviation) ** 2).sum() / 2
        slope, curvature = slope + (free - mean) / deviation**2, curvature + np.diag(deviation**-2)
        return _next(search, _Point(free, loss, slope, curvature, amplitude), _NEGLIGIBLE * sums.freedom)

    @jax.checkpoint
    def unless_done(search: _Search, _: None) -> tuple[_Search, None]:
        return lax.cond(search.done, lambda: search, lambda: advance(search)), None

    one = jnp.ones_like(scales.unit)
    start = _Point(jnp.asarray(mean), np.inf * one, 0 * mean, jnp.eye(len(mean), dtype=one.dtype), one)
    search = _Search(start, jnp.zeros_like(mean), one, one, jnp.bool_(False))
    found = lax.scan(unless_done, search, length=_MOST_STEPS)[0].best
    return model(
        jnp.asarray(found.free).at[list(form.priors).index("amplitude")].add(jnp.log(found.amplitude))
    )


def _next(search: _Search, tried: _Point, enough: Array) -> _Search:
    """Keep the better point, and damp the next step by how well the last kept its promise."""
    kept = lax.stop_gradient((search.best.loss - tried.loss) / search.promised)
    kept = jnp.where(jnp.isfinite(tried.curvature).all() & jnp.isfinite(tried.loss), kept, -1)
    best = jax.tree.map(partial(jnp.where, kept > 0), tried, search.best)
    damping = search.damping * jnp.select([kept > 0.7, kept > 0.3, kept > 0], [0.3, 1, 3], 6).astype(
        kept.dtype
    )
    # This much keeps any step short, where the loss is far from quadratic.
    damping = jnp.where(jnp.isinf(kept), abs(best.slope).max() / 8, damping)
    whitener = invert_lower(cholesky(best.curvature + damping * jnp.eye(len(best.free), dtype=kept.dtype)))
    step = -whitener.T @ (whitener @ best.slope)
    step /= jnp.maximum(1, abs(step).max() / _LONGEST_STEP)
    promised = -step @ (best.slope + best.curvature @ step / 2)
    return _Search(best, step, promised, damping, ~(promised > jnp.maximum(enough, 1e-3)))


def _trend(form: Form, setting: Setting, data: Neighborhoods, drift: Drift) -> tuple[Array, Array]:
    """The order of the drift, and whether the drift that the user asked for explains nearly everything.

    Slopes carry a map off in wide gaps, so they are fitted only where they are plain.
    """
    values, basis = data.residuals[:, 0, 0], drift.basis[..., 0]
    degree = np.array([term.degree for term in setting.terms])

    def unexplained(terms: np.ndarray) -> Array:
        return ((values - basis @ (terms * (values @ basis))) ** 2).sum()

    whole, asked, sloped = map(
        unexplained, (np.arange(len(degree)) == 0, degree <= form.least_order, degree >= 0)
    )
    spare = data.valid.sum() - drift.kept.sum()
    share = sloped / jnp.where(asked > 0, asked, 1)
    plain = (share < _UNEXPLAINED) & (share ** (spare / 2) < _CHANCE) & (asked > 1e-20 * (values**2).sum())
    sloped = has_slopes(setting, drift)[0] & (plain | ((form.needs > 0) & (spare >= 2)))
    return jnp.maximum(form.least_order, sloped.astype(jnp.int32)), asked < _UNEXPLAINED * whole


def _sum_over(sums_of: Callable[..., _Sums], evidence: Evidence, drifts: Drift, count: int) -> _Sums:
    @jax.checkpoint
    def add(total: _Sums, patch: tuple[Evidence, Drift]) -> tuple[_Sums, None]:
        (data, weight), drift = patch

        def more() -> _Sums:
            return jax.tree.map(lambda a, b: a + weight * b, total, sums_of(data, drift))

        return lax.cond(weight > 0, more, lambda: total), None

    shapes = (), (), (), (count,), (count,), (count, count)
    nothing = _Sums(*(jnp.zeros(shape, evidence.weight.dtype) for shape in shapes))
    return lax.scan(add, nothing, (evidence, drifts))[0]


def _patch_sums(
    model: Callable[[Array], SurveyModel], free: Array, setting: Setting, data: Neighborhoods, drift: Drift
) -> _Sums:
    size = data.valid.sum().astype(free.dtype)
    freedom = size - drift.kept.sum().astype(free.dtype)

    def parts(free: Array) -> tuple[tuple[Array, ...], SurveyModel]:
        own = model(free)
        latent = own.latent(data)
        stretch = jnp.log(unwarp_slope(latent, own.curvature)).sum() * freedom / jnp.maximum(size, 1)
        return (jnp.stack(jax.tree.leaves((own.covariance, own.nugget))), latent, 2 * stretch), own

    (_, latent, stretch), along, own = jax.linearize(parts, free, has_aux=True)
    leaves, latents, stretches = jax.vmap(along)(jnp.eye(len(free), dtype=free.dtype))
    whitened = Whitened.of(own.system(setting, data, drift).matrix[..., 0], drift)
    contrasts = whitened.contrasts
    inverse, residuals = solve_upper(whitened.lower, contrasts.T).T, latent[:, 0] @ contrasts
    slopes, dual = own.slopes(setting, data, drift), contrasts @ residuals
    sums = row_sums([slope * weights for weights in (dual[None], inverse) for slope in slopes])
    pulls, traces = sums[: len(slopes)], sums[len(slopes) :].sum(axis=1)
    changes = (leaves @ pulls - 2 * latents[..., 0]) @ contrasts
    return _Sums(
        freedom,
        residuals @ residuals,
        whitened.log_determinant + stretch,
        leaves @ traces + stretches,
        changes @ residuals,
        changes @ changes.T,
    )


def _likelihood(sums: _Sums, profiled: bool) -> tuple[Array, ...]:
    """Minus the log-likelihood, its slope and curvature, and the best multiple of the covariance.

    That multiple has a closed form unless measurement error, which does not scale, is added.
    """
    if not profiled:
        loss = (sums.rest + sums.squares) / 2
        return loss, (sums.rest_slope - sums.pull) / 2, sums.information / 2, jnp.ones_like(loss)
    # The floor is for data that the drift fits exactly.
    squares = sums.squares + jnp.finfo(sums.squares.dtype).eps ** 1.5
    amplitude = jnp.where(sums.freedom > 0, squares / jnp.where(sums.freedom > 0, sums.freedom, 1), 1)
    loss = (sums.rest + sums.freedom * jnp.log(amplitude)) / 2
    curvature = (sums.information - sums.pull[:, None] * sums.pull[None] / squares) / (2 * amplitude)
    return loss, (sums.rest_slope - sums.pull / amplitude) / 2, curvature, amplitude
