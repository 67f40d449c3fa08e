"""GeoPandas and xarray objects as plain positions, masks and lines. Neither package is imported for it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np
from jaxtyping import Bool, Float

from krigax.base.labels import is_geometries
from krigax.base.notices import require, warn
from krigax.geometry.grid import Grid
from krigax.io.crs import LON_LAT, check_crs, is_lon_lat
from krigax.problem.alignment import named_axes
from krigax.problem.cf import (
    Labelled,
    auxiliary_positions,
    is_grid_mapping,
    lost_mapping,
    mapped_crs,
    nodes_in,
)
from krigax.problem.frames import Frame, GridLabels, MeshLabels, moved

if TYPE_CHECKING:
    import geopandas as gpd
    import xarray as xr

Geometries: TypeAlias = "gpd.GeoDataFrame | gpd.GeoSeries"


def is_xarray(data: object) -> TypeGuard[Labelled]:
    return hasattr(data, "dims") and hasattr(data, "coords")


def crs_of(data: object) -> str | None:
    """Return the coordinate system that a GeoPandas or xarray object states, or None."""
    if is_geometries(data):
        return check_crs(data.crs)
    return mapped_crs(data) if is_xarray(data) else None


def has_stacked_points(points: Geometries) -> bool:
    """Return whether some points differ only in height.

    Most layers that carry heights are 2-D all the same.
    """
    if not points.geometry.has_z.all():
        return False
    places = points.geometry.get_coordinates(include_z=True)
    return len(places.drop_duplicates(["x", "y"])) < len(places.drop_duplicates())


def positions(name: str, points: Geometries, ndim: int, crs: str | None) -> Float[np.ndarray, "n d"]:
    """Return the coordinates of the points in `crs`, with their heights if `ndim` is 3."""
    shapes = points.geometry
    if (other := ((shapes.geom_type != "Point") | shapes.is_empty).to_numpy()).any():
        found = shapes.iloc[other.argmax()]
        kind = "empty" if found is None or found.is_empty else f"a {found.geom_type}"
        hint = "; krige_polygons gives means over polygons" if "Polygon" in kind and name == "targets" else ""
        raise ValueError(f"{name}: row {other.argmax()} is {kind}, and each must be one Point{hint}")
    if ndim == 3 and not shapes.has_z.all():
        raise ValueError(f"{name} needs a height for each Point, since the other positions are 3-D")
    return moved(name, shapes.get_coordinates(include_z=ndim == 3).to_numpy(), crs_of(points), crs)


def grid_of(
    template: Labelled, data_crs: str | None, geographic: bool
) -> tuple[Grid | Float[np.ndarray, "t 2"], Frame] | None:
    """Return the places and frame of an xarray object, or None if it is only a labelled array of positions.

    The places are a `Grid`, or points if other coordinates than the axes say where the nodes are.
    """
    found = {axis: dim for axis, dim in named_axes(template).items() if dim in template.coords}
    own = crs_of(template)
    if data_crs is None and geographic and own and not is_lon_lat(own):
        data_crs = LON_LAT
    if mesh := _mesh_of(template, found, data_crs or (LON_LAT if geographic else None), data_crs):
        return mesh
    if (data_crs or geographic) and (name := lost_mapping(template)):
        warn(
            f"targets lacks its grid mapping {name!r}, and so is taken to be in the system of the data: give "
            'the whole Dataset, or open it with decode_coords="all"'
        )
    if not (found.keys() >= {"x", "y"} or hasattr(template, "data_vars")):
        return None
    if sorted(found) not in (["x"], ["x", "y"], ["x", "y", "z"]):
        raise ValueError(
            f"targets has the dimensions {tuple(template.dims)}, and a grid needs labelled ones for x and y, "
            "or lon and lat: rename them, or give the positions as an array (t, d)"
        )
    grid = Grid(*(nodes_in(template[found[axis]], own if axis != "z" else None) for axis in sorted(found)))
    by_axis = tuple(found[axis] for axis in sorted(found, reverse=True))
    layers = [
        array
        for array in getattr(template, "data_vars", {"": template}).values()
        if {*by_axis} <= {*array.dims}
    ]
    dims: tuple[Hashable, ...] = tuple(
        dim for dim in (layers[0].dims if layers else by_axis) if dim in by_axis
    )
    crs, labels = own or data_crs, GridLabels(dims, by_axis, grid._descending[::-1])
    return grid, Frame(data_crs or crs, crs, labels, _coordinates_on(template, dims))


def _mesh_of(
    template: Labelled, axes: Mapping[str, Hashable], system: str | None, data_crs: str | None
) -> tuple[Float[np.ndarray, "t 2"], Frame] | None:
    """Return the nodes as points and their frame, unless the `axes` place them in the data's `system`."""
    if (auxiliary := auxiliary_positions(template)) is None:
        return None
    (x, y, in_degrees), own = auxiliary, crs_of(template)
    if x.ndim == 1 and not hasattr(template, "data_vars") and (template.dims != x.dims or not in_degrees):
        return None
    if axes.keys() >= {"x", "y"} and (own or x.ndim == 1):
        return None
    points = np.column_stack([np.ravel(x), np.ravel(y)]).astype(float)
    crs = own if not in_degrees else LON_LAT if system else None
    if axes.keys() >= {"x", "y"}:
        nodes = [template[axes[axis]].to_numpy() for axis in "xy"]
        counts_nodes = all(
            np.array_equal(axis - axis[0], np.arange(len(axis))) and axis[0] in (0, 1) for axis in nodes
        )
        corners = moved("targets", points[[0, -1]], crs, system)
        agrees = all(
            np.allclose(corners[:, n], axis[[0, -1]], atol=1e-3 * np.ptp(axis))
            for n, axis in enumerate(nodes)
        )
        if agrees or not (system or counts_nodes):
            return None
    labels = MeshLabels(x.dims, x.shape)
    return points, Frame(data_crs or crs, crs or data_crs, labels, _coordinates_on(template, x.dims))


def _coordinates_on(template: Labelled, dims: tuple[Hashable, ...]) -> "xr.Dataset":
    """Return the object's coordinates along these dimensions, and its grid mapping."""
    kept = template.coords.to_dataset()
    return kept.drop_vars(
        [
            name
            for name, array in kept.coords.items()
            if not ({*array.dims} <= {*dims} and (array.dims or is_grid_mapping(array)))
        ]
    )


def inside(polygons: Geometries, points: Float[np.ndarray, "t d"], crs: str | None) -> Bool[np.ndarray, " t"]:
    """Return whether each point, in `crs`, is in any polygon or on its edge."""
    shapely, shapes = require("shapely", "gis"), polygons.geometry.dropna()
    if not shapes.geom_type.isin(["Polygon", "MultiPolygon"]).all() or points.shape[1] < 2:
        raise ValueError("a mask of geometries needs polygons, and targets with an x and a y")
    # The targets move, not the polygons, whose long edges would bend.
    x, y = moved("targets", points, crs, crs_of(polygons)).T[:2]
    whole = shapely.union_all(shapely.make_valid(shapes.to_numpy()))
    shapely.prepare(whole)
    if not (found := shapely.intersects_xy(whole, x, y)).any():
        raise ValueError("mask leaves out every target: check that it lies over them, and its crs")
    return found


def polylines(lines: Geometries, crs: str | None) -> Iterator[Float[np.ndarray, "k 2"]]:
    """Yield the vertices of each line in `crs`. A polygon gives its rings."""
    shapely = require("shapely", "gis")
    for part in shapely.get_parts(lines.geometry.dropna().to_numpy()):
        for line in shapely.get_rings(part) if part.geom_type == "Polygon" else [part]:
            yield moved("barriers", shapely.get_coordinates(line), crs_of(lines), crs)
