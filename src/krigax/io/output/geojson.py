"""Geometries as RFC 7946 has them: longitudes within ±180, and outer rings that run anticlockwise."""

from typing import Literal, TypeAlias

import numpy as np

from krigax.base.notices import require
from krigax.base.typing import Json
from krigax.io.masks import unbroken

Shape: TypeAlias = Literal["Point", "LineString", "Polygon"]
# A point (d,), a line (k, d), or a polygon's parts, each of which is its outer ring and then its holes.
Parts: TypeAlias = list[list[np.ndarray]]
Positions: TypeAlias = np.ndarray | Parts


def geometry_of(shape: Shape, positions: Positions, in_degrees: bool) -> dict[str, Json]:
    """Return a GeoJSON geometry. In degrees, one that crosses the date line is cut there."""
    if isinstance(positions, list):
        parts = [piece for part in positions for piece in (_cut_polygon(part) if in_degrees else [part])]
        members = [[_wound(ring, outer=not n).tolist() for n, ring in enumerate(part)] for part in parts]
    elif shape == "Point":
        x, *others = positions.tolist()
        members = [[(x + 180) % 360 - 180 if in_degrees and abs(x) > 180 else x, *others]]
    else:
        members = [line.tolist() for line in (_cut_line(positions) if in_degrees else [positions])]
    if len(members) == 1:
        return {"type": shape, "coordinates": members[0]}
    return {"type": f"Multi{shape}", "coordinates": members}


def _wound(ring: np.ndarray, outer: bool) -> np.ndarray:
    """Return the ring closed, and anticlockwise if it is an outer one or else clockwise."""
    ring = ring if (ring[0] == ring[-1]).all() else np.vstack([ring, ring[:1]])
    x, y = (ring - ring[0]).T[:2]
    return ring if (x[:-1] @ y[1:] > y[:-1] @ x[1:]) == outer else ring[::-1]


def _cut_line(line: np.ndarray) -> list[np.ndarray]:
    line = np.column_stack([np.unwrap(line[:, 0], period=360), line[:, 1:]])
    if np.abs(line[:, 0]).max() <= 180:
        return [line]
    turns = np.floor((line[:, 0] + 180) / 360)
    changes = np.flatnonzero(np.diff(turns)) + 1
    pieces = np.split(line, changes)
    for number, at in enumerate(changes):
        before, after, edge = line[at - 1], line[at], 360 * max(turns[at - 1 : at + 1]) - 180
        crossing = before + (after - before) * (edge - before[0]) / (after[0] - before[0])
        crossing[0] = edge
        pieces[number] = np.vstack([pieces[number], crossing])
        pieces[number + 1] = np.vstack([crossing, pieces[number + 1]])
    shifts = 360 * turns[np.append(0, changes)][:, None] * np.eye(line.shape[1])[0]
    kept = [piece - shift for piece, shift in zip(pieces, shifts, strict=True) if np.ptp(piece, axis=0).any()]
    return kept or [pieces[0] - shifts[0]]


def _cut_polygon(part: list[np.ndarray]) -> Parts:
    outer, *holes = (unbroken(ring[:, :2]) for ring in part)
    if np.abs(outer[:, 0]).max() <= 180:
        return [part]
    shapely, centre = require("shapely", "gis"), outer[:, 0].mean()
    holes = [hole + np.array([360 * np.round((centre - hole[:, 0].mean()) / 360), 0]) for hole in holes]
    whole = shapely.make_valid(shapely.Polygon(outer, holes))
    return [
        [shapely.get_coordinates(ring) - np.array([turn, 0]) for ring in shapely.get_rings(piece)]
        for turn in (-360, 0, 360)
        for piece in shapely.get_parts(whole & shapely.box(turn - 180, -90, turn + 180, 90))
        if piece.area
    ]
