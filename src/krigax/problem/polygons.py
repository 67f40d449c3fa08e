"""Polygons, from a file, a GeoDataFrame or their vertices, as points that each stand for an equal area."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from krigax.base.checks import check_coords
from krigax.base.labels import is_frame, is_geometries
from krigax.base.names import role
from krigax.base.typing import ArrayLike, FilePath
from krigax.geometry.sphere import EARTH_RADIUS_KM
from krigax.io.crs import is_geographic
from krigax.io.features import implied_crs, read_features
from krigax.io.masks import unbroken
from krigax.io.source import existing, naming
from krigax.problem.alignment import shape_of
from krigax.problem.frames import moved
from krigax.problem.spatial_objects import crs_of

Ring: TypeAlias = Float[np.ndarray, "k 2"]
PolygonsLike: TypeAlias = FilePath | ArrayLike | Sequence[ArrayLike]

# An edge is cut into this many before it is reprojected, since it bends.
_PIECES, _MOST_VERTICES = 16, 20_000


@dataclass(frozen=True)
class Polygon:
    """One or more parts, each an outer ring and then its holes. Lon/lat are on a plane that keeps areas."""

    name: str
    parts: list[list[Ring]]
    geographic: bool

    @property
    def area(self) -> float:
        return sum(_area(outer) - sum(map(_area, holes)) for outer, *holes in self.parts)

    def points(self, count: int) -> Float[np.ndarray, "count 2"]:
        """Return `count` points, evenly spaced along the pieces of east-west lines within the polygon."""
        spacing = np.sqrt(self.area / count)
        y, west, east, height = np.concatenate(
            [_pieces(rings, spacing, count) for rings in self.parts], axis=1
        )
        ends = np.cumsum((east - west) * height)
        if abs(ends[-1] / self.area - 1) > 0.5:
            raise ValueError(f"the polygon {self.name!r} crosses itself, or is too thin to fill: mend it")
        piece = np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])
        along = (np.arange(count) + 0.5 - np.searchsorted(piece, piece)) / np.bincount(piece)[piece]
        points = np.column_stack([west[piece] + along * (east - west)[piece], y[piece]])
        if not self.geographic:
            return points
        lon, sine = points.T / EARTH_RADIUS_KM
        return np.degrees(np.column_stack([(lon + np.pi) % (2 * np.pi) - np.pi, np.arcsin(sine)]))

    def count_near(self, coords: Float[np.ndarray, "n 2"]) -> float:
        """Return about how many of these points are within the polygon.

        This is the count in its bounding box, times its share of that box.
        """
        vertices = np.concatenate([rings[0] for rings in self.parts])
        low, high = vertices.min(axis=0), vertices.max(axis=0)
        if self.geographic:
            coords = _equal_area(coords)
            coords[:, 0] = (coords[:, 0] - low[0]) % (2 * np.pi * EARTH_RADIUS_KM) + low[0]
        return float(((coords >= low) & (coords <= high)).all(axis=1).sum() * self.area / np.prod(high - low))


def read_polygons(
    given: PolygonsLike, crs: str | None, geographic: bool, layer: str | int | None
) -> list[Polygon]:
    """Return the polygons in `crs`, the system of the data."""
    if isinstance(given, str | os.PathLike):
        with naming(path := existing(given)):
            named, source_crs = _from_file(path, layer)
    elif is_geometries(given):
        named = [(str(label), _parts_of(str(label), shape)) for label, shape in given.geometry.items()]
        source_crs = crs_of(given)
    else:
        listed = list(given) if isinstance(given, Iterable) and not is_frame(given) else [given]
        shapes = enumerate([given] if listed and len(shape_of(listed[0])) == 1 else listed)
        named, source_crs = [(str(number), _parts_of(str(number), shape)) for number, shape in shapes], None
    if not named:
        raise ValueError("there are no polygons")
    polygons = [
        Polygon(
            name,
            [[_placed(ring, source_crs, crs, geographic) for ring in rings] for rings in parts],
            geographic,
        )
        for name, parts in named
    ]
    for polygon in polygons:
        if not polygon.area > 0:
            raise ValueError(f"the polygon {polygon.name!r} has no area: mend or remove it")
    return polygons


def _from_file(
    path: FilePath, layer: str | int | None
) -> tuple[list[tuple[str, list[list[Ring]]]], str | None]:
    """Return the name and parts of each polygon in a file, and the file's coordinate system."""
    features, crs = read_features(existing(path), layer)
    named: dict[int, tuple[str, list[list[Ring]]]] = {}
    for feature in features:
        if feature.shape != "Polygon":
            raise ValueError(f"feature {feature.number} is a {feature.shape}, and not a polygon")
        labels = sorted(feature.properties.items(), key=lambda item: str(item[0]).lower() != "name")
        name = next((str(value) for key, value in labels if role(key) == "label" and value is not None), None)
        parts = named.setdefault(feature.number, (name or str(feature.number), []))[1]
        parts.append([ring[:, :2] for ring in feature.parts])
    vertices = np.concatenate([ring[:, :2] for feature in features for ring in feature.parts])
    return list(named.values()), crs or implied_crs(existing(path), vertices)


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
