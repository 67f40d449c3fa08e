"""The most probable model of a survey, by the engine's restricted likelihood on a sample of its patches.

JAX gives every derivative. The steps of the fit are differentiable too, so a map's derivative includes them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, PyTree

from krigax.base.arrays import is_traced
from krigax.base.elementary import row_sums
from krigax.base.typing import Array
from krigax.engine.automatic.censoring import stand_ins
from krigax.engine.automatic.system import (
    Covariances,
    Layout,
    automatic_system,
    clustering_of,
    matrix_partials,
    with_noise,
)
from krigax.engine.batching import zeros
from krigax.engine.drift import Drift, build_drift, has_slopes, up_to_order
from krigax.engine.likelihood import Terms, exact_terms
from krigax.engine.observations import Neighborhoods
from krigax.engine.setting import Setting
from krigax.engine.system import Solution, System
from krigax.fitting.automatic.evidence import Evidence
from krigax.fitting.automatic.parameters import WARP_PARAMETERS, Form, Scales, covariances_of, warp_of
from krigax.fitting.minimize import minimize_traced
from krigax.fitting.steps import Expansion, ScoringSteps
from krigax.models.covariates import Features

_MOST_STEPS = 20
# A gain in log-likelihood that is not worth another step: for each datum, and in all.
_NEGLIGIBLE, _LEAST_GAIN = 3e-4, 1e-3
# A fit that runs out of steps has converged all the same if the next would gain less than this.
_IMMATERIAL = 0.1
# A trend is plain if it leaves less than this share of the variance, and chance would do so this seldom.
_UNEXPLAINED, _CHANCE = 0.1, 1e-4


class Mode(NamedTuple):
    """The most probable parameters."""

    vector: Float[Array, " free"]
    precision: Float[Array, "free free"]  # of their posterior
    converged: bool | Bool[Array, ""]
    scales: Scales
    order: Float[Array, ""]  # of the drift


class _Sums(NamedTuple):
    """Of one patch, or of them all."""

    terms: Terms
    slopes: Terms  # of those, along each parameter
    # Inner products under the inverse covariance: of each parameter's working variate, and then the values.
    products: Float[Array, "free+1 free+1"]


class _Details(NamedTuple):
    """What the mode needs of the best point, beside its place."""

    log_multiple: Float[Array, ""]  # of the covariance, at its best
    log_multiple_slopes: Float[Array, " free"]
    information: Float[Array, "free free"]


_SumsOf: TypeAlias = Callable[[Neighborhoods, Layout], _Sums]


@partial(jax.jit, static_argnums=(0, 1, 2))
def find_mode(
    form: Form, side_by_side: bool, differentiable: bool, setting: Setting, scales: Scales, evidence: Evidence
) -> Mode:
    """Return the mode of the posterior. The patches take turns, unless they are to be `side_by_side`."""

    def laid_out(data: Neighborhoods) -> tuple[Drift, Array]:
        return build_drift(setting, data, (0,)), clustering_of(setting, data, scales.cluster_radius)

    if side_by_side:
        # A spare patch repeats one that is read, or its NaN would reach the sums.
        source = jnp.where(evidence.weight > 0, jnp.arange(len(evidence.weight)), evidence.weight.argmax())
        source = source.at[0].set(0)
        evidence = evidence._replace(data=jax.tree.map(lambda leaf: leaf[source], evidence.data))
    drifts, clustering = (
        jax.vmap(laid_out)(evidence.data) if side_by_side else lax.map(laid_out, evidence.data)
    )
    overview, drift = jax.tree.map(lambda leaf: lax.stop_gradient(leaf[0]), (evidence.data, drifts))
    order, explained = _trend(form, setting, overview, drift)
    scales = scales._replace(skew=jnp.where(explained | (order > 0), 0, scales.skew))
    drifts = jax.vmap(lambda drift: up_to_order(setting, drift, order[None]))(drifts)
    features = Features.within_range(evidence.data.sites.covariates) if form.covariates else None
    start = np.array(list(form.start.values()), scales.unit.dtype)
    descent = minimize_traced(
        partial(_expansion, form, setting, _sum_side_by_side if side_by_side else _sum_in_turn),
        ScoringSteps(_no_details, tuple(deviation for _, deviation in form.priors.values())),
        start,
        _MOST_STEPS if differentiable else np.array(_MOST_STEPS),
        scales,
        evidence,
        Layout(drifts, clustering, features),
    )
    best, details = descent.state.vector, descent.state.expansion.details
    converged = descent.done | (descent.state.promised < _IMMATERIAL)
    # The last step is too short to need a check, and takes most of the gain that is left.
    step = jnp.where(converged & (descent.state.promised > 0), descent.vector - best, 0)
    log_multiple = details.log_multiple + (details.log_multiple_slopes * step).sum()
    vector = best + step + log_multiple * np.array([name == "amplitude" for name in form.priors])
    return Mode(vector, details.information, converged, scales, order.astype(vector.dtype))


def _no_details(vector: Float[Array, " free"]) -> _Details:
    return _Details(jnp.zeros((), vector.dtype), 0 * vector, jnp.eye(len(vector), dtype=vector.dtype))


def _expansion(
    form: Form,
    setting: Setting,
    sum_over: Callable[[_SumsOf, Evidence, Layout], _Sums],
    vector: Array,
    scales: Scales,
    evidence: Evidence,
    layouts: Layout,
) -> Expansion:
    """Return minus the log posterior, with the best multiple of the covariance and the information.

    That multiple has a closed form unless there are bounds or measurement errors, which do not scale.
    """
    sums_of = partial(_patch_sums, form, setting, scales, _point_at(form, scales, vector))
    terms, slopes, products = sum_over(sums_of, evidence, layouts)
    mean, deviation = np.array(list(form.priors.values()), vector.dtype).T
    profiled = evidence.data.sites.noise is None and evidence.data.sites.censoring is None

    def best_multiple(terms: Terms) -> Array:
        # Where the drift fits the data exactly, the squares are a rounding error of either sign.
        squares, counted = (
            abs(terms.squares) + jnp.finfo(vector.dtype).eps ** 1.5,
            (terms.freedom > 0) & profiled,
        )
        return jnp.where(counted, squares / jnp.where(counted, terms.freedom, 1), 1)

    def loss(terms: Terms, vector: Array) -> tuple[Array, Array]:
        multiple = best_multiple(terms)
        log_multiple = jnp.log(multiple)
        scaled = Terms(
            terms.freedom, terms.squares / multiple, terms.log_determinant + terms.freedom * log_multiple
        )
        return (((vector - mean) / deviation) ** 2).sum() / 2 - scaled.log_likelihood, log_multiple

    (value, log_multiple), along = jax.linearize(loss, terms, vector)
    gradient, log_multiple_slopes = jax.vmap(along)(slopes, jnp.eye(len(vector), dtype=vector.dtype))
    multiple, shared = best_multiple(terms), products[-1, :-1]
    information = products[:-1, :-1] / (2 * multiple) + np.diag(deviation**-2)
    # What a change of the multiple could do as well is no information on the other parameters.
    confounded = profiled * shared[:, None] * shared[None] / (2 * multiple**2 * jnp.maximum(terms.freedom, 1))
    negligible = jnp.maximum(_NEGLIGIBLE * terms.freedom, _LEAST_GAIN)
    details = _Details(log_multiple, log_multiple_slopes, information)
    return Expansion(value, gradient, information - confounded, negligible, details)


def _sum_side_by_side(sums_of: _SumsOf, evidence: Evidence, layouts: Layout) -> _Sums:
    """Return the weighted sums of the patches, all computed at once."""
    each = jax.vmap(sums_of)(evidence.data, layouts)
    return jax.tree.map(lambda leaf: jnp.tensordot(evidence.weight.astype(leaf.dtype), leaf, 1), each)


def _sum_in_turn(sums_of: _SumsOf, evidence: Evidence, layouts: Layout) -> _Sums:
    """Return the weighted sums of the patches, computed one at a time, so that each stays in the cache."""
    sums_of = jax.jit(sums_of)

    @jax.checkpoint
    def add(total: _Sums, patch: tuple[Evidence, Layout]) -> tuple[_Sums, None]:
        (data, weight), layout = patch

        def more() -> _Sums:
            return jax.tree.map(lambda a, b: a + weight * b, total, sums_of(data, layout))

        return lax.cond(weight > 0, more, lambda: total), None

    kinds = jax.eval_shape(sums_of, *jax.tree.map(lambda leaf: leaf[0], (evidence.data, layouts)))
    return lax.scan(add, zeros(kinds), (evidence, layouts))[0]


class _Point(NamedTuple):
    """The model at one vector of parameters, and how it moves with each of them."""

    numbers: Float[Array, " count"]  # those in the covariances that depend on the parameters
    slopes: Float[Array, "free count"]
    build: Callable[[list[Array]], Covariances]  # from such numbers
    vector: Float[Array, " free"]


def _point_at(form: Form, scales: Scales, vector: Array) -> _Point:
    def numbers_of(vector: Array) -> tuple[Array, PyTree]:
        model = covariances_of(form, form.named(vector), scales)
        # The metric of the regional slope has no parameter, and nor has the line of a fault.
        fitted = eqx.tree_at(
            lambda flags: flags.spatial.metrics,
            jax.tree.map(lambda leaf: is_traced(leaf) and not leaf.ndim, model),
            tuple((number < 2,) * len(metric) for number, metric in enumerate(model.spatial.metrics)),
        )
        varied, constants = eqx.partition(model, fitted)
        numbers = jnp.stack(jax.tree.leaves(varied))
        return numbers, (numbers, varied, constants)

    slopes, (numbers, varied, constants) = jax.jacfwd(numbers_of, has_aux=True)(vector)

    def build(numbers: list[Array]) -> Covariances:
        model: Covariances = eqx.combine(jax.tree.unflatten(jax.tree.structure(varied), numbers), constants)
        return model

    return _Point(numbers, slopes.T, build, vector)


def _patch_sums(
    form: Form, setting: Setting, scales: Scales, point: _Point, data: Neighborhoods, layout: Layout
) -> _Sums:
    """Return one patch's terms of the likelihood, their slopes, and its part of the information."""
    drift, solver, (numbers, of_numbers, build, vector) = layout.drift, setting.solver, point
    side = None if data.sites.censoring is None else data.sites.censoring * data.valid
    exact, dtype = (data.valid if side is None else data.valid & (side == 0))[..., None], numbers.dtype

    def warped(of_warp: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """Return the warped values and the log Jacobian of the warp, twice, as `jacfwd` keeps only one."""
        warp, factor = warp_of(dict(zip(WARP_PARAMETERS, of_warp, strict=True)), scales)
        log_slopes = jnp.where(exact, warp.log_slope(data.residuals) + jnp.log(factor), 0)
        latent, log_jacobian = factor * warp.forward(data.residuals), log_slopes.sum()
        return (latent, log_jacobian), (latent, log_jacobian)

    places = np.array([list(form.priors).index(name) for name in WARP_PARAMETERS])
    (of_latent, of_jacobian), (latent, log_jacobian) = jax.jacfwd(warped, has_aux=True)(vector[places])
    spread = np.eye(len(vector), dtype=dtype)[:, places]
    of_latent, of_jacobian = spread @ of_latent[:, 0, 0].T, spread @ of_jacobian
    system = automatic_system(build(list(numbers)), setting, data, layout)
    partials = matrix_partials(build, numbers, setting, data, layout)
    # At their fixed point, the stand-ins are constants to the likelihood's derivative.
    bounds = None if side is None else stand_ins(solver, system, latent[..., 0], side)
    matrix = system.matrix if bounds is None else with_noise(system, bounds.noise).matrix

    def observed(latent: Array) -> Array:
        return latent if bounds is None else jnp.where(exact, latent, bounds.value[..., None])

    def likelihood(matrix: Array, latent: Array, log_jacobian: Array) -> tuple[Terms, Solution]:
        terms, solution = exact_terms(
            solver, System(matrix, drift, None), replace(data, residuals=observed(latent))
        )
        # The likelihood is of the contrasts, which have their share of the Jacobian.
        gained = log_jacobian * terms.freedom / jnp.maximum(data.valid.sum(), 1).astype(dtype)
        if bounds is not None and side is not None:
            gained += bounds.log_correction(latent[..., 0], side)
        return terms._replace(log_determinant=terms.log_determinant - 2 * gained), solution

    terms, backward, solution = jax.vjp(likelihood, matrix, latent, log_jacobian, has_aux=True)
    gradients = [backward(Terms(*unit)) for unit in np.eye(3, dtype=dtype)[1:]]
    weights = [gradient[0][..., 0] for gradient in gradients] + [solution.weights[None, :, 0, 0]]
    *totals, moved = row_sums([part * weight for weight in weights for part in partials]).reshape(
        3, len(partials), -1
    )
    slopes = [
        of_numbers @ total.sum(axis=1) + of_latent @ by_latent[:, 0, 0] + of_jacobian * by_jacobian
        for total, (_, by_latent, by_jacobian) in zip(totals, gradients, strict=True)
    ]
    # The average information of Gilmour, Thompson and Cullis is a product of these working variates.
    variates = of_numbers @ moved - 2 * of_latent
    columns = jnp.concatenate([variates.T[..., None], observed(latent)], axis=1)
    solved = solution.factored.solve(columns, jnp.zeros((len(drift.kept), *columns.shape[1:]), dtype))
    return _Sums(terms, Terms(0 * slopes[0], *slopes), solver.tdot(columns, solved.weights)[..., 0])


def _trend(form: Form, setting: Setting, data: Neighborhoods, drift: Drift) -> tuple[Array, Array]:
    """Return the order of the drift, and whether the drift that was asked for explains nearly everything.

    A slope is a shrunken part of the covariance. Where it is so plain that it would not be shrunk, it moves
    to the drift, which gives the same map with fewer digits lost.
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
