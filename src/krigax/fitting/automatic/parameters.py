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
from jaxtyping import Float

from krigax.base.arrays import safe_sqrt
from krigax.base.typing import Array, Scalar
from krigax.geometry.anisotropy import Anisotropy
from krigax.models.automatic import Automatic, MetricSum, MixedMatern, local_axes, metric_of, scales_in_range
from krigax.models.bounded import Exponential, Nugget
from krigax.models.model import Nested, Structure
from krigax.models.unbounded import Linear, PolyExponential, Polynomial, Spline

# The mean and standard deviation of each parameter's normal prior.
_COMMON = {"amplitude": (0, 3), "warp": (-1.5, 1.5)}
_NUGGET, _NUGGET_BESIDE_NOISE = {"nugget": (-1.5, 2)}, {"nugget": (-6, 2.5)}
_OF_FAMILY: dict[str, dict[str, tuple[float, float]]] = {
    "auto": {"scale": (-1.7, 1.1), "smoothness": (0, 1.5), "broad": (-0.3, 1.2), "broad_scale": (0.2, 0.6)},
    "polynomial": {"cubic": (-1, 3)},
    "spline": {"cubic": (-1, 3), "thin_plate": (-1, 3)},
    "polyexponential": {"scale": (-3, 2)},
}
_ELLIPSE = {"along": (0, 0.3), "askew": (0, 0.3), "upward": (0.5, 1.5)}
_BROAD_ELLIPSE = {"broad_along": (0, 0.6), "broad_askew": (0, 0.6), "broad_upward": (0, 1.5)}

Free: TypeAlias = dict[str, Array]  # the parameters, as the priors name them


@dataclass(frozen=True)
class Form:
    """What is settled before the fit."""

    family: str
    nugget: bool
    ndim: int  # of the user's coordinates
    least_order: int  # the degree of drift that the user asked for
    noisy: bool  # measurement error is given, and is most of what a nugget would stand for

    @property
    def needs_slopes(self) -> bool:
        return self.family in ("polynomial", "spline")

    @property
    def priors(self) -> dict[str, tuple[float, float]]:
        ellipses = (_ELLIPSE, _BROAD_ELLIPSE)[: 1 + (self.family == "auto")] if self.ndim > 1 else ()
        shapes = dict(item for ellipse in ellipses for item in list(ellipse.items())[: self.ndim])
        nugget = _NUGGET_BESIDE_NOISE if self.noisy else _NUGGET
        return _COMMON | (nugget if self.nugget else {}) | _OF_FAMILY[self.family] | shapes


class Scales(NamedTuple):
    """What makes the fit free of units."""

    origin: Float[Array, ""]  # the residual at the end that the data crowd toward
    level: Float[Array, ""]  # the value whose residual is 0
    unit: Float[Array, ""]  # their mean distance from it; 0 for constant data
    skew: Float[Array, ""]  # 1 for a long upper tail, -1 for a lower one, and 0 if no warp is allowed
    radius: Float[Array, ""]  # the root mean square distance of the data from their centre
    data_count: Float[Array, ""]
    lonlat: tuple[Array, Array] | None  # of that centre, on a sphere


def warp_of(free: Free, scales: Scales) -> Array:
    # The floor keeps many equal values, such as zeros, from pulling the warp into a step.
    return scales.skew / (0.05 + jnp.exp(free["warp"]))


def nugget_of(free: Free) -> Array:
    return jnp.exp(free["amplitude"] + free["nugget"]) if "nugget" in free else 0 * free["amplitude"]


def covariance_of(form: Form, free: Free, scales: Scales) -> MetricSum:
    """Return the covariance without the nugget, in the units of the fit.

    The metrics carry the scales, which leaves fewer numbers to differentiate.
    """
    axes = (
        jnp.eye(form.ndim, dtype=scales.radius.dtype) if scales.lonlat is None else local_axes(*scales.lonlat)
    )
    metrics = (
        metric_of(list(_stretch_matrix(*stretch)[: len(axes), : len(axes)] @ axes / (scale * scales.radius)))
        for stretch, scale in zip(_stretches(free), _scales(form, free), strict=False)
    )
    return MetricSum(_structures(form, free, 1, (1, 1), (None, None)), tuple(metrics))


def model_of(form: Form, free: Free, scales: Scales, order: Array, gain: Array) -> Automatic:
    """The model in the user's units. `gain` is the deviation of the values over that of the warped values.

    The warp is centred where its slope is that gain, so that the warped values keep the data's variance.
    """
    variance, curvature = (gain * scales.unit) ** 2, warp_of(free, scales)
    ellipses, lengths = zip(*(_ellipse(form.ndim, *stretch) for stretch in _stretches(free)), strict=True)
    majors = [
        scales.radius * length * scale for length, scale in zip(lengths, _scales(form, free), strict=False)
    ]
    structures = _structures(form, free, variance, majors, ellipses)
    nugget = (Nugget(variance * nugget_of(free)),) if form.nugget else ()
    warped, cube = curvature != 0, gain**1.5
    shift = jnp.where(warped, (cube - 1) / jnp.where(warped, curvature, 1), 0)
    warp = curvature / (cube * jnp.where(scales.unit > 0, scales.unit, 1))
    centre = scales.level + (scales.origin + scales.unit * shift)
    return Automatic(
        Nested(nugget + structures), order, warp, centre, scales.data_count, *(scales.lonlat or ())
    )


def _scales(form: Form, free: Free) -> list[Scalar]:
    """The scale of each structure."""
    if form.family == "auto":
        return [3 * jnp.exp(free["scale"]) / scales_in_range(_smoothness(free)), jnp.exp(free["broad_scale"])]
    return [jnp.exp(free["scale"])] if form.family == "polyexponential" else [1, 1]


def _smoothness(free: Free) -> Array:
    return 0.5 + 2 * jax.nn.sigmoid(free["smoothness"])


def _structures(
    form: Form, free: Free, variance: Scalar, scales: Sequence[Scalar], ellipses: Sequence[Anisotropy | None]
) -> tuple[Structure, ...]:
    """With this unit of variance, and each structure's scale along the major axis of its ellipse."""
    sill, scale, ellipse = variance * jnp.exp(free["amplitude"]), scales[0], ellipses[0]
    if form.family == "auto":
        broad = Exponential(sill * jnp.exp(free["broad"]), scale=scales[1], anisotropy=ellipses[1])
        return MixedMatern(sill, scale, _smoothness(free), ellipse), broad
    if form.family == "polyexponential":
        return (PolyExponential(1 / scale, 0, sill * jnp.exp(free["scale"]) / scale**2, ellipse),)
    linear, cubic = Linear(sill / scale, ellipse), sill * jnp.exp(free["cubic"]) / scale**3
    if form.family == "polynomial":
        return linear, Polynomial(0, cubic, 0, ellipse)
    return linear, Spline(0, cubic, sill * jnp.exp(free["thin_plate"]) / scale**2, ellipse)


def _stretches(free: Free) -> list[list[Array]]:
    """Of the first structure and of the second: two horizontal stretches, and the log of the vertical one."""
    along, askew, upward = (free.get(name, 0 * free["warp"]) for name in _ELLIPSE)
    # This gives the prior heavy tails: a slight anisotropy is doubted, and a strong one is not held back.
    growth = (1 + (along**2 + askew**2) / 0.3) ** 0.5
    fine = [along * growth, askew * growth, upward]
    return [fine, [stretch + free.get(name, 0) for stretch, name in zip(fine, _BROAD_ELLIPSE, strict=True)]]


def _stretch_matrix(along: Array, askew: Array, upward: Array) -> Float[Array, "3 3"]:
    """The horizontal stretch keeps areas, and has no preferred direction at 0."""
    a, b, zero = along / 2, askew / 2, 0 * along
    c = jnp.sqrt(1 + a * a + b * b)
    return jnp.array([[c + a, b, zero], [b, c - a, zero], [zero, zero, jnp.exp(upward)]])


def _ellipse(ndim: int, along: Array, askew: Array, upward: Array) -> tuple[Anisotropy | None, Array]:
    """The same stretch as angles and ratios, and the length of its major axis."""
    size = safe_sqrt(along**2 + askew**2) / 2
    major = jnp.sqrt(1 + size**2) + size
    turn = jnp.arctan2(jnp.where(size > 0, -askew, 0), jnp.where(size > 0, along, 1))
    vertical_ratio = jnp.exp(-upward) / major if ndim == 3 else 1
    ellipse = Anisotropy(jnp.degrees(turn) / 2 % 180, major**-2, vertical_ratio=vertical_ratio)
    return ellipse if ndim > 1 else None, major
