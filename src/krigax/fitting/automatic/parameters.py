"""The parameters that the default fits, what it believes of them before it sees the data, and their model.

Each parameter is free to take any real value. Lengths are in units of the survey's radius, and values in
units of their mean distance from the end that they crowd toward.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy.special import expit

from krigax.base.arrays import namespace, safe_sqrt
from krigax.base.typing import Array, Scalar
from krigax.engine.automatic.system import Covariances
from krigax.geometry.anisotropy import Anisotropy
from krigax.models.automatic import (
    Automatic,
    Metric,
    MetricSum,
    MixedMatern,
    local_axes,
    metric_of,
    scales_in_range,
)
from krigax.models.bounded import Exponential, Gaussian, Nugget
from krigax.models.covariates import CovariateEffects
from krigax.models.fault import Fault
from krigax.models.model import Nested, Structure
from krigax.models.parameters import replace
from krigax.models.unbounded import Linear, PolyExponential, Polynomial, Spline
from krigax.models.warp import Warp

# The mean and standard deviation of each parameter's normal prior.
_COMMON = {"amplitude": (0, 3), "warp": (-1.5, 1.5), "power": (0.9, 1)}
_NUGGET = {"nugget": (-1.5, 2), "cluster": (-4, 2)}
_NUGGET_BESIDE_NOISE = {"nugget": (-6, 2.5), "cluster": (-6, 2.5)}
_OF_FAMILY: dict[str, dict[str, tuple[float, float]]] = {
    "auto": {
        "scale": (-1.7, 1.1),
        "smoothness": (0, 1.5),
        "broad": (-0.3, 1.2),
        "broad_scale": (0.2, 0.6),
        "slope": (-1, 3),
    },
    "polynomial": {"cubic": (-1, 3)},
    "spline": {"cubic": (-1, 3), "thin_plate": (-1, 3)},
    "polyexponential": {"scale": (-3, 2)},
}
_ELLIPSE = {"along": (0, 0.3), "askew": (0, 0.3), "upward": (0.5, 1.8)}
_BROAD_ELLIPSE = {"broad_along": (0, 0.6), "broad_askew": (0, 0.6), "broad_upward": (0, 1.5)}
_EFFECTS, _RELEVANCE = {"linear": (-0.5, 2), "curved": (-0.5, 1.5), "relevance": (0, 1)}, (0, 1.5)
_FAULT = {"fault": (1, 2.5), "fault_scale": (1, 0.7)}
_USUAL_POWER = 1 / 3
# From a low value these would not climb, since other parts of the model stand in for them.
_HIGH_STARTS = {"slope": 4.0, "cluster": -1.0}
# Covariates past this many share one relevance, which keeps the program small.
_MOST_RELEVANCES = 12
# Over the survey, a Gaussian structure with a scale of this many radii is all but a random plane.
_SLOPE_SCALE = 8
# A cluster is closer than this share of the spacing that the data would have if they were spread evenly.
_CLUSTER_SHARE = 0.4

WARP_PARAMETERS = "warp", "power"

Free: TypeAlias = dict[str, Array]  # the parameters, as the priors name them


@dataclass(frozen=True)
class Form:
    """What is settled before the fit."""

    family: str
    nugget: bool
    ndim: int  # of the user's coordinates
    least_order: int  # the degree of drift that the user asked for
    noisy: bool  # measurement error is given, and is most of what a nugget would stand for
    covariates: int  # how many have effects in the covariance, and so are not in the drift
    faults: int

    @property
    def needs_slopes(self) -> bool:
        return self.family in ("polynomial", "spline")

    @property
    def priors(self) -> dict[str, tuple[float, float]]:
        ellipses = (_ELLIPSE, _BROAD_ELLIPSE)[: 1 + (self.family == "auto")] if self.ndim > 1 else ()
        shapes = dict(item for ellipse in ellipses for item in list(ellipse.items())[: self.ndim])
        nugget = (_NUGGET_BESIDE_NOISE if self.noisy else _NUGGET) if self.nugget else {}
        relevances = {f"relevance_{k}": _RELEVANCE for k in range(min(self.covariates, _MOST_RELEVANCES))}
        effects = _EFFECTS | relevances if self.covariates else {}
        faults = {f"{name}_{k}": prior for k in range(self.faults) for name, prior in _FAULT.items()}
        return _COMMON | nugget | _OF_FAMILY[self.family] | shapes | effects | faults

    @property
    def start(self) -> dict[str, float]:
        """Where the fit starts."""
        return {name: _HIGH_STARTS.get(name, mean) for name, (mean, _) in self.priors.items()}

    def named(self, vector: Float[Array, " free"]) -> Free:
        return dict(zip(self.priors, vector, strict=True))


class Scales(NamedTuple):
    """What makes the fit free of units."""

    origin: Float[Array, ""]  # the residual at the end that the data crowd toward
    level: Float[Array, ""]  # the value whose residual is 0
    unit: Float[Array, ""]  # their mean distance from that end; 0 for constant data
    typical: Float[Array, ""]  # the geometric mean of those distances that are not 0, in that unit
    farthest: Float[Array, ""]  # the greatest of them, in that unit
    ties: Float[Array, ""]  # the share of the data that repeat the one at that end, bounds apart
    skew: Float[Array, ""]  # 1 for a long upper tail, -1 for a lower one, and 0 if no warp is allowed
    skew_score: Float[Array, ""]  # the skewness of the values, in its standard errors
    radius: Float[Array, ""]  # the root mean square distance of the data from their centre
    flatness: Float[Array, ""]  # the logarithm of the survey's width over its height, in 3-D
    data_count: Float[Array, ""]
    lonlat: tuple[Array, Array] | None  # of that centre, on a sphere
    covariates: Float[Array, "3 c"]  # the least, the greatest and the standard deviation of each
    faults: tuple[Fault, ...] = ()  # only their lines and tips are read

    @property
    def symmetry(self) -> Array:
        """From 1 for values whose skewness could well be chance, to 0 for those that are plainly skewed."""
        return 1 / (1 + (self.skew_score / 2) ** 4)

    @property
    def cluster_radius(self) -> Array:
        return _CLUSTER_SHARE * 2.5 * self.radius / self.data_count**0.5


def warp_of(free: Free, scales: Scales) -> tuple[Warp, Array]:
    """Return the warp, and the factor that gives it a slope of 1 at the mean of the values."""
    # A warp is not expected of values whose own skewness could be chance.
    doubt = 4 * scales.symmetry
    # The floor keeps many equal values, such as zeros, from pulling the warp into a step.
    curvature = scales.skew / (0.05 * scales.typical + _exp(free["warp"] + doubt))
    # Ties would also pull the power down, since the likelihood takes them as densities.
    power = _USUAL_POWER + (0.6 * _sigmoid(free["power"]) - 0.43) / (1 + (scales.ties / 0.05) ** 2)
    size = namespace(curvature).abs(curvature)
    return Warp(curvature, power, size * scales.farthest), (1 + size) ** (1 - power)


def covariances_of(form: Form, free: Free, scales: Scales) -> Covariances:
    """Return the covariances, in the units of the fit.

    The metrics carry the scales, which leaves fewer numbers to differentiate.
    """
    axes = None if scales.lonlat is None else local_axes(*scales.lonlat)

    def metric(stretch: list[Array], scale: Scalar) -> Metric:
        # Separate numbers fuse into one kernel, where each operation on a small matrix would be compiled.
        size = form.ndim if axes is None else len(axes)
        rows = [row[:size] for row in _stretch_matrix(*stretch)[:size]]
        turned = rows if axes is None else [list(jnp.stack(row) @ axes) for row in rows]
        unit = (scale * scales.radius) ** -2
        return tuple(coefficient * unit for coefficient in metric_of(turned))

    metrics = map(metric, stretches_of(free, scales), _scales(form, free))
    spatial = MetricSum(
        _structures(form, _with_slope(free, scales), 1, (1, 1, 1), (None, None, None)), tuple(metrics)
    )
    faults = _faults(free, scales, 1)
    return Covariances(spatial, _sill(free, "nugget"), _sill(free, "cluster"), _effects(form, free), faults)


def model_of(
    form: Form,
    free: Free,
    scales: Scales,
    order: Array,
    gain: Array,
    reach: Array,
    ratio_errors: Array | None,
) -> Automatic:
    """Return the model in the user's units.

    `gain` is the deviation of the values over that of the fit's warped values.
    """
    variance, (warp, factor) = (gain * scales.unit) ** 2, warp_of(free, scales)
    ellipses, lengths = zip(
        *(_ellipse(form.ndim, *stretch) for stretch in stretches_of(free, scales)), strict=True
    )
    majors = [
        scales.radius * length * scale for length, scale in zip(lengths, _scales(form, free), strict=False)
    ]
    nugget = (Nugget(variance * _sill(free, "nugget")),) if form.nugget else ()
    longitude, latitude = scales.lonlat or (None, None)
    effects, rows = _effects(form, free), None
    if effects is not None:
        least, greatest, deviation = scales.covariates
        xp = namespace(free, scales)
        relevance = xp.stack(effects.relevance)[np.minimum(np.arange(form.covariates), _MOST_RELEVANCES - 1)]
        rows = xp.stack([least, greatest, deviation * relevance**-0.5], axis=1)
    return Automatic(
        Nested(
            nugget
            + _structures(form, _with_slope(free, scales), variance, majors, ellipses)
            + _faults(free, scales, variance)
        ),
        trend=order,
        warp=warp.curvature / namespace(scales.unit).where(scales.unit > 0, scales.unit, 1),
        power=warp.power,
        reach=reach,
        centre=scales.level + scales.origin,
        gain=gain * factor,
        count=scales.data_count,
        cluster_nugget=variance * _sill(free, "cluster"),
        cluster_radius=scales.cluster_radius,
        covariates=rows,
        linear=None if effects is None else variance * effects.linear,
        curved=None if effects is None else variance * effects.curved,
        ratio_errors=ratio_errors,
        longitude=longitude,
        latitude=latitude,
    )


def _with_slope(free: Free, scales: Scales) -> Free:
    """Return the parameters, with a narrower prior for the slope of skewed values, which a warp magnifies."""
    if "slope" not in free:
        return free
    usual = _OF_FAMILY["auto"]["slope"][0]
    narrowing = 1 - 0.4 * (1 - scales.symmetry) * scales.skew**2
    return free | {"slope": usual + narrowing * (free["slope"] - usual)}


def _sill(free: Free, name: str) -> Array:
    """Return a variance that is a parameter relative to the amplitude, or 0 if the form has none."""
    return _exp(free["amplitude"] + free[name]) if name in free else 0 * free["amplitude"]


def _faults(free: Free, scales: Scales, variance: Scalar) -> tuple[Fault, ...]:
    """Return the faults, with this unit of variance."""
    return tuple(
        replace(
            fault,
            sill=variance * _sill(free, f"fault_{k}"),
            scale=scales.radius * _exp(free[f"fault_scale_{k}"]),
        )
        for k, fault in enumerate(scales.faults)
    )


def _effects(form: Form, free: Free) -> CovariateEffects | None:
    """Return the effects of standardised covariates. Together they count as one does alone."""
    if not form.covariates:
        return None
    names = (f"relevance_{k}" for k in range(min(form.covariates, _MOST_RELEVANCES)))
    relevance = tuple(_exp(free["relevance"] + free[name]) / form.covariates for name in names)
    linear = _sill(free, "linear") * _exp(-free["relevance"])
    return CovariateEffects(linear, _sill(free, "curved"), relevance)


def _scales(form: Form, free: Free) -> list[Scalar]:
    """Return the scale of each structure."""
    if form.family == "auto":
        fine = 3 * _exp(free["scale"]) / scales_in_range(_smoothness(free))
        return [fine, _exp(free["broad_scale"]), _SLOPE_SCALE]
    return [_exp(free["scale"])] if form.family == "polyexponential" else [1, 1]


def _smoothness(free: Free) -> Array:
    return 0.5 + 2 * _sigmoid(free["smoothness"])


def _structures(
    form: Form, free: Free, variance: Scalar, scales: Sequence[Scalar], ellipses: Sequence[Anisotropy | None]
) -> tuple[Structure, ...]:
    """Return the structures, with this unit of variance and these scales along their major axes."""
    sill, scale, ellipse = variance * _exp(free["amplitude"]), scales[0], ellipses[0]
    if form.family == "auto":
        broad = Exponential(sill * _exp(free["broad"]), scale=scales[1], anisotropy=ellipses[1])
        slope = Gaussian(sill * _exp(free["slope"]), scale=scales[2], anisotropy=ellipses[2])
        return MixedMatern(sill, scale, _smoothness(free), ellipse), broad, slope
    if form.family == "polyexponential":
        return (PolyExponential(1 / scale, 0, sill * _exp(free["scale"]) / scale**2, ellipse),)
    linear, cubic = Linear(sill / scale, ellipse), sill * _exp(free["cubic"]) / scale**3
    if form.family == "polynomial":
        return linear, Polynomial(0, cubic, 0, ellipse)
    return linear, Spline(0, cubic, sill * _exp(free["thin_plate"]) / scale**2, ellipse)


def stretches_of(free: Free, scales: Scales) -> list[list[Array]]:
    """Return two horizontal stretches and the log of the vertical one, for each structure."""
    along, askew, upward = (free.get(name, 0 * free["warp"]) for name in _ELLIPSE)
    # This gives the prior heavy tails: a slight anisotropy is doubted, and a strong one is not held back.
    growth = namespace(along).sqrt(1 + (along**2 + askew**2) / 0.3)
    # A survey is laid out to suit its ground, so a thin one is expected to have short vertical ranges.
    fine = [along * growth, askew * growth, upward + 0.7 * scales.flatness]
    broad = [stretch + free.get(name, 0) for stretch, name in zip(fine, _BROAD_ELLIPSE, strict=True)]
    return [fine, broad, [0 * scales.flatness, 0 * scales.flatness, scales.flatness]]


def _stretch_matrix(along: Array, askew: Array, upward: Array) -> list[list[Array]]:
    """Return the stretch as a matrix. Its horizontal part keeps areas, and has no direction at 0."""
    a, b, zero = along / 2, askew / 2, 0 * along
    c = jnp.sqrt(1 + a * a + b * b)
    return [[c + a, b, zero], [b, c - a, zero], [zero, zero, _exp(upward)]]


def _ellipse(ndim: int, along: Array, askew: Array, upward: Array) -> tuple[Anisotropy | None, Array]:
    """Return the same stretch as angles and ratios, and the length of its major axis."""
    xp, size = namespace(along, askew), safe_sqrt(along**2 + askew**2) / 2
    major = xp.sqrt(1 + size**2) + size
    turn = xp.arctan2(xp.where(size > 0, -askew, 0), xp.where(size > 0, along, 1))
    vertical_ratio = _exp(-upward) / major if ndim == 3 else 1
    ellipse = Anisotropy(xp.degrees(turn) / 2 % 180, major**-2, vertical_ratio=vertical_ratio)
    return ellipse if ndim > 1 else None, major


def _exp(number: Array) -> Array:
    return namespace(number).exp(number)


def _sigmoid(number: Array) -> Array:
    return (expit if namespace(number) is np else jax.nn.sigmoid)(number)
