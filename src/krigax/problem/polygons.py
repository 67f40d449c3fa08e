"""Polygons, from a file, a GeoDataFrame or their vertices, as points that each stand for an equal area."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import jax
import numpy as np
from jaxtyping import Float

from krigax.base.checks import check_coords
from krigax.base.labels import is_frame, is_geometries
from krigax.base.names import is_identifier, role
from krigax.base.typing import ArrayLike, FilePath
from krigax.geometry.sphere import EARTH_RADIUS_KM
from krigax.io.crs import areal_scale, ground_share, is_geographic
from krigax.io.masks import unbroken
from krigax.io.polygons import read_polygon_features
from krigax.io.source import existing_layer
from krigax.problem.alignment import shape_of
from krigax.problem.frames import moved
from krigax.problem.spatial_objects import crs_of

if TYPE_CHECKING:
    import pandas as pd

Ring: TypeAlias = Float[np.ndarray, "k 2"]
PolygonsLike: TypeAlias = FilePath | ArrayLike | Sequence[ArrayLike]

# An edge is cut into this many before it is reprojected, since it bends.
_PIECES, _MOST_VERTICES = 16, 20_000
_PIECES_FOR_AREA = 512


@dataclass(frozen=True)
class Polygon:
    """One or more parts, each an outer ring and then its holes. Lon/lat are on a plane that keeps areas."""

    name: str
    parts: list[list[Ring]]
    geographic: bool
    crs: str | None = None  # if it is a projection that does not keep areas here

    @property
    def area(self) -> float:
        """The area on the ground."""
        if self.crs is None:
            return self.map_area
        y, west, east, height = self._pieces(_PIECES_FOR_AREA)
        return self.map_area * float(np.average(self._shares(y, west, east), weights=(east - west) * height))

    @property
    def map_area(self) -> float:
        return sum(_area(outer) - sum(map(_area, holes)) for outer, *holes in self.parts)

    def points(self, count: int) -> Float[np.ndarray, "count 2"]:
        """Return `count` points, evenly spaced along the pieces of east-west lines within the polygon."""
        y, west, east, height = self._pieces(count)
        ends = np.cumsum((east - west) * height * self._shares(y, west, east))
        if abs((east - west) @ height / self.map_area - 1) > 0.5:
            raise ValueError(f"the polygon {self.name!r} crosses itself, or is too thin to fill: mend it")
        piece = np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])
        along = (np.arange(count) + 0.5 - np.searchsorted(piece, piece)) / np.bincount(piece)[piece]
        points = np.column_stack([west[piece] + along * (east - west)[piece], y[piece]])
        if not self.geographic:
            return points
        lon, sine = points.T / EARTH_RADIUS_KM
        return np.degrees(np.column_stack([(lon + np.pi) % (2 * np.pi) - np.pi, np.arcsin(sine)]))

    def _pieces(self, count: int) -> Float[np.ndarray, "4 pieces"]:
        spacing = np.sqrt(self.map_area / count)
        return np.concatenate([_pieces(rings, spacing, count) for rings in self.parts], axis=1)

    def _shares(self, y: np.ndarray, west: np.ndarray, east: np.ndarray) -> np.ndarray | float:
        """Return the ground that a unit of the map covers along each piece, by Simpson's rule."""
        if self.crs is None:
            return 1.0
        points = np.column_stack([np.concatenate([west, (west + east) / 2, east]), np.tile(y, 3)])
        return np.array([1, 4, 1]) / 6 @ (1 / areal_scale(points, self.crs)).reshape(3, -1)

    def count_near(self, coords: Float[np.ndarray, "n 2"]) -> float:
        """Return about how many of these points are within the polygon.

        This is the count in its bounding box, times its share of that box.
        """
        vertices = np.concatenate([rings[0] for rings in self.parts])
        low, high = vertices.min(axis=0), vertices.max(axis=0)
        if self.geographic:
            coords = _equal_area(coords)
            coords[:, 0] = (coords[:, 0] - low[0]) % (2 * np.pi * EARTH_RADIUS_KM) + low[0]
        return float(
            ((coords >= low) & (coords <= high)).all(axis=1).sum() * self.map_area / np.prod(high - low)
        )


@dataclass(frozen=True, eq=False)
class Outlines:
    """Polygons as the user gave them: their names, shapes and attributes, in their own system `crs`."""

    names: tuple[str, ...]
    shapes: list[list[list[Ring]]]
    attributes: "pd.DataFrame | None"
    crs: str | None

    def __hash__(self) -> int:
        return hash((self.names, self.crs))

    def __eq__(self, other: object) -> bool:
        """Compare by content, so that results on the same polygons are pytrees of one structure."""
        if not isinstance(other, Outlines) or (self.names, self.crs) != (other.names, other.crs):
            return False
        rings, other_rings = jax.tree.leaves(self.shapes), jax.tree.leaves(other.shapes)
        alike = (
            other.attributes is None if self.attributes is None else self.attributes.equals(other.attributes)
        )
        return alike and len(rings) == len(other_rings) and all(map(np.array_equal, rings, other_rings))

    def placed(self, crs: str | None, geographic: bool) -> list[Polygon]:
        """Return the polygons in `crs`, the system of the data."""
        system = None if geographic else crs or self.crs
        shapes = jax.tree.map(lambda ring: _placed(ring, self.crs, crs, geographic), self.shapes)
        corners = np.array(
            [end(ring, axis=0) for ring in jax.tree.leaves(shapes) for end in (np.min, np.max)]
        )
        system = system if len(corners) and (ground_share(corners, system) != 1).any() else None
        polygons = [Polygon(*named, geographic, system) for named in zip(self.names, shapes, strict=True)]
        for polygon in polygons:
            if not polygon.map_area > 0:
                raise ValueError(f"the polygon {polygon.name!r} has no area: mend or remove it")
        return polygons


def read_outlines(given: PolygonsLike | Outlines, crs: str | None, layer: str | int | None) -> Outlines:
    """Return the polygons of a file, a GeoDataFrame or a list. `crs` is the system of the data."""
    if isinstance(given, Outlines):
        return given
    if isinstance(given, str | os.PathLike):
        return _from_file(*existing_layer(given, layer), crs)
    if is_geometries(given):
        labelled = [(str(label), shape) for label, shape in given.geometry.items()]
        attributes = given.select_dtypes(exclude="geometry") if is_frame(given) else None
        crs = crs_of(given) or crs
    else:
        listed = list(given) if isinstance(given, Iterable) and not is_frame(given) else [given]
        shapes = enumerate([given] if listed and len(shape_of(listed[0])) == 1 else listed)
        labelled, attributes = [(str(number), shape) for number, shape in shapes], None
    if not labelled:
        raise ValueError("there are no polygons")
    names = tuple(name for name, _ in labelled)
    return Outlines(names, [_parts_of(name, shape) for name, shape in labelled], attributes, crs)


def _from_file(path: Path, layer: str | int | None, crs: str | None) -> Outlines:
    import pandas as pd

    features, file_crs = read_polygon_features(path, layer, crs)
    shapes, properties = dict[int, list[list[Ring]]](), {}
    for feature in features:
        shapes.setdefault(feature.number, []).append([ring[:, :2] for ring in feature.parts])
        properties[feature.number] = feature.properties
    names = []
    for number, own in properties.items():
        labels = sorted(own, key=lambda key: (key.lower() != "name", role(key) != "label"))
        known = (str(own[key]) for key in labels if is_identifier(key) and not np.any(pd.isna(own[key])))
        names.append(next(known, "") or str(number))
    attributes = pd.DataFrame(list(properties.values()), range(len(names)), dtype=object)
    return Outlines(tuple(names), list(shapes.values()), attributes.apply(_typed), file_crs or crs)


def _typed(cells: "pd.Series") -> "pd.Series":
    """Return a column in the type of its cells. Whole numbers with a gap among them stay whole."""
    return (
        cells
        if cells.isna().any() and cells.dropna().infer_objects().dtype.kind in "iub"
        else cells.infer_objects()
    )


def _parts_of(name: str, shape: object) -> list[list[Ring]]:
    """Return the rings of each part of a Shapely polygon, or of a polygon given as one ring's vertices."""
    outline = getattr(shape, "__geo_interface__", None)
    if outline is None and shape is not None:
        outline = {"type": "Polygon", "coordinates": [shape]}
    if outline is None or outline["type"] not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"polygons: {name!r} is not a polygon")
    parts = [outline["coordinates"]] if outline["type"] == "Polygon" else outline["coordinates"]
    rings = [
        [np.asarray(check_coords(ring, f"polygon {name}")) for ring in part] for part in parts if len(part)
    ]
    if any(ring.shape[1] < 2 or len(ring) < 3 for part in rings for ring in part):
        raise ValueError(f"the polygon {name!r} needs at least three vertices, each with an x and a y")
    return [[ring[:, :2] for ring in part] for part in rings]


def _placed(ring: Ring, source: str | None, target: str | None, geographic: bool) -> Ring:
    """Return the ring in the system `target`, or on an equal-area plane if that is lon/lat."""
    if not geographic and (source is None or target is None or source == target):
        return ring
    if source is None or is_geographic(source):
        ring = unbroken(ring)
    pieces = int(np.clip(_MOST_VERTICES // len(ring), 1, _PIECES))
    ring = np.linspace(ring, np.roll(ring, -1, axis=0), pieces, endpoint=False, axis=1).reshape(-1, 2)
    ring = moved("polygons", ring, source, target)
    if geographic and np.abs(ring[:, 1]).max() > 90:
        raise ValueError("the data are in lon/lat and the polygons are not: state their coordinate system")
    return (
        _equal_area(np.column_stack([np.unwrap(ring[:, 0], period=360), ring[:, 1]])) if geographic else ring
    )


def _equal_area(lonlat: Float[np.ndarray, "n 2"]) -> Float[np.ndarray, "n 2"]:
    lon, lat = np.radians(lonlat).T
    return EARTH_RADIUS_KM * np.column_stack([lon, np.sin(lat)])


def _area(ring: Ring) -> float:
    x, y = (ring - ring[0]).T
    return float(abs(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2)


def _pieces(rings: list[Ring], spacing: float, most: int) -> Float[np.ndarray, "4 pieces"]:
    """Return the y, west end, east end and height of each piece of the lines that cross one part."""
    start, end = np.concatenate(rings), np.concatenate([np.roll(ring, -1, axis=0) for ring in rings])
    low, high = rings[0][:, 1].min(), rings[0][:, 1].max()
    lines = int(np.clip(round((high - low) / spacing), 8, 4 * most))
    # The width changes fast beside a nearly level edge, so the bands are cut finer there.
    run = np.abs(end[:, 0] - start[:, 0])
    along = (np.arange(lines) + 0.5) / lines * run.sum()
    side = np.searchsorted(np.cumsum(run), along)
    cuts = end[side, 1] - (np.cumsum(run)[side] - along) / run[side] * (end - start)[side, 1]
    edges, pieces = np.union1d(np.linspace(low, high, lines + 1), cuts), []
    for y, height in zip((edges[1:] + edges[:-1]) / 2, np.diff(edges), strict=True):
        crossed = (start[:, 1] <= y) != (end[:, 1] <= y)
        (x0, y0), (x1, y1) = start[crossed].T, end[crossed].T
        x = np.sort(x0 + (y - y0) / (y1 - y0) * (x1 - x0))
        pieces.append(np.stack(np.broadcast_arrays(y, x[::2], x[1::2], height)))
    # Each piece passes the rounding of its count on to the next, which should therefore be near it.
    rank = np.concatenate([np.arange(line.shape[1]) for line in pieces])
    return np.concatenate(pieces, axis=1)[:, np.argsort(rank, kind="stable")]
