"""A site's outline as rings to draw."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from jaxtyping import Float

from krigax.base.checks import as_floats
from krigax.base.labels import is_geometries
from krigax.base.notices import require
from krigax.base.typing import ArrayLike, FilePath
from krigax.io.crs import reproject
from krigax.io.masks import read_outline
from krigax.problem.spatial_objects import crs_of

if TYPE_CHECKING:
    import geopandas as gpd

OutlineLike: TypeAlias = "FilePath | ArrayLike | gpd.GeoDataFrame | gpd.GeoSeries"
Ring: TypeAlias = Float[np.ndarray, "k 2"]


def rings_of(given: OutlineLike, crs: str | None) -> tuple[Ring, ...]:
    """Return the rings of a file of polygons, of a GeoDataFrame or of one polygon's vertices, in `crs`.

    Each is closed. An outer ring runs anticlockwise, and a hole clockwise. A raster has none.
    """
    polygons: Sequence[Sequence[np.ndarray]]
    if isinstance(given, str | os.PathLike):
        found = read_outline(given, crs)
        if found is None or not found.polygons:
            return ()
        polygons, source = [[*found.polygons[0], *found.blanked], *found.polygons[1:]], found.crs
    elif is_geometries(given):
        shapely = require("shapely", "gis")
        parts = [part for part in shapely.get_parts(given.geometry.dropna().to_numpy()) if part.area]
        polygons = [list(map(shapely.get_coordinates, shapely.get_rings(part))) for part in parts]
        source = crs_of(given)
    else:
        vertices = np.asarray(as_floats("outline", given))
        if (
            vertices.ndim != 2
            or vertices.shape[1] != 2
            or len(vertices) < 3
            or not np.isfinite(vertices).all()
        ):
            raise ValueError(
                "outline must be a file of polygons, a GeoDataFrame, or three or more vertices (k, 2)"
            )
        polygons, source = [[vertices]], crs
    return tuple(
        _oriented(_in_system(ring[:, :2], source, crs), is_hole=number > 0)
        for polygon in polygons
        for number, ring in enumerate(polygon)
    )


def _in_system(ring: Ring, source: str | None, target: str | None) -> Ring:
    """Return the ring closed and reprojected. Long edges are divided first, since they bend."""
    ring = ring if (ring[0] == ring[-1]).all() else np.vstack([ring, ring[:1]])
    if source != target and len(ring) < 200:
        ring = np.linspace(ring[:-1], ring[1:], 9, axis=1).reshape(-1, 2)
    return reproject(ring, source, target)


def _oriented(ring: Ring, is_hole: bool) -> Ring:
    x, y = (ring - ring[0]).T
    clockwise = x[:-1] @ y[1:] < y[:-1] @ x[1:]
    return ring if clockwise == is_hole else ring[::-1]
