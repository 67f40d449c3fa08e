"""Structures with a sill."""

import math
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, ClassVar, ParamSpec

import jax
import jax.numpy as jnp
from jaxtyping import Float

from krigax.base.arrays import parameter
from krigax.base.elementary import decay
from krigax.base.typing import Array, ArrayLike, Scalar, ScalarLike
from krigax.geometry.anisotropy import Anisotropy
from krigax.models.model import Rules, Structure, lengths, scaled_lengths

Arguments = ParamSpec("Arguments")


class Nugget(Structure):
    """Variation at distances shorter than any between the data: `sill` at lag 0, nothing beyond."""

    sill: Float[Array, ""]
    _smooth: ClassVar[bool] = True

    def __init__(self, sill: ScalarLike) -> None:
        self.sill = parameter("sill", sill)

    def _of_squared(self, squared: Array, nugget: Scalar) -> Array:
        return jnp.where(squared == 0, self.sill * nugget, 0)

    def _rules(self, ndim: int | None) -> Rules:
        return {
            "the sill must not be negative": self.sill >= 0,
            "a nugget has no profile: subclass Structure": type(self)._profile is Structure._profile,
        }


class _Ranged(Structure):
    """A structure with a sill and a range."""

    sill: Float[Array, ""]
    range: Float[Array, ""]
    anisotropy: Anisotropy | None

    def __init__(
        self, sill: ScalarLike, range: ScalarLike | ArrayLike, anisotropy: Anisotropy | None = None
    ) -> None:
        self.sill = parameter("sill", sill)
        self.range = lengths("range", range)  # type: ignore[assignment]
        self.anisotropy = anisotropy

    def _rules(self, ndim: int | None) -> Rules:
        return {
            "the sill must not be negative": self.sill >= 0,
            "the range must be positive": self.range > 0,
            "it is valid in at most 3 dimensions, where a Matern is valid in any": (ndim or 1) <= 3,
        }


class Spherical(_Ranged):
    """sill (1 - 1.5 u + 0.5 u³) with u = h / range, and 0 past the range.

    Examples
    --------
    >>> Spherical(sill=8, range=100).variogram([0, 50, 200]).tolist()
    [0.0, 5.5, 8.0]
    """

    if TYPE_CHECKING:  # Otherwise a type checker derives the constructor from the array fields.
        __init__ = _Ranged.__init__

    def _profile(self, r: Array) -> Array:
        u = r * (1 / self.range)
        return jnp.where(u >= 1, 0, self.sill * (1 - u * (1.5 - 0.5 * u * u)))


class Cubic(_Ranged):
    """sill (1 - 7 u² + 8.75 u³ - 3.5 u⁵ + 0.75 u⁷) with u = h / range, and 0 past the range."""

    if TYPE_CHECKING:
        __init__ = _Ranged.__init__

    _smooth: ClassVar[bool] = True

    def _profile(self, r: Array) -> Array:
        u = jnp.minimum(r * (1 / self.range), 1)
        return self.sill * (1 - u * u * (7 - u * (8.75 - u * u * (3.5 - 0.75 * u * u))))


class HoleEffect(_Ranged):
    """sill cos(π h / range): a periodic structure, permissible in one dimension only."""

    if TYPE_CHECKING:
        __init__ = _Ranged.__init__

    _smooth: ClassVar[bool] = True

    def _profile(self, r: Array) -> Array:
        return self.sill * jnp.cos(r * (math.pi / self.range))

    def _rules(self, ndim: int | None) -> Rules:
        return super()._rules(ndim) | {"the hole effect is valid in 1-D only": ndim in (None, 1)}


def _requires_named_length(init: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Make a call such as Exponential(1, 30) raise an error that says to write `range=` or `scale=`."""

    @wraps(init)
    def checked(*given: Arguments.args, **keywords: Arguments.kwargs) -> None:
        if len(given) > 2:
            name, (sill, length) = type(given[0]).__name__, given[1:3]
            raise TypeError(
                f"say which length {length} is: {name}({sill}, range={length}) for the practical range, "
                f"as in GSLIB, or {name}({sill}, scale={length}), as in gstat"
            )
        init(*given, **keywords)

    return checked


class _Scaled(Structure):
    """A structure that approaches its sill asymptotically, given by its scale or its practical range."""

    sill: Float[Array, ""]
    scale: Float[Array, ""]
    anisotropy: Anisotropy | None
    _scales_in_range: ClassVar[float]

    @_requires_named_length
    def __init__(
        self,
        sill: ScalarLike,
        *,
        scale: ScalarLike | ArrayLike | None = None,
        range: ScalarLike | ArrayLike | None = None,
        anisotropy: Anisotropy | None = None,
    ) -> None:
        if (scale is None) == (range is None):
            raise ValueError(f"{type(self).__name__} takes exactly one of scale= and the practical range=")
        self.sill = parameter("sill", sill)
        given = lengths("scale", scale) if range is None else lengths("range", range)
        self.scale = jax.tree.map(
            lambda length: length / (1 if range is None else self._scales_in_range), given
        )
        self.anisotropy = anisotropy

    @property
    def range(self) -> Float[Array, ""]:
        """The practical range, where 5 % of the sill is left."""
        return scaled_lengths(self.scale, self._scales_in_range)

    def _rules(self, ndim: int | None) -> Rules:
        return {
            "the sill must not be negative": self.sill >= 0,
            "the scale or range must be positive": self.scale > 0,
        }


class Exponential(_Scaled):
    """sill exp(-h / scale). Give `scale`, or the practical `range` of 3 scales."""

    if TYPE_CHECKING:
        __init__ = _Scaled.__init__

    _scales_in_range: ClassVar[float] = 3.0

    def _profile(self, r: Array) -> Array:
        return self.sill * decay(r * (1 / self.scale))


class Gaussian(_Scaled):
    """sill exp(-(h / scale)²). Give `scale`, or the practical `range` of √3 scales."""

    if TYPE_CHECKING:
        __init__ = _Scaled.__init__

    _scales_in_range: ClassVar[float] = math.sqrt(3)
    _smooth: ClassVar[bool] = True

    def _profile(self, r: Array) -> Array:
        return self.sill * jnp.exp(r * r * (-1 / self.scale**2))

    def _of_squared(self, squared: Array, nugget: Scalar) -> Array:
        if type(self)._profile is not Gaussian._profile:
            return super()._of_squared(squared, nugget)
        # The formula needs no square root.
        return self.sill * jnp.exp(squared * (-1 / self.scale**2))
