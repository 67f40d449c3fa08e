"""The model that the default fits: a sum of structures, the degree of a trend, and a warp for skew."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import ClassVar, TypeAlias

import equinox as eqx
import numpy as np
from jaxtyping import Float

from krigax.base.arrays import added, concrete, namespace, parameter, violated
from krigax.base.checks import as_floats
from krigax.base.elementary import decay
from krigax.base.typing import Array, ArrayLike, Scalar, ScalarLike
from krigax.geometry.anisotropy import Anisotropy, Vector, to_isotropic
from krigax.geometry.sphere import east_and_north, embed
from krigax.models.bounded import Gaussian, Nugget
from krigax.models.fault import Fault, without_faults
from krigax.models.model import (
    Composite,
    Model,
    Nested,
    Rules,
    Structure,
    Variables,
    lengths,
    scaled_lengths,
)
from krigax.models.warp import Warp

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
        scale: ScalarLike | ArrayLike,
        smoothness: ScalarLike,
        anisotropy: Anisotropy | None = None,
    ) -> None:
        self.sill = parameter("sill", sill)
        self.scale = lengths("scale", scale)  # type: ignore[assignment]
        self.smoothness = parameter("smoothness", smoothness)
        self.anisotropy = anisotropy

    @property
    def range(self) -> Float[Array, ""]:
        """The practical range, where about 5 % of the sill is left."""
        return scaled_lengths(self.scale, scales_in_range(self.smoothness))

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
    trend : the degree of a trend that is not shrunk: 0, 1 or 2.
    warp, power, reach, centre, gain : a value z is kriged as `gain` times the `Warp` of z - centre that has
        this curvature, power and reach. A warp of 0 is none.
    count : the number of data behind the fit. With few, the intervals are widened.
    cluster_nugget, cluster_radius : a datum with many others within that radius has this further nugget.
    covariates : a row for each covariate: its least and greatest value at the data, and its scale.
    linear, curved : the variances of the covariates' slopes over a scale, and of their smooth effect.
    ratio_errors : the standard errors of the log ratios of anisotropy of the first two structures.
    longitude, latitude : for lon/lat data, the place whose north the azimuths are measured from.
    """

    trend: Float[Array, ""]
    warp: Float[Array, ""]
    power: Float[Array, ""]
    reach: Float[Array, ""]
    centre: Float[Array, ""]
    gain: Float[Array, ""]
    count: Float[Array, ""]
    cluster_nugget: Float[Array, ""]
    cluster_radius: Float[Array, ""]
    covariates: tuple[tuple[Float[Array, ""], ...], ...] | None
    linear: Float[Array, ""] | None
    curved: Float[Array, ""] | None
    ratio_errors: tuple[Float[Array, ""], ...] | None
    longitude: Float[Array, ""] | None
    latitude: Float[Array, ""] | None

    def __init__(
        self,
        model: Model,
        *,
        trend: ScalarLike = 0,
        warp: ScalarLike = 0,
        power: ScalarLike = 1 / 3,
        reach: ScalarLike = 1000,
        centre: ScalarLike = 0,
        gain: ScalarLike = 1,
        count: ScalarLike = 1000,
        cluster_nugget: ScalarLike = 0,
        cluster_radius: ScalarLike = 0,
        covariates: Iterable[ArrayLike] | None = None,
        linear: ScalarLike | None = None,
        curved: ScalarLike | None = None,
        ratio_errors: ArrayLike | None = None,
        longitude: ScalarLike | None = None,
        latitude: ScalarLike | None = None,
    ) -> None:
        if not isinstance(model, Model) or all(isinstance(part, Nugget | Fault) for part in model.structures):
            raise ValueError("an automatic model needs a sum of structures, with more than a nugget in it")
        if any(isinstance(part, Composite) or part._axes for part in model.structures):
            raise ValueError("an automatic model takes structures of distance, with no product and no axes")
        if (longitude is None) != (latitude is None):
            raise ValueError("an automatic model takes both a longitude and a latitude, or neither")
        if len({covariates is None, linear is None, curved is None}) > 1:
            raise ValueError("an automatic model takes all of covariates, linear and curved, or none")
        self._parts = model.structures
        self.trend, self.count = parameter("trend", trend), parameter("count", count)
        self.warp, self.centre = parameter("warp", warp), parameter("centre", centre)
        self.power, self.reach = parameter("power", power), parameter("reach", reach)
        self.gain = parameter("gain", gain)
        self.cluster_nugget = parameter("cluster_nugget", cluster_nugget)
        self.cluster_radius = parameter("cluster_radius", cluster_radius)
        self.covariates = (
            None
            if covariates is None
            else tuple(_numbers("a row of covariates", row, 3) for row in covariates)
        )
        self.linear = None if linear is None else parameter("linear", linear)
        self.curved = None if curved is None else parameter("curved", curved)
        self.ratio_errors = None if ratio_errors is None else _numbers("ratio_errors", ratio_errors, 2)
        self.longitude = None if longitude is None else parameter("longitude", longitude)
        self.latitude = None if latitude is None else parameter("latitude", latitude)
        self._check_keywords()

    def _check_keywords(self) -> None:
        rules: Rules = {
            "the trend must be 0, 1 or 2": (self.trend == 0) | (self.trend == 1) | (self.trend == 2),
            "the gain must be positive": self.gain > 0,
            "the reach and the cluster_nugget must not be negative": (self.reach >= 0)
            & (self.cluster_nugget >= 0),
        }
        if self.linear is not None and self.curved is not None:
            least, greatest, scale = self.covariate_columns
            rules |= {
                "a covariate's least value must come first": least <= greatest,
                "a covariate's scale must be positive": scale > 0,
                "linear and curved must not be negative": (self.linear >= 0) & (self.curved >= 0),
            }
        for rule, holds in rules.items():
            if violated(holds):
                raise ValueError(f"in an automatic model, {rule}")

    def without_warp(self) -> Automatic:
        """Return the model for values that are kriged as they are."""
        straight: Automatic = eqx.tree_at(
            lambda model: (model.warp, model.gain), self, (0 * self.warp**2, self.gain**0)
        )
        return straight

    def changed(self, **keywords: Scalar | None) -> Automatic:
        """Return the model with these keywords of its constructor replaced."""
        return Automatic(self.model, **self._keywords() | keywords)  # type: ignore[arg-type]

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
        """The structures other than the nugget and the faults."""
        return tuple(part for part in self._parts if not isinstance(part, Nugget | Fault))

    @property
    def faults(self) -> tuple[Fault, ...]:
        """The terms that stand for `barriers`."""
        return tuple(part for part in self._parts if isinstance(part, Fault))

    def covariance(
        self, h: ArrayLike | float, *, azimuth: ScalarLike | None = None, dip: ScalarLike = 0
    ) -> Array:
        """Return the covariance at distances `h`, apart from that of any faults."""
        return without_faults(self.model).covariance(h, azimuth=azimuth, dip=dip)

    @property
    def curve(self) -> Warp:
        """The warp, without the gain."""
        return Warp(self.warp, self.power, self.reach)

    @property
    def covariate_columns(self) -> Float[Array, "3 c"]:
        """The least value, the greatest value and the scale of each covariate."""
        return namespace(self.covariates).array(self.covariates or np.zeros((0, 3))).swapaxes(0, 1)

    @property
    def explained_variances(self) -> tuple[Float[Array, " c"], Scalar]:
        """About how much variance each covariate's slope accounts for, and how much the curve of them all."""
        assert self.covariates is not None and self.linear is not None and self.curved is not None
        least, greatest, scale = self.covariate_columns
        # A range is about four standard deviations.
        spreads = ((greatest - least) / (4 * scale)) ** 2
        return self.linear * spreads, self.curved * spreads.sum() / (1.5 + spreads.sum())

    def warped(self, values: Float[Array, "..."]) -> Float[Array, "..."]:
        """Return the values on the scale of the covariance, up to a constant."""
        return self.gain * self.curve.forward(values - self.centre)

    def _is_smooth(self, variable: int) -> bool:
        return False

    def _default_drift(self, variable: int) -> int:
        trend = concrete(self.trend)
        return max(*self._orders, 0 if trend is None else int(trend))

    def _keywords(self) -> dict[str, Array]:
        named = {item.name: getattr(self, item.name) for item in fields(self) if item.name != "_parts"}
        return {name: value for name, value in named.items() if value is not None}

    def __repr__(self) -> str:
        return f"Automatic({self.model!r}, {self._arguments('', '')})"

    def __str__(self) -> str:
        # Six digits of a level would not do for heads that differ by centimetres at 2,000 m.
        return f"automatic({self.model}, {self._arguments('.6g', '.10g')})"

    def _arguments(self, style: str, style_of_levels: str) -> str:
        def show(value: Scalar | tuple[Scalar, ...], style: str) -> str:
            if isinstance(value, tuple):
                return f"[{', '.join(show(part, style) for part in value)}]"
            return format(value, style) if isinstance(value, float) else str(value)

        return ", ".join(
            f"{name}={show(value, style_of_levels if name in ('centre', 'covariates') else style)}"
            for name, value in self._keywords().items()
        )


def _numbers(name: str, given: ArrayLike, count: int) -> tuple[Float[Array, ""], ...]:
    """Return a list as separate numbers, since an array in a model stands for a batch of models."""
    numbers = as_floats(name, given)
    if numbers.shape != (count,):
        raise ValueError(f"in an automatic model, {name} must be {count} numbers")
    return tuple(parameter(name, number) for number in numbers)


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
        """All but the nugget and the faults of a model, for lags with this many components."""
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
            (_covariance_of(term, squared_distance(metric, lag)), term._orders[0] > 0)
            for term, metric in zip(self.terms, self.metrics, strict=True)
        )
        return added(part * sloped if needs_slopes else part for part, needs_slopes in covariances)

    def _check(self, ndim: int | None = None) -> None:
        """The terms were checked when they were made."""


def _covariance_of(term: Structure, squared: Array) -> Array:
    # A Gaussian structure alone needs the last bit of `exp`. Beside the others, a faster function will do.
    if isinstance(term, Gaussian) and term._is_built_in:
        return term.sill * decay(squared * (1 / term.scale**2))
    return term._of_squared(squared, 0)


def local_axes(longitude: Scalar, latitude: Scalar) -> Float[Array, "3 3"]:
    """The unit vectors east, north and up at a place on the sphere, as rows."""
    xp = namespace(longitude, latitude)
    east, north = east_and_north(list(np.eye(3)), list(embed(xp.stack([longitude, latitude])[None])[0]))
    return xp.stack([east, north, xp.cross(east, north)]).astype(xp.result_type(longitude))


def metric_of(rows: Sequence[Array | Vector]) -> Metric:
    """The form whose value is the sum of the squared products of the lag with these rows."""
    return tuple(added(row[i] * row[j] for row in rows) * (1 + (i != j)) for i, j in _pairs(len(rows[0])))


def squared_distance(metric: Metric, lag: Vector) -> Array:
    pairs = zip(metric, _pairs(len(lag)), strict=True)
    return added(coefficient * (lag[i] * lag[j]) for coefficient, (i, j) in pairs)


def _pairs(components: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(components) for j in range(i + 1)]
