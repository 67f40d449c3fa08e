"""The terms that local generalized covariances are made of."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp

from krigax.base.arrays import Array, safe_sqrt
from krigax.engine.assembly import Kernel
from krigax.geometry.anisotropy import Anisotropy, Vector, squared_length, to_isotropic
from krigax.models.unbounded import log_distance, polyexponential


class Shape(NamedTuple):
    """A function of distance, the drift it needs, and how its coefficient is reported."""

    profile: Callable[[Array], Array]
    order: int
    coefficient: str
    power: int  # the coefficient has the units of variance / length^power
    rate: float | None = None  # a decay rate, reported as b


def _exponential(rate: float) -> Shape:
    return Shape(lambda r: jnp.exp(-rate * r), -1, "sill", 0, rate)


def _polyexponential(rate: float, order: int) -> Shape:
    return Shape(partial(polyexponential, b=rate, order=order), order, "amplitude", 2 * order + 2, rate)


LINEAR = Shape(jnp.negative, 0, "c0", 1)
CUBIC = Shape(lambda r: r * r * r, 1, "c1", 3)
QUINTIC = Shape(lambda r: -(r**5), 2, "c2", 5)
THIN_PLATE = Shape(lambda r: r * r * log_distance(r), 1, "c2", 2)

RULE_SHAPES = {"polynomial": (LINEAR, CUBIC, QUINTIC), "spline": (LINEAR, CUBIC, THIN_PLATE)}
BLEND_SHAPES = {
    "auto": (LINEAR, CUBIC, THIN_PLATE, _exponential(1.5), _exponential(5)),
    "polynomial": (LINEAR, CUBIC),
    "spline": (LINEAR, CUBIC, THIN_PLATE),
    "polyexponential": (*(_polyexponential(rate, 0) for rate in (100, 15, 3)), _polyexponential(10, 1)),
}


def kernel_of(
    profile: Callable[[Array], Array], length: Array, anisotropy: Anisotropy | None = None
) -> Kernel:
    """The profile as a kernel, with distances in units of `length`."""

    def kernel(lag: Vector, first: Array, second: Array, nugget: Array) -> Array:
        return profile(safe_sqrt(squared_length(to_isotropic(anisotropy, lag))) * (1 / length))

    return kernel
