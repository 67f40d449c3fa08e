"""The warp by which the default straightens skewed values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from krigax.base.arrays import namespace
from krigax.base.elementary import vector_expm1, vector_log1p
from krigax.base.typing import Array, Scalar

# The curve goes on this far to the other side of 0, as a share of the way to its pole.
_BACKWARD = -0.5


class Warp(NamedTuple):
    """The Box-Cox curve ((1 + c x)^p - 1) / (p c), with `curvature` c and `power` p.

    It has slope 1 at x = 0, and a curvature of 0 changes nothing. With a power of 0 it is a logarithm.
    Data say nothing of the curve far beyond themselves, so past c x = `reach` it follows its tangent.
    """

    curvature: Scalar
    power: Scalar
    reach: Scalar

    @property
    def curved_part(self) -> tuple[Array, Array]:
        """The least and the greatest product of the curvature and a warped value at which the warp curves."""
        return self._curve(_BACKWARD + 0 * self.reach), self._curve(self.reach)

    def forward(self, offset: Float[Array, "..."]) -> Float[Array, "..."]:
        xp, bent = namespace(offset, self), self.curvature * offset
        within = xp.clip(bent, _BACKWARD, self.reach)
        curved = self._curve(within)
        return offset * _ratio(curved + (bent - within) * (1 + self.power * curved) / (1 + within), bent)

    def inverse(self, latent: Float[Array, "..."]) -> Float[Array, "..."]:
        xp, bent = namespace(latent, self), self.curvature * latent
        within = xp.clip(bent, *self.curved_part)
        grown = self.uncurved(within)
        return latent * _ratio(grown + (bent - within) * (1 + grown) / (1 + self.power * within), bent)

    def uncurved(self, curved: Array) -> Array:
        """Return c x from c times the warped value, which must lie in the `curved_part`."""
        xp = namespace(curved, self)
        # This least power changes nothing that rounding would not.
        power = xp.where(xp.abs(self.power) > 1e-15, self.power, 1e-15)
        log1p, expm1 = (np.log1p, np.expm1) if xp is np else (vector_log1p, vector_expm1)
        grown: Array = expm1(log1p(power * curved) * (1 / power))
        return grown

    def log_slope(self, offset: Float[Array, "..."]) -> Float[Array, "..."]:
        """Return the logarithm of the derivative of `forward`."""
        xp = namespace(offset, self)
        return (self.power - 1) * xp.log1p(xp.clip(self.curvature * offset, _BACKWARD, self.reach))

    def _curve(self, bent: Scalar) -> Array:
        xp = namespace(bent, self)
        logarithm = xp.log1p(bent)
        return logarithm * _ratio(xp.expm1(self.power * logarithm), self.power * logarithm)


def _ratio(function: Array, argument: Array) -> Array:
    """Return a function's value over its argument, for a function that leaves 0 with a slope of 1."""
    xp = namespace(function, argument)
    apart = xp.abs(argument) > 1e-15
    return xp.where(apart, function / xp.where(apart, argument, 1), 1)
