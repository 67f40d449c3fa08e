"""The model that the default fits: a sum of structures, the degree of a trend, and a warp for skew."""

from __future__ import annotations

from typing import ClassVar, TypeAlias

import numpy as np
from jaxtyping import Float

from krigax.base.arrays import added, concrete, namespace, parameter, violated
from krigax.base.elementary import decay
from krigax.base.typing import Array, Scalar, ScalarLike
from krigax.geometry.anisotropy import Anisotropy, Vector, to_isotropic
from krigax.geometry.sphere import east_and_north, embed
from krigax.models.bounded import Nugget
from krigax.models.forecast import warp as warp_offsets
from krigax.models.model import Model, Nested, Rules, Structure, Variables, format_arguments

# A squared distance, as its coefficient for each product of two components of the lag.
Metric: TypeAlias = tuple[Array, ...]


class MixedMatern(Structure):
    """A binomial mixture of the Matérn structures of smoothness 1/2, 3/2 and 5/2.

    It needs no Bessel function. At a `smoothness` of 0.5 or 2.5 it is `Matern` with the same `scale`.
    """

    sill: Float[Array, ""]
    scale: Float[Array, ""]
    smoothness: Float[Array, ""]
    anisotropy: Anisotropy | None

    def __init__(
        self,
        sill: ScalarLike,
        scale: ScalarLike,
        smoothness: ScalarLike,
        anisotropy: Anisotropy | None = None,
    ) -> None:
        self.sill = parameter("sill", sill)
        self.scale = parameter("scale", scale)
        self.smoothness = parameter("smoothness", smoothness)
        self.anisotropy = anisotropy

    @property
    def range(self) -> Float[Array, ""]:
        """The practical range, where about 5 % of the sill is left."""
        return self.scale * scales_in_range(self.smoothness)

    def _profile(self, r: Array) -> Array:
        share, u = (self.smoothness - 0.5) / 2, r * (1 / self.scale)
        return self.sill * decay(u) * (1 + u * (share * (2 - share) + u * (share * share / 3)))

    def _rules(self, ndim: int | None) -> Rules:
        return {
            "the sill must not be negative": self.sill >= 0,
            "the scale must be positive": self.scale > 0,
            "the smoothness must lie between 0.5 and 2.5": (self.smoothness >= 0.5)
            & (self.smoothness <= 2.5),
        }


def scales_in_range(smoothness: Scalar) -> Scalar:
    return 2.1 + 1.8 * smoothness


class Automatic(Nested):
    """A model that the default has fitted. Once warped, the values are a trend and a Gaussian field.

    Given to `krige` as it is, it repeats the default's map. As a term of another model, it is the sum of its
    `structures`.

    Parameters
    ----------
    model : the covariance of the warped values, which keep the units and the variance of the data.
    trend : the degree of the trend: 0, 1 or 2.
    warp, centre : a value z is kriged as 3 (∛(1 + warp (z - centre)) - 1) / warp. A warp of 0 is none.
    count : the number of data behind the fit. With few, the intervals are widened.
    longitude, latitude : for lon/lat data, the place whose north the azimuths are measured from.
    """

    trend: Float[Array, ""]
    warp: Float[Array, ""]
    centre: Float[Array, ""]
    count: Float[Array, ""]
    longitude: Float[Array, ""] | None
    latitude: Float[Array, ""] | None

    def __init__(
        self,
        model: Model,
        trend: ScalarLike = 0,
        warp: ScalarLike = 0,
        centre: ScalarLike = 0,
        count: ScalarLike = 1000,
        longitude: ScalarLike | None = None,
        latitude: ScalarLike | None = None,
    ) -> None:
        if not isinstance(model, Model) or all(isinstance(part, Nugget) for part in model.structures):
            raise ValueError("an automatic model needs a sum of structures, with more than a nugget in it")
        if (longitude is None) != (latitude is None):
            raise ValueError("an automatic model takes both a longitude and a latitude, or neither")
        self._parts = model.structures
        self.trend, self.count = parameter("trend", trend), parameter("count", count)
        self.warp, self.centre = parameter("warp", warp), parameter("centre", centre)
        self.longitude = None if longitude is None else parameter("longitude", longitude)
        self.latitude = None if latitude is None else parameter("latitude", latitude)
        if violated((self.trend == 0) | (self.trend == 1) | (self.trend == 2)):
            raise ValueError(f"the trend of an automatic model must be 0, 1 or 2, not {trend}")

    @property
    def model(self) -> Model:
        """The covariance alone, with no trend and no warp."""
        return Nested(self._parts)

    @property
    def nugget(self) -> Scalar:
        """The sill of the nugget effect, or 0."""
        return sum((part.sill for part in self._parts if isinstance(part, Nugget)), 0 * self.warp)

    @property
    def continuous(self) -> tuple[Structure, ...]:
        """The structures other than the nugget."""
        return tuple(part for part in self._parts if not isinstance(part, Nugget))

    def warped(self, values: Float[Array, "..."]) -> Float[Array, "..."]:
        """The values on the scale of the covariance, up to a constant."""
        return warp_offsets(values - self.centre, self.warp)

    def _is_smooth(self, variable: int) -> bool:
        return False

    def _default_drift(self, variable: int) -> int:
        trend = concrete(self.trend)
        return max(*self._orders, 0 if trend is None else int(trend))

    def _keywords(self) -> dict[str, Scalar]:
        names = "trend", "warp", "centre", "count", "longitude", "latitude"
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def __repr__(self) -> str:
        return f"Automatic({self.model!r}, {format_arguments(self._keywords())})"

    def __str__(self) -> str:
        # Six digits of the centre would not do for heads that differ by centimetres at 2,000 m.
        named = {
            name: format_arguments({name: value}, ".10g" if name == "centre" else ".6g")
            for name, value in self._keywords().items()
        }
        return f"automatic({self.model}, {', '.join(named.values())})"


class MetricSum(Structure):
    """Structures whose anisotropies are quadratic forms of the lag.

    A form has no angle, so it is smooth in its parameters at isotropy. It also applies to the chords of a
    sphere, along which every structure and ellipse is permissible.
    """

    terms: tuple[Structure, ...]  # their own anisotropies are not read
    metrics: tuple[Metric, ...]
    anisotropy: Anisotropy | None = None  # only for a search to follow
    _smooth: ClassVar[bool] = False

    @classmethod
    def of(cls, model: Automatic, components: int) -> MetricSum:
        """All but the nugget of a model, for lags with this many components."""
        axes: Array = np.eye(components, dtype=np.result_type(model.warp))
        if model.longitude is not None and model.latitude is not None:
            axes = local_axes(model.longitude, model.latitude)

        def metric(ellipse: Anisotropy | None) -> Metric:
            if ellipse is None or model.longitude is None:
                return metric_of(to_isotropic(ellipse, list(axes)))
            # The vertical part of a chord is stretched by the geometric mean of the horizontal stretches.
            return metric_of([*to_isotropic(ellipse, list(axes[:2])), axes[2] * ellipse.ratio**-0.5])

        terms = model.continuous
        searched = terms[0]._ellipse if model.longitude is None else None
        return cls(terms, tuple(metric(term._ellipse) for term in terms), searched)

    @property
    def _orders(self) -> tuple[int, ...]:
        return max(term._orders for term in self.terms)

    def _between(self, lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        return self.at(lag, True)

    def at(self, lag: Vector, sloped: Array | bool) -> Array:
        """The covariance at a lag. Terms that need a linear drift count only where `sloped`."""
        covariances = (
            (term._of_squared(squared_distance(metric, lag), 0), term._orders[0] > 0)
            for term, metric in zip(self.terms, self.metrics, strict=True)
        )
        return added(part * sloped if needs_slopes else part for part, needs_slopes in covariances)

    def _check(self, ndim: int | None = None) -> None:
        """The terms were checked when they were made."""


def local_axes(longitude: Scalar, latitude: Scalar) -> Float[Array, "3 3"]:
    """The unit vectors east, north and up at a place on the sphere, as rows."""
    xp = namespace(longitude, latitude)
    east, north = east_and_north(list(np.eye(3)), list(embed(xp.stack([longitude, latitude])[None])[0]))
    return xp.stack([east, north, xp.cross(east, north)]).astype(xp.result_type(longitude))


def metric_of(rows: Vector) -> Metric:
    """The form whose value is the sum of the squared products of the lag with these rows."""
    return tuple(added(row[i] * row[j] for row in rows) * (1 + (i != j)) for i, j in _pairs(len(rows[0])))


def squared_distance(metric: Metric, lag: Vector) -> Array:
    pairs = zip(metric, _pairs(len(lag)), strict=True)
    return added(coefficient * (lag[i] * lag[j]) for coefficient, (i, j) in pairs)


def _pairs(components: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(components) for j in range(i + 1)]
