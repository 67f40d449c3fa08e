"""Covariances between observations and targets, which may be points, derivatives or blocks."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Float

from krigax.base.typing import Array, Scalar, Tree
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
from krigax.models.model import Variables

# The signature of `Covariance._between`.
Kernel = Callable[[Vector, Variables, Variables, Scalar], Array]


def between(
    kernel: Kernel, setting: Setting, rows: Sites, columns: Sites, nugget: Scalar = 1
) -> Float[Array, "m q batch"]:
    """Return the covariances (m, q, batch) of sites (m, batch) with sites (q, batch)."""
    if rows.position[0].shape[1] == columns.position[0].shape[1] == 1 < len(columns.position[0]):
        # The columns stand in for a batch of one: XLA is several times slower over a last axis of length 1.
        across = jax.tree.map(jnp.transpose, columns)
        return jnp.swapaxes(between(kernel, setting, rows, across, nugget), 1, 2)
    a, b = rows[:, None], columns[None]
    nugget = nugget * (a.is_point & b.is_point)
    exact = setting.exact_derivatives
    if setting.geographic and setting.sphere_lag == "east_north":

        def at_points(x: Vector, y: Vector) -> Array:
            return kernel(surface_lag(x, y), a.variable, b.variable, nugget)

        return apply(
            lambda x: apply(partial(at_points, x), b.position, b.direction, exact),
            a.position,
            a.direction,
            exact,
        )
    along_arcs = setting.geographic and setting.sphere_lag == "arc"
    backward = None if b.direction is None else tuple(-step for step in b.direction)

    def at_lag(lag: Vector) -> Array:
        return kernel(great_circle_lag(lag) if along_arcs else lag, a.variable, b.variable, nugget)

    lag = tuple(x - y for x, y in zip(a.position, b.position, strict=True))
    return apply(lambda shifted: apply(at_lag, shifted, backward, exact), lag, a.direction, exact)


def to_targets(kernel: Kernel, setting: Setting, data: Sites, targets: Sites) -> Float[Array, "m q batch"]:
    """Return the covariances of the data with point or block targets. A block has no nugget."""
    nugget = 1 if setting.block is None else 0
    return over_support(lambda points: between(kernel, setting, data, points, nugget), setting, targets)


def target_variance(kernel: Kernel, setting: Setting, batch: int) -> Float[Array, "1 batch"]:
    """Return the (generalized) variance of a point or block of the predicted variable, as (1, batch)."""
    variable, block = jnp.full((1, 1, 1), setting.predict), setting.block
    if block is None:
        zero = (jnp.zeros((1, 1, batch), setting.centre.dtype),) * setting.lag_size
        return kernel(zero, variable, variable, 1)[0]
    lags = tuple(jnp.broadcast_to(lag[:, None, None], (len(lag), 1, batch)) for lag in block.lags.T)
    return (kernel(lags, variable, variable, 0) * block.shares[:, None, None]).sum(axis=0)


def variance_by_chords(kernel: Kernel, setting: Setting, targets: Sites) -> Float[Array, "t batch"]:
    """Return `target_variance` at each target, since a block's chords turn with its place on the sphere."""
    block = setting.block
    if block is None or not setting.geographic:
        return target_variance(kernel, setting, targets.position[0].shape[1])

    def add(total: jax.Array, term: tuple[Array, Array]) -> tuple[jax.Array, None]:
        (east, north), share = term
        lag = tangent_vector(targets[None].position, east, north)
        return total + share * kernel(lag, None, None, 0)[0], None

    return jax.lax.scan(add, jnp.zeros_like(targets.position[0]), (block.lags, block.shares))[0]


def moved(setting: Setting, targets: Sites, offset: Vector) -> Sites:
    """Return the targets shifted along the user's axes; on the sphere, by km east and north."""
    if not setting.geographic:
        return replace(targets, position=tuple(x + h for x, h in zip(targets.position, offset, strict=True)))
    chart = targets.chart
    if chart is not None:
        chart = tuple(x + h for x, h in zip(chart, moved_in_degrees(targets.position, *offset), strict=True))
    return replace(targets, position=tuple(moved_on_sphere(targets.position, *offset)), chart=chart)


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
