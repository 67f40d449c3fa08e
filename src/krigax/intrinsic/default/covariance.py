"""The covariances that the default fits, and what it believes of them before it sees the data.

Lengths are in units of the survey's radius, and each parameter is free to take any real value.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp

from krigax.base.arrays import added, safe_sqrt
from krigax.base.elementary import decay
from krigax.base.typing import Array
from krigax.geometry.anisotropy import Vector
from krigax.models.unbounded import log_distance, polyexponential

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
_LEAST_DRIFT = {"auto": -1, "polyexponential": 0, "polynomial": 1, "spline": 1}

# A squared distance's coefficient for each product of two components of the lag.
Metric: TypeAlias = list[Array]


@dataclass(frozen=True)
class Form:
    """What is settled before the fit."""

    family: str
    nugget: bool
    ndim: int  # of the user's coordinates
    least_order: int
    noisy: bool  # measurement error is given, and is most of what a nugget would stand for

    @property
    def needs(self) -> int:
        """The degree of drift that its covariance needs; -1 for none."""
        return _LEAST_DRIFT[self.family]

    @property
    def priors(self) -> dict[str, tuple[float, float]]:
        ellipses = (_ELLIPSE, _BROAD_ELLIPSE)[: 1 + (self.family == "auto")] if self.ndim > 1 else ()
        shapes = dict(item for ellipse in ellipses for item in list(ellipse.items())[: self.ndim])
        nugget = _NUGGET_BESIDE_NOISE if self.noisy else _NUGGET
        return _COMMON | (nugget if self.nugget else {}) | _OF_FAMILY[self.family] | shapes


class SurveyCovariance(eqx.Module):
    """For "auto": a nugget, a fine Matérn structure and a broad exponential one, each with its own ellipse.

    The fine one mixes the smoothnesses 1/2, 3/2 and 5/2 binomially, so one number moves it between them.
    Every leaf is one number, or an array shaped like the lags.
    """

    terms: dict[str, Array]  # by the names of the priors; positive, and relative to the leading term
    metrics: tuple[Metric, ...]
    family: str = eqx.field(static=True)

    @classmethod
    def of(cls, form: Form, free: dict[str, Array], axes: Array) -> "SurveyCovariance":
        """`axes` are the directions east, north and up as rows, over the survey's radius."""
        terms: dict[str, Array] = {
            name: jnp.exp(free[name]) for name in ("amplitude", *_OF_FAMILY[form.family])
        }
        metrics = [_metric(stretches(free, broad=False), axes)]
        if form.family == "auto":
            terms["smoothness"] = jax.nn.sigmoid(free["smoothness"])
            # The stretch keeps the practical range about the same for every smoothness.
            rate = (1 + 1.2 * terms["smoothness"]) / terms.pop("scale")
            broad = _metric(stretches(free, broad=True), axes) / terms.pop("broad_scale") ** 2
            metrics = [metrics[0] * rate**2, broad]
        pairs = _pairs(len(axes))
        return cls(
            terms, tuple([own[i, j] * (1 + (i != j)) for i, j in pairs] for own in metrics), form.family
        )

    def between(self, lag: Vector, sloped: Array | bool) -> Array:
        """All but the nugget. Terms that need a linear drift count only where `sloped`."""
        terms, r = self.terms, safe_sqrt(squared_distance(self.metrics[0], lag))
        shape: Array
        if self.family == "auto":
            smooth = terms["smoothness"]
            shape = decay(r) * (1 + r * (smooth * (2 - smooth) + r * (smooth * smooth / 3)))
            shape += terms["broad"] * decay(safe_sqrt(squared_distance(self.metrics[1], lag)))
        elif self.family == "polyexponential":
            shape = polyexponential(r, 1 / terms["scale"], 0) / terms["scale"]
        else:
            curved = terms["cubic"] * r + (
                terms["thin_plate"] * log_distance(r) if "thin_plate" in terms else 0
            )
            shape = sloped * r * r * curved - r
        return terms["amplitude"] * shape


def squared_distance(metric: Metric, lag: Vector) -> Array:
    return added(own * (lag[i] * lag[j]) for own, (i, j) in zip(metric, _pairs(len(lag)), strict=True))


def _pairs(ndim: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(ndim) for j in range(i + 1)]


def stretches(free: dict[str, Array], broad: bool) -> list[Array]:
    """Of one structure: two that are horizontal, and the logarithm of the vertical one."""
    along, askew, upward = (free.get(name, 0 * free["warp"]) for name in _ELLIPSE)
    # This gives the prior heavy tails: a slight anisotropy is doubted, and a strong one is not held back.
    growth = (1 + (along**2 + askew**2) / 0.3) ** 0.5
    fine = along * growth, askew * growth, upward
    return [own + broad * free.get(name, 0) for own, name in zip(fine, _BROAD_ELLIPSE, strict=True)]


def _metric(stretched: list[Array], axes: Array) -> Array:
    """The horizontal stretch keeps areas, and has no preferred direction at 0."""
    along, askew, upward = stretched
    a, b, zero = along / 2, askew / 2, 0 * along
    c = jnp.sqrt(1 + a * a + b * b)
    stretch = jnp.array([[c + a, b, zero], [b, c - a, zero], [zero, zero, jnp.exp(upward)]])
    turned = stretch[: len(axes), : len(axes)] @ axes
    return turned.T @ turned
