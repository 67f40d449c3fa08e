"""A structure that repeats."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Float

from krigax.base.arrays import added, parameter
from krigax.base.typing import Array, ArrayLike, Scalar, ScalarLike
from krigax.geometry.anisotropy import Vector
from krigax.models.model import Length, Rules, Structure, Variables, lengths


class Periodic(Structure):
    """sill exp(-2 sin²(π h / period) / scale²): a cycle of any shape, which repeats exactly.

    `scale` has no unit: a large one gives a sine wave, and a small one finer detail. In several dimensions
    the exponent is summed over the axes, and `period` and `scale` may each be a list with one for each axis.

    Examples
    --------
    >>> Periodic(2, period=365.25, scale=1).covariance([0, 730.5]).tolist()
    [2.0, 2.0]
    """

    sill: Float[Array, ""]
    period: Length
    scale: Length
    _smooth: ClassVar[bool] = True

    def __init__(
        self, sill: ScalarLike, period: ScalarLike | ArrayLike, scale: ScalarLike | ArrayLike = 1
    ) -> None:
        self.sill = parameter("sill", sill)
        self.period, self.scale = lengths("period", period), lengths("scale", scale)

    @property
    def _lengths(self) -> dict[str, tuple[Scalar, ...]]:
        return {}

    @property
    def _counts(self) -> set[int]:
        return {len(value) for value in (self.period, self.scale) if isinstance(value, tuple)}

    @property
    def _axes(self) -> int:
        return max(self._counts, default=0)

    def _by_axis(self, ndim: int) -> list[tuple[Scalar, Scalar]]:
        """Return the period and the scale of each axis."""
        each = (value if isinstance(value, tuple) else (value,) * ndim for value in (self.period, self.scale))
        return list(zip(*each, strict=True))

    def _between(self, lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        squares = (
            (jnp.sin(part * (math.pi / period)) / scale) ** 2
            for part, (period, scale) in zip(lag, self._by_axis(len(lag)), strict=True)
        )
        return self.sill * jnp.exp(-2 * added(squares))

    def _profile(self, r: Array) -> Array:
        return self._between((r,), None, None, 1)

    def _rules(self, ndim: int | None) -> Rules:
        if len(self._counts | ({ndim} if ndim else set())) > 1:
            return {"a list of periods or scales must have one for each axis": False}
        rules: Rules = {"the sill must not be negative": self.sill >= 0}
        for axis, (period, scale) in enumerate(self._by_axis(self._axes or 1)):
            rules[f"the period and the scale of axis {axis} must be positive"] = (period > 0) & (scale > 0)
        return rules
