"""Covariances between observations and targets, which may be points, derivatives or blocks."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Float

from krigax.base.typing import Array, Scalar, Tree
from krigax.engine.kernel import Kernel as Kernel
from krigax.engine.kernel import Modulated, modulated_terms
from krigax.engine.observations import Sites, apply
from krigax.engine.setting import Setting
from krigax.geometry.anisotropy import Vector
from krigax.geometry.sphere import (
    great_circle_lag,
    moved_in_degrees,
    moved_on_sphere,
    surface_lag,
    tangent_vector,
)


def between(
    kernel: Kernel, setting: Setting, rows: Sites, columns: Sites, nugget: Scalar = 1
) -> Float[Array, "m q batch"]:
    """Return the covariances (m, q, batch) of sites (m, batch) with sites (q, batch)."""
    if rows.position[0].shape[1] == columns.position[0].shape[1] == 1 < len(columns.position[0]):
        # The columns stand in for a batch of one: XLA is several times slower over a last axis of length 1.
        across = jax.tree.map(jnp.transpose, columns)
        return jnp.swapaxes(between(kernel, setting, rows, across, nugget), 1, 2)
    a, b = rows[:, None], columns[None]
    covariances = _of_lags(kernel, setting, a, b, nugget)
    return sum((_of_places(term, setting, a, b) for term in modulated_terms(kernel)), covariances)


def _of_lags(kernel: Kernel, setting: Setting, a: Sites, b: Sites, nugget: Scalar) -> Array:
    """Return the covariances that depend on the lag alone, between sites that broadcast together."""
    nugget = nugget * (a.is_point & b.is_point)
    exact = setting.exact_derivatives
    if setting.geographic and setting.sphere_lag == "east_north":

        def at_points(x: Vector, y: Vector) -> Array:
            return kernel(
                (*surface_lag(x[:3], y[:3]), *map(operator.sub, x[3:], y[3:])), a.variable, b.variable, nugget
            )

        return apply(
            lambda x: apply(partial(at_points, x), b.position, b.direction, exact),
            a.position,
            a.direction,
            exact,
        )
    along_arcs = setting.geographic and setting.sphere_lag == "arc"
    backward = None if b.direction is None else tuple(-step for step in b.direction)

    def at_lag(lag: Vector) -> Array:
        if along_arcs:
            (arc,), time = great_circle_lag(lag[:3]), lag[3:]
            lag = (arc, jnp.zeros_like(arc), *time) if time else (arc,)
        return kernel(lag, a.variable, b.variable, nugget)

    lag = tuple(x - y for x, y in zip(a.position, b.position, strict=True))
    return apply(lambda shifted: apply(at_lag, shifted, backward, exact), lag, a.direction, exact)


def _of_places(term: Modulated, setting: Setting, a: Sites, b: Sites) -> Array:
    """Return a modulated term's covariances. Its factor is worked out for the sites, not for their pairs."""
    exact = setting.exact_derivatives

    def from_point(x: Vector) -> Array:
        def to_point(y: Vector) -> Array:
            points = Sites(tuple(x), a.variable), Sites(tuple(y), b.variable)
            return term.factor(setting, y) * _of_lags(term.kernel, setting, *points, 0)

        return term.factor(setting, x) * apply(to_point, b.position, b.direction, exact)

    return apply(from_point, a.position, a.direction, exact)


def to_targets(kernel: Kernel, setting: Setting, data: Sites, targets: Sites) -> Float[Array, "m q batch"]:
    """Return the covariances of the data with point or block targets. A block has no nugget."""
    nugget = 1 if setting.block is None else 0
    return over_support(lambda points: between(kernel, setting, data, points, nugget), setting, targets)


def target_variance(kernel: Kernel, setting: Setting, batch: int) -> Float[Array, "1 batch"]:
    """Return the part of `variance_at` that is the same for every target, as (1, batch)."""
    variable, block = jnp.full((1, 1, 1), setting.predict), setting.block
    if block is None:
        zero = (jnp.zeros((1, 1, batch), setting.centre.dtype),) * setting.lag_size
        return kernel(zero, variable, variable, 1)[0]
    lags = tuple(jnp.broadcast_to(lag[:, None, None], (len(lag), 1, batch)) for lag in block.lags.T)
    return (kernel(lags, variable, variable, 0) * block.shares[:, None, None]).sum(axis=0)


def variance_at(kernel: Kernel, setting: Setting, targets: Sites) -> Float[Array, "#t batch"]:
    """Return the (generalized) variance of the predicted variable at point or block targets."""
    variance = target_variance(kernel, setting, targets.position[0].shape[1])
    return sum((_modulated_variance(term, setting, targets) for term in modulated_terms(kernel)), variance)


def _modulated_variance(term: Modulated, setting: Setting, targets: Sites) -> Float[Array, "t batch"]:
    """Return a modulated term's variance at each target. A block's is a mean over its pairs of points."""
    if setting.block is None:
        return term.factor(setting, targets.position) ** 2 * target_variance(term.kernel, setting, 1)
    offsets, variable = setting.block.offsets, jnp.full((1, 1), setting.predict)
    factors = jax.vmap(lambda step: term.factor(setting, moved(setting, targets, tuple(step)).position))(
        offsets
    )
    among = term.kernel(tuple(axis[:, None] - axis[None] for axis in offsets.T), variable, variable, 0)
    return (factors * jnp.tensordot(among, factors, 1)).sum(axis=0) / len(offsets) ** 2


def variance_by_chords(kernel: Kernel, setting: Setting, targets: Sites) -> Float[Array, "t batch"]:
    """Return `variance_at` for a kernel of chords, which turn with a block's place on the sphere."""
    block = setting.block
    if block is None or not setting.geographic:
        return variance_at(kernel, setting, targets)

    def add(total: jax.Array, term: tuple[Array, Array]) -> tuple[jax.Array, None]:
        (east, north), share = term
        lag = tangent_vector(targets[None].position, east, north)
        return total + share * kernel(lag, None, None, 0)[0], None

    variance = jax.lax.scan(add, jnp.zeros_like(targets.position[0]), (block.lags, block.shares))[0]
    return sum((_modulated_variance(term, setting, targets) for term in modulated_terms(kernel)), variance)


def moved(setting: Setting, targets: Sites, offset: Vector) -> Sites:
    """Return the targets shifted along the user's axes; on the sphere, by km east and north."""
    if not setting.geographic:
        return replace(targets, position=tuple(x + h for x, h in zip(targets.position, offset, strict=True)))
    chart, place, time = (
        targets.chart,
        targets.position[:3],
        map(operator.add, targets.position[3:], offset[2:]),
    )
    if chart is not None:
        chart = tuple(map(operator.add, chart, (*moved_in_degrees(place, *offset[:2]), *offset[2:])))
    return replace(targets, position=(*moved_on_sphere(place, *offset[:2]), *time), chart=chart)


def with_slopes(
    function: Callable[[Sites], tuple[Tree, dict[str, Array]]], setting: Setting, targets: Sites
) -> tuple[Tree, tuple[Tree, ...], dict[str, Array]]:
    """Return the first result of `function` at the targets, its slopes along each axis, and the second."""
    zero, axes = jnp.zeros_like(targets.position[0]), range(len(setting.origin))
    value, along, rest = jax.linearize(
        lambda offset: function(moved(setting, targets, offset)), (zero,) * len(axes), has_aux=True
    )
    return value, tuple(along(tuple(zero + (a == b) for b in axes)) for a in axes), rest


def over_support(function: Callable[[Sites], Array], setting: Setting, targets: Sites) -> Array:
    """Return the mean of `function` over each target's block, or its value at a point target."""
    if setting.block is None:
        return function(targets)

    def add(total: jax.Array, offset: Array) -> tuple[jax.Array, None]:
        return total + function(moved(setting, targets, tuple(offset))), None

    start = jax.eval_shape(function, targets)
    offsets = setting.block.offsets
    return jax.lax.scan(add, jnp.zeros(start.shape, start.dtype), offsets)[0] / len(offsets)
