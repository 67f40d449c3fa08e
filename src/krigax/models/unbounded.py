"""Structures with no sill: variograms and generalized covariances."""

import math
from typing import TYPE_CHECKING, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Float, Int

from krigax.base.arrays import certainly, concrete, namespace, parameter
from krigax.base.checks import check_choice
from krigax.base.elementary import vector_log
from krigax.base.typing import Array, Scalar, ScalarLike
from krigax.geometry.anisotropy import Anisotropy
from krigax.models.model import Rules, Structure


class Linear(Structure):
    """The variogram slope h."""

    slope: Float[Array, ""]
    anisotropy: Anisotropy | None

    def __init__(self, slope: ScalarLike, anisotropy: Anisotropy | None = None) -> None:
        self.slope = parameter("slope", slope)
        self.anisotropy = anisotropy

    @property
    def _orders(self) -> tuple[int, ...]:
        return (0,)

    def _profile(self, r: Array) -> Array:
        return -self.slope * r

    def _rules(self, ndim: int | None) -> Rules:
        return {"the slope must not be negative": self.slope >= 0}


class Power(Linear):
    """The variogram slope h^exponent, with 0 < exponent < 2."""

    exponent: Float[Array, ""]

    def __init__(self, slope: ScalarLike, exponent: ScalarLike, anisotropy: Anisotropy | None = None) -> None:
        super().__init__(slope, anisotropy)
        self.exponent = parameter("exponent", exponent)

    def _profile(self, r: Array) -> Array:
        return jnp.where(r == 0, 0, -self.slope * jnp.exp(self.exponent * log_distance(r)))

    def _rules(self, ndim: int | None) -> Rules:
        inside = (self.exponent > 0) & (self.exponent < 2)
        return super()._rules(ndim) | {"the exponent must lie strictly between 0 and 2": inside}


class _ThreeTerms(Structure):
    """A generalized covariance with three coefficients. Its order is that of its highest nonzero term."""

    c0: Float[Array, ""]
    c1: Float[Array, ""]
    c2: Float[Array, ""]
    anisotropy: Anisotropy | None
    _order: int = eqx.field(static=True)
    _term_orders: ClassVar[tuple[int, int, int]]

    def __init__(
        self, c0: ScalarLike = 0, c1: ScalarLike = 0, c2: ScalarLike = 0, anisotropy: Anisotropy | None = None
    ) -> None:
        self.c0, self.c1, self.c2 = parameter("c0", c0), parameter("c1", c1), parameter("c2", c2)
        self.anisotropy = anisotropy
        self._order = self._order_in_use(traced_counts=True)

    def _order_in_use(self, traced_counts: bool) -> int:
        """The highest order among the nonzero terms. `traced_counts` says whether a traced one is nonzero."""
        used = [traced_counts if concrete(c) is None else c != 0 for c in (self.c0, self.c1, self.c2)]
        return max((order for order, on in zip(self._term_orders, used, strict=True) if on), default=0)

    @property
    def _orders(self) -> tuple[int, ...]:
        return (self._order,)

    def _rules(self, ndim: int | None) -> Rules:
        return {
            "c0 must not be negative": self.c0 >= 0,
            "a term that was 0 when the model was built must stay 0; build it anew": (
                self._order_in_use(traced_counts=False) <= self._order
            ),
        }


class Polynomial(_ThreeTerms):
    """The generalized covariance -c0 r + c1 r³ - c2 r⁵. r³ needs a linear drift, r⁵ a quadratic one."""

    if TYPE_CHECKING:  # Otherwise a type checker derives the constructor from the array fields.
        __init__ = _ThreeTerms.__init__

    _term_orders: ClassVar[tuple[int, int, int]] = (0, 1, 2)

    def _is_smooth(self, variable: int) -> bool:
        return certainly(self.c0 == 0)

    def _profile(self, r: Array) -> Array:
        return r * (r * r * (self.c1 - self.c2 * r * r) - self.c0)

    def _rules(self, ndim: int | None) -> Rules:
        return super()._rules(ndim) | {
            "c2 must not be negative": self.c2 >= 0,
            "c1 must be at least -√(20 c0 c2 (d + 3) / (3 (d + 1)))": (
                self.c1 >= least_cubic_term(self.c0, self.c2, ndim or 1)
            ),
        }


class Spline(_ThreeTerms):
    """The generalized covariance -c0 r + c1 r³ + c2 r² ln r. c1 and c2 need a linear drift."""

    if TYPE_CHECKING:
        __init__ = _ThreeTerms.__init__

    _term_orders: ClassVar[tuple[int, int, int]] = (0, 1, 1)

    def _profile(self, r: Array) -> Array:
        return r * (r * (self.c1 * r + self.c2 * log_distance(r)) - self.c0)

    def _rules(self, ndim: int | None) -> Rules:
        return super()._rules(ndim) | {
            "c1 must not be negative": self.c1 >= 0,
            "c2 must be at least -1.5 √(c0 c1)": self.c2 >= least_spline_term(self.c0, self.c1),
        }


class PolyExponential(Structure):
    """amplitude (-1)^(ν+1) b^-(2ν+2) [exp(-br) - its Taylor terms to degree 2ν+1], of order ν = 0, 1, 2."""

    b: Float[Array, ""]
    order: int = eqx.field(static=True)
    amplitude: Float[Array, ""]
    anisotropy: Anisotropy | None
    _smooth: ClassVar[bool] = True

    def __init__(
        self, b: ScalarLike, order: int = 0, amplitude: ScalarLike = 1, anisotropy: Anisotropy | None = None
    ) -> None:
        check_choice("order", order, (0, 1, 2))
        self.b = parameter("b", b)
        self.order = order
        self.amplitude = parameter("amplitude", amplitude)
        self.anisotropy = anisotropy

    @property
    def _orders(self) -> tuple[int, ...]:
        return (self.order,)

    def _profile(self, r: Array) -> Array:
        return self.amplitude * polyexponential(r, self.b, self.order)

    def _rules(self, ndim: int | None) -> Rules:
        return {"b must be positive": self.b > 0, "the amplitude must not be negative": self.amplitude >= 0}


def log_distance(r: Array) -> Array:
    """ln r, with 0 in place of -inf at r = 0."""
    return vector_log(jnp.where(r == 0, 1, r))


def least_cubic_term(c0: Scalar, c2: Scalar, ndim: int) -> Scalar:
    """The least c1 for which a Polynomial is permissible in `ndim` dimensions."""
    return -(namespace(c0, c2).abs(20 * c0 * c2 * (ndim + 3) / (3 * (ndim + 1))) ** 0.5)


def least_spline_term(c0: Scalar, c1: Scalar) -> Scalar:
    """The least c2 for which a Spline is permissible."""
    return -1.5 * namespace(c0, c1).abs(c0 * c1) ** 0.5


def polyexponential(r: Array, b: Scalar, order: int | Int[Array, "..."]) -> Array:
    """The PolyExponential of amplitude 1.

    `order` is 0, 1 or 2, or an array of them that broadcasts with `r`.
    """
    x = b * r

    def by_order(*options: Scalar) -> Scalar:
        if isinstance(order, int):
            return options[order]
        return jnp.where(order == 0, options[0], jnp.where(order == 1, options[1], options[2]))

    # Below 1 the closed form cancels badly, and the series needs few terms.
    near, far = jnp.where(x < 1, x, 1), jnp.where(x < 1, 1, x)
    series: Scalar = jnp.zeros_like(x)
    taylor_terms = series
    for step in reversed(range(17)):
        series = by_order(*(1 / math.factorial(first + step) for first in (2, 4, 6))) - near * series
    for power in reversed(range(6)):
        taylor_terms = (
            by_order(*((power < first) / math.factorial(power) for first in (2, 4, 6))) - far * taylor_terms
        )
    scaled = jnp.where(x < 1, by_order(near**2, near**4, near**6) * series, jnp.exp(-far) - taylor_terms)
    return scaled * by_order(-(b**-2), b**-4, -(b**-6))
