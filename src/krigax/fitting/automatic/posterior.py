"""The most probable model of a survey, by the engine's restricted likelihood on a sample of its patches.

JAX gives every derivative. The steps of the fit are differentiable too, so a map's derivative includes them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, PyTree

from krigax.base.arrays import is_traced
from krigax.base.typing import Array
from krigax.engine.automatic.system import automatic_system, matrix_partials
from krigax.engine.drift import Drift, build_drift, has_slopes, up_to_order
from krigax.engine.likelihood import Terms, exact_terms
from krigax.engine.observations import Neighborhoods
from krigax.engine.patches import zeros
from krigax.engine.setting import Setting
from krigax.engine.solvers.plain import row_sums
from krigax.engine.system import Solution, System
from krigax.fitting.automatic.parameters import (
    Form,
    Free,
    Scales,
    covariance_of,
    model_of,
    nugget_of,
    warp_of,
)
from krigax.fitting.minimize import minimize_traced
from krigax.fitting.steps import Expansion, ScoringSteps
from krigax.models.automatic import Automatic, MetricSum
from krigax.models.forecast import unwarp_slope, warp

_MOST_STEPS = 20
# A gain in log-likelihood that is not worth another step: for each datum, and in all.
_NEGLIGIBLE, _LEAST_GAIN = 1e-4, 1e-3
# A trend is plain if it leaves less than this share of the variance, and chance would do so this seldom.
_UNEXPLAINED, _CHANCE = 0.1, 1e-4


class Evidence(NamedTuple):
    """Patches that stand for the survey, in the units of the fit. The first is a thinning of it all."""

    data: Neighborhoods  # (patches, m, 1)
    weight: Float[Array, " patches"]  # under 1 where patches overlap, so that no datum counts twice


class Mode(NamedTuple):
    """The most probable parameters, and all that turns them into a model."""

    vector: Float[Array, " free"]
    precision: Float[Array, "free free"]  # of their posterior
    converged: bool | Bool[Array, ""]
    scales: Scales
    order: Float[Array, ""]
    gain: Float[Array, ""]

    def model(self, form: Form) -> Automatic:
        return model_of(form, _named(form, self.vector), self.scales, self.order, self.gain)


class _Sums(NamedTuple):
    """Of one patch, or of them all."""

    terms: Terms
    slopes: Terms  # of those, along each parameter
    # Inner products under the inverse covariance: of each parameter's working variate, and then the values.
    products: Float[Array, "free+1 free+1"]


@partial(jax.jit, static_argnums=0)
def find_mode(form: Form, setting: Setting, scales: Scales, evidence: Evidence) -> tuple[Automatic, Mode]:
    drifts = lax.map(lambda data: build_drift(setting, data, (0,)), evidence.data)
    overview, drift = jax.tree.map(lambda leaf: lax.stop_gradient(leaf[0]), (evidence.data, drifts))
    order, explained = _trend(form, setting, overview, drift)
    scales = scales._replace(skew=jnp.where(explained | (order > 0), 0, scales.skew))
    drifts = jax.vmap(lambda drift: up_to_order(setting, drift, order[None]))(drifts)
    start = np.array([mean for mean, _ in form.priors.values()], scales.unit.dtype)
    descent = minimize_traced(
        partial(_expansion, form, setting),
        ScoringSteps(_no_details),
        start,
        _MOST_STEPS,
        scales,
        evidence,
        drifts,
    )
    amplitude, precision = descent.state.expansion.details
    vector = descent.state.vector + jnp.log(amplitude) * np.array(
        [name == "amplitude" for name in form.priors]
    )
    gain = _gain(evidence, warp_of(_named(form, vector), scales))
    mode = Mode(vector, precision, descent.done, scales, order.astype(vector.dtype), gain)
    return mode.model(form), mode


def _named(form: Form, vector: Float[Array, " free"]) -> Free:
    return dict(zip(form.priors, vector, strict=True))


def _no_details(vector: Float[Array, " free"]) -> tuple[Array, Array]:
    return jnp.ones((), vector.dtype), jnp.eye(len(vector), dtype=vector.dtype)


def _expansion(
    form: Form, setting: Setting, vector: Array, scales: Scales, evidence: Evidence, drifts: Drift
) -> Expansion:
    """Minus the log posterior. Its details are the best multiple of the covariance, and the information.

    That multiple has a closed form unless measurement error, which does not scale, is added.
    """
    terms, slopes, products = _sum_over(partial(_patch_sums, form, setting, scales, vector), evidence, drifts)
    mean, deviation = np.array(list(form.priors.values()), vector.dtype).T
    profiled = evidence.data.sites.noise is None

    def best_multiple(terms: Terms) -> Array:
        # Where the drift fits the data exactly, the squares are a rounding error of either sign.
        squares, counted = (
            abs(terms.squares) + jnp.finfo(vector.dtype).eps ** 1.5,
            (terms.freedom > 0) & profiled,
        )
        return jnp.where(counted, squares / jnp.where(counted, terms.freedom, 1), 1)

    def loss(terms: Terms, vector: Array) -> Array:
        multiple = best_multiple(terms)
        scaled = Terms(
            terms.freedom, terms.squares / multiple, terms.log_determinant + terms.freedom * jnp.log(multiple)
        )
        return (((vector - mean) / deviation) ** 2).sum() / 2 - scaled.log_likelihood

    value, along = jax.linearize(loss, terms, vector)
    gradient = jax.vmap(along)(slopes, jnp.eye(len(vector), dtype=vector.dtype))
    multiple, shared = best_multiple(terms), products[-1, :-1]
    information = products[:-1, :-1] / (2 * multiple) + np.diag(deviation**-2)
    # What a change of the multiple could do as well is no information on the other parameters.
    confounded = profiled * shared[:, None] * shared[None] / (2 * multiple**2 * jnp.maximum(terms.freedom, 1))
    negligible = jnp.maximum(_NEGLIGIBLE * terms.freedom, _LEAST_GAIN)
    return Expansion(value, gradient, information - confounded, negligible, (multiple, information))


def _sum_over(sums_of: Callable[[Neighborhoods, Drift], _Sums], evidence: Evidence, drifts: Drift) -> _Sums:
    sums_of = jax.jit(sums_of)

    @jax.checkpoint
    def add(total: _Sums, patch: tuple[Evidence, Drift]) -> tuple[_Sums, None]:
        (data, weight), drift = patch

        def more() -> _Sums:
            return jax.tree.map(lambda a, b: a + weight * b, total, sums_of(data, drift))

        return lax.cond(weight > 0, more, lambda: total), None

    kinds = jax.eval_shape(sums_of, *jax.tree.map(lambda leaf: leaf[0], (evidence.data, drifts)))
    return lax.scan(add, zeros(kinds), (evidence, drifts))[0]


def _patch_sums(
    form: Form, setting: Setting, scales: Scales, vector: Array, data: Neighborhoods, drift: Drift
) -> _Sums:
    def parts(vector: Array) -> tuple[tuple[Array, Array, Array], PyTree]:
        """The numbers in the covariance, the warped values, and the log Jacobian of their unwarping."""
        free = _named(form, vector)
        model, curvature = (covariance_of(form, free, scales), nugget_of(free)), warp_of(free, scales)
        latent = warp(data.residuals, curvature)
        numbers, constants = eqx.partition(model, is_traced)
        return (
            jnp.stack(jax.tree.leaves(numbers)),
            latent,
            jnp.log(unwarp_slope(latent, curvature)).sum(),
        ), (numbers, constants)

    def likelihood(matrix: Array, latent: Array, log_jacobian: Array) -> tuple[Terms, Solution]:
        terms, solution = exact_terms(
            setting.solver, System(matrix, drift, None), replace(data, residuals=latent)
        )
        # The likelihood is of the contrasts, which have their share of the Jacobian.
        share = terms.freedom / jnp.maximum(data.valid.sum(), 1).astype(vector.dtype)
        return terms._replace(log_determinant=terms.log_determinant + 2 * share * log_jacobian), solution

    (numbers, latent, log_jacobian), along, (varied, constants) = jax.linearize(parts, vector, has_aux=True)
    of_numbers, of_latent, of_jacobian = jax.vmap(along)(jnp.eye(len(vector), dtype=vector.dtype))

    def build(numbers: list[Array]) -> tuple[MetricSum, Array]:
        return eqx.combine(jax.tree.unflatten(jax.tree.structure(varied), numbers), constants)

    matrix = automatic_system(*build(list(numbers)), setting, data, drift).matrix
    partials = matrix_partials(build, numbers, setting, data, drift)

    def gradient_of(name: str) -> tuple[Array, ...]:
        return jax.grad(lambda *at: getattr(likelihood(*at)[0], name), (0, 1, 2))(
            matrix, latent, log_jacobian
        )

    terms, solution = likelihood(matrix, latent, log_jacobian)
    gradients = [gradient_of("squares"), gradient_of("log_determinant")]
    weights = [gradient[0][..., 0] for gradient in gradients] + [solution.weights[None, :, 0, 0]]
    *totals, moved = row_sums([part * weight for weight in weights for part in partials]).reshape(
        3, len(partials), -1
    )
    slopes = [
        of_numbers @ total.sum(axis=1)
        + (of_latent * by_latent[None]).sum(axis=(1, 2, 3))
        + of_jacobian * by_jacobian
        for total, (_, by_latent, by_jacobian) in zip(totals, gradients, strict=True)
    ]
    # The average information of Gilmour, Thompson and Cullis is a product of these working variates.
    variates = of_numbers @ moved - 2 * of_latent[:, :, 0, 0]
    columns = jnp.concatenate([variates.T[..., None], latent], axis=1)
    solved = solution.factored.solve(columns, jnp.zeros((len(drift.kept), *columns.shape[1:]), vector.dtype))
    return _Sums(terms, Terms(0 * slopes[0], *slopes), setting.solver.tdot(columns, solved.weights)[..., 0])


def _gain(evidence: Evidence, curvature: Array) -> Array:
    """The standard deviation of the values over that of the warped values."""
    values = evidence.data.residuals[..., 0, 0]
    weights = evidence.weight[:, None] * evidence.data.valid[..., 0]

    def variance(column: Array) -> Array:
        return (weights * (column - (weights * column).sum() / weights.sum()) ** 2).sum()

    warped = variance(warp(values, curvature))
    varies = (warped > 0) & (curvature != 0)
    return jnp.sqrt(jnp.where(varies, variance(values), 1) / jnp.where(varies, warped, 1))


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
    sloped = has_slopes(setting, drift)[0] & (plain | (form.needs_slopes & (spare >= 2)))
    return jnp.maximum(form.least_order, sloped.astype(jnp.int32)), asked < _UNEXPLAINED * whole
