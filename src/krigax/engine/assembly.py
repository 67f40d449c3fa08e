"""Covariances between functionals."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from krigax.base.arrays import Array
from krigax.engine.observations import Sites, apply
from krigax.engine.setting import Setting
from krigax.geometry.anisotropy import Vector
from krigax.geometry.sphere import great_circle_lag

# The signature of `Covariance._between`.
Kernel = Callable[[Vector, Array, Array, Array], Array]


def between(kernel: Kernel, setting: Setting, rows: Sites, columns: Sites, nugget: Array = 1) -> Array:
    """Covariances (m, q, batch) of sites (m, batch) with sites (q, batch)."""
    if rows.position[0].shape[1] == columns.position[0].shape[1] == 1 < len(columns.position[0]):
        # The columns stand in for a batch of one: XLA is several times slower over a last axis of length 1.
        across = jax.tree.map(jnp.transpose, columns)
        return jnp.swapaxes(between(kernel, setting, rows, across, nugget), 1, 2)
    a, b = rows[:, None], columns[None]
    nugget = nugget * (a.is_point & b.is_point)
    backward = None if b.direction is None else tuple(-step for step in b.direction)

    def at_lag(lag: Vector) -> Array:
        return kernel(great_circle_lag(lag) if setting.geographic else lag, a.variable, b.variable, nugget)

    lag = tuple(x - y for x, y in zip(a.position, b.position, strict=True))
    exact = setting.exact_derivatives
    return apply(lambda shifted: apply(at_lag, shifted, backward, exact), lag, a.direction, exact)


def to_targets(kernel: Kernel, setting: Setting, data: Sites, targets: Sites) -> Array:
    nugget = 1 if setting.block is None else 0
    return over_support(lambda points: between(kernel, setting, data, points, nugget), setting, targets)


def target_variance(kernel: Kernel, setting: Setting, batch: int) -> Array:
    """The (generalized) variance of a point or block of the predicted variable, as (1, batch)."""
    variable, block = jnp.full((1, 1, 1), setting.predict), setting.block
    if block is None:
        zero = (jnp.zeros((1, 1, batch), setting.centre.dtype),) * setting.lag_size
        return kernel(zero, variable, variable, 1)[0]
    lags = tuple(jnp.broadcast_to(lag[:, None, None], (len(lag), 1, batch)) for lag in block.lags.T)
    return (kernel(lags, variable, variable, 0) * block.shares[:, None, None]).sum(axis=0)


def over_support(function: Callable[[Sites], Array], setting: Setting, targets: Sites) -> Array:
    """The mean of `function` over each target's block, or its value at a point target."""
    if setting.block is None:
        return function(targets)

    def add(total: Array, offset: Array) -> tuple[Array, None]:
        position = tuple(x + offset[axis] for axis, x in enumerate(targets.position))
        return total + function(Sites(position, targets.variable, covariates=targets.covariates)), None

    start = jax.eval_shape(function, targets)
    offsets = setting.block.offsets
    return jax.lax.scan(add, jnp.zeros(start.shape, start.dtype), offsets)[0] / len(offsets)
