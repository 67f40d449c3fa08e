"""The terms that local generalized covariances are made of."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from krigax.base.arrays import safe_sqrt
from krigax.base.typing import Array, Scalar
from krigax.engine.assembly import Kernel
from krigax.geometry.anisotropy import Vector, squared_length
from krigax.models.model import Variables
from krigax.models.unbounded import log_distance


class Shape(NamedTuple):
    """A function of distance, the drift it needs, and the units of its coefficient."""

    profile: Callable[[Array], Array]
    order: int
    power: int  # the coefficient has the units of variance / length^power


LINEAR = Shape(jnp.negative, 0, 1)
CUBIC = Shape(lambda r: r * r * r, 1, 3)
QUINTIC = Shape(lambda r: -(r**5), 2, 5)
THIN_PLATE = Shape(lambda r: r * r * log_distance(r), 1, 2)

RULE_SHAPES = {"polynomial": (LINEAR, CUBIC, QUINTIC), "spline": (LINEAR, CUBIC, THIN_PLATE)}


def kernel_of(profile: Callable[[Array], Array], length: Array) -> Kernel:
    """Return the profile as a kernel, with distances in units of `length`."""

    def kernel(lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        return profile(safe_sqrt(squared_length(lag)) * (1 / length))

    return kernel
