"""The cells around a grid's nodes."""

import math

import numpy as np
from jaxtyping import Float

from krigax.geometry.grid import Grid
from krigax.geometry.sphere import EARTH_RADIUS_KM


def cell_edges(axis: Float[np.ndarray, " n"], lone: float = 1) -> Float[np.ndarray, " n+1"]:
    """The cells' edges: halfway between nodes, and as far beyond each end. A single cell is `lone` wide."""
    if len(axis) == 1:
        return axis[0] + np.array([-0.5, 0.5]) * lone
    padded = np.pad(axis.astype(float), 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def cell_measures(grid: Grid, geographic: bool) -> Float[np.ndarray, "*shape"]:
    """The length, area or volume of each cell; for lon/lat, its area in km²."""
    edges = [cell_edges(axis) for axis in grid.axes]
    if geographic:
        turns = np.radians(edges[0]), np.sin(np.radians(np.clip(edges[1], -90, 90)))
        edges = [EARTH_RADIUS_KM * part for part in turns]
    return math.prod(np.ix_(*map(np.diff, edges[::-1])), start=np.ones(grid.shape))
