"""Maps from unconstrained numbers of order 1 to permissible parameter values, and back."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from krigax.base.arrays import namespace
from krigax.base.typing import Array, Scalar


class Transform:
    """`forward` takes free numbers to a value and is traceable; `inverse` serves concrete values only."""

    def forward(self, free: Array) -> Array:
        raise NotImplementedError

    def inverse(self, value: Scalar) -> Array:
        raise NotImplementedError


@dataclass
class Amplitude(Transform):
    """A value of at least `floor`.

    The map is quadratic near the floor, so that a nugget can reach 0, and exponential far above it.
    """

    unit: Scalar
    floor: Scalar = 0.0

    def forward(self, free: Array) -> Array:
        return self.floor + self.unit / 10 * namespace(free).sinh(free / 2) ** 2

    def inverse(self, value: Scalar) -> Array:
        excess = 10 * (value - self.floor) / self.unit
        # The floor itself is a stationary point, which no gradient step would leave.
        return 2 * np.arcsinh(np.sqrt(excess if excess > 1e-10 else 1e-2))


@dataclass
class Positive(Transform):
    """Within a factor `factor` of `centre`, so that a runaway fit cannot overflow."""

    centre: Scalar
    factor: float

    def forward(self, free: Array) -> Array:
        xp, bound = namespace(free), np.log(self.factor)
        return self.centre * xp.exp(bound * xp.tanh(free / bound))

    def inverse(self, value: Scalar) -> Array:
        bound = np.log(self.factor)
        return bound * np.arctanh(np.log(value / self.centre) / bound)


@dataclass
class Interval(Transform):
    """Strictly within `radius` of `centre`."""

    centre: Scalar
    radius: Scalar

    def forward(self, free: Array) -> Array:
        return self.centre + self.radius * (1 - 1e-6) * namespace(free).tanh(free)

    def inverse(self, value: Scalar) -> Array:
        return np.arctanh(np.clip((value - self.centre) / (self.radius * (1 - 1e-6)), -0.999, 0.999))


@dataclass
class Beyond(Transform):
    """On the same side of `edge` as `start`, and within a wide factor of its distance from there."""

    edge: Scalar
    start: Scalar

    def forward(self, free: Array) -> Array:
        return self.edge + Positive(self.start - self.edge, 1e8).forward(free)

    def inverse(self, value: Scalar) -> Array:
        # A value on the edge has no free number, and begins at `start`.
        return Positive(self.start - self.edge, 1e8).inverse(
            (self.start if value == self.edge else value) - self.edge
        )


@dataclass
class Unlimited(Transform):
    """Any number, in steps of `unit`."""

    unit: Scalar

    def forward(self, free: Array) -> Array:
        return self.unit * namespace(free).sinh(free)

    def inverse(self, value: Scalar) -> Array:
        return np.arcsinh(value / self.unit)


class Angle(Transform):
    """An angle in degrees, whose free number is in radians."""

    def forward(self, free: Array) -> Array:
        return free * (180 / np.pi)

    def inverse(self, value: Scalar) -> Array:
        return np.radians(value)


@dataclass
class SillMatrix(Transform):
    """Positive semi-definite, from the entries of a Cholesky factor. `unit` has one sill a variable."""

    unit: Float[Array, " v"]

    def forward(self, free: Array) -> Array:
        xp, size = namespace(free, self.unit), len(self.unit)
        place = np.zeros((size, size), int)
        place[np.tril_indices(size)] = np.arange(len(free))
        factor = xp.tril(free[place]) * xp.sqrt(self.unit)[:, None]
        return factor @ factor.T

    def inverse(self, value: Scalar) -> Array:
        scaled = value / np.sqrt(np.outer(self.unit, self.unit))
        # A singular matrix is a stationary point too.
        if np.linalg.eigvalsh(scaled).min() < 1e-10 * max(np.trace(scaled), 1):
            scaled = scaled + 1e-3 * np.diag(np.maximum(np.diag(scaled), 1))
        return np.linalg.cholesky(scaled)[np.tril_indices(len(scaled))]
