"""The covariates along boundary lines, from wherever they are known: a function, the targets or the data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.spatial import cKDTree

from krigax.base.arrays import concrete, namespace, refuse_traced
from krigax.base.checks import as_floats
from krigax.base.notices import warn
from krigax.base.typing import Array, Columns
from krigax.geometry.conditions import Conditions
from krigax.geometry.placement import Placement
from krigax.geometry.sphere import km_a_degree

_NEIGHBORS = 16
# Weights whose sizes add up to more than this extrapolate a slope too far, so a constant drift is used.
_MAX_WEIGHT_SUM = 20
# A line's point is near a known value within this share of the survey's width.
_NEAR = 0.05

CovariateFunction = Callable[[Float[np.ndarray, "m d"]], Columns]


class Known(NamedTuple):
    """Covariates at some places, NaN where they have none."""

    coords: Float[Array, "m d"]
    values: Float[Array, "m c"]
    spacing: float = 0.0  # of the grid that they come from


class Nearby:
    """Covariates that are known at certain places only, so that between them they must be interpolated."""

    def find(self, places: Float[np.ndarray, "m d"], count: int) -> Known:
        """Return the `count` covariates where they are known, at least around these places."""
        raise NotImplementedError


def at_conditions(
    conditions: Sequence[Conditions],
    data: Known,
    source: CovariateFunction | Nearby | None,
    placement: Placement,
) -> list[Float[Array, "m c"]]:
    """Return, for each group, the covariates at its heads or their change along its directions."""
    refuse_traced("boundaries= with covariates= needs coordinates that are not traced", data.coords)
    stencils = [_stencil(group, placement.geographic) for group in conditions]
    places = np.concatenate([stencil.reshape(-1, stencil.shape[2]) for stencil in stencils])
    other = _from_source(source, places, data.values.shape[1])
    xp = namespace(data, other)
    points = np.asarray(placement.flat(np.concatenate([data.coords, other.coords])))
    values = xp.concatenate([data.values, other.values])
    if (known := concrete(other.values)) is not None:
        usable = np.append(np.ones(len(data.coords), bool), np.isfinite(known).all(axis=1))
        points, values = points[usable], values[usable]
    tree, found, farthest = cKDTree(points), [], 0.0
    for stencil in stencils:
        ends: np.ndarray = np.reshape(placement.flat(stencil.reshape(-1, stencil.shape[2])), stencil.shape)
        distance, rows = tree.query(ends, np.arange(min(_NEIGHBORS // ends.shape[1], len(points))) + 1)
        rows, farthest = rows.reshape(len(ends), -1), max(farthest, distance.min(axis=(1, 2)).max())
        weights = _weights(points[rows], ends)
        weights = weights[..., 0] if ends.shape[1] == 1 else (weights[..., 0] - weights[..., 1]) / 2
        found.append((weights[..., None] * values[rows]).sum(axis=1))
    width = np.ptp(placement.flat(np.concatenate([data.coords, places])), axis=0).max()
    if farthest > max(_NEAR * width, other.spacing):
        unit = " degrees" * placement.geographic
        warn(
            f"the covariates along the boundaries are interpolated from places up to {farthest:.3g}{unit} "
            "away, and their error is not in the variance: give them there with boundary_covariates=, or on "
            "a grid that covers the lines (on the command line, a raster)"
        )
    return found


def _stencil(group: Conditions, geographic: bool) -> Float[np.ndarray, "m ends d"]:
    """Return the place of each head, or the two ends of each finite difference."""
    step = group.direction
    if not step.any():
        return group.position[:, None]
    step = step / km_a_degree(group.position) if geographic else step
    return np.stack([group.position + step, group.position - step], axis=1)


def _from_source(
    source: CovariateFunction | Nearby | None, places: Float[np.ndarray, "m d"], count: int
) -> Known:
    """Return the covariates that the source gives at or around these places."""
    if source is None:
        return Known(places[:0], np.zeros((0, count)))
    if isinstance(source, Nearby):
        return source.find(places, count)
    values = as_floats("the result of boundary_covariates", source(places.copy()))
    if values.shape not in [(len(places), count)] + [(len(places),)] * (count == 1):
        raise ValueError(
            f"boundary_covariates gave shape {values.shape} for {len(places)} positions; it must give "
            f"({len(places)}, {count}), like covariates"
        )
    return Known(places, values.reshape(-1, count))


def _weights(
    known: Float[np.ndarray, "m k d"], places: Float[np.ndarray, "m ends d"]
) -> Float[np.ndarray, "m k ends"]:
    """Return the weights of kriging with a linear variogram and drift.

    They are exact at the known points, and for a plane.
    """
    centre = known.mean(axis=1, keepdims=True)
    size = np.abs(known - centre).max(axis=(1, 2), keepdims=True)
    both = (np.concatenate([known, places], axis=1) - centre) / np.where(size > 0, size, 1)
    count = known.shape[1]
    covariance = -np.linalg.norm(both[:, :count, None] - both[:, None], axis=3)

    def solve(slopes: bool) -> Float[np.ndarray, "m k ends"]:
        drift = np.concatenate([np.ones_like(both[..., :1]), both * slopes], axis=2).swapaxes(1, 2)
        columns = np.concatenate([covariance, drift], axis=1)
        border = np.pad(drift[..., :count].swapaxes(1, 2), ((0, 0), (0, drift.shape[1]), (0, 0)))
        # Points may repeat or lie on one line, so the matrix may be singular.
        inverse = np.linalg.pinv(
            np.concatenate([columns[..., :count], border], axis=2), 1e-11, hermitian=True
        )
        return (inverse @ columns[..., count:])[:, :count]

    sloped = solve(True)
    unstable = np.abs(sloped).sum(axis=1, keepdims=True).max(axis=2, keepdims=True) > _MAX_WEIGHT_SUM
    return np.where(unstable, solve(False), sloped) if unstable.any() else sloped
