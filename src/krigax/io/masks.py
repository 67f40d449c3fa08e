"""Which targets lie inside a polygon, on a raster's data, or within the hull of the data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from krigax.base.checks import check_coords
from krigax.base.messages import Message
from krigax.base.typing import ArrayLike, FilePath
from krigax.geometry.grid import Grid
from krigax.geometry.sphere import central_longitude, unwrap
from krigax.io.bln import read_bln
from krigax.io.crs import CrsLike, check_crs, crs_name, is_geographic, reproject
from krigax.io.features import FEATURE_ENDINGS
from krigax.io.polygons import read_polygon_features
from krigax.io.rasters.formats import read_raster
from krigax.io.rasters.raster import look_up, target_chunks
from krigax.io.source import ending, existing_layer, naming, option

_TABLE_ENDINGS = (".csv", ".tsv", ".xlsx")
# A target this near the edge, as a share of the outline's size, counts as on it, and so as inside.
_EDGE = 1e-9


@dataclass(frozen=True)
class Outline:
    """The polygons of a mask, and the `blanked` rings that are cut out of it.

    Each polygon is its outer ring followed by its holes, in the system `crs`. The targets are in
    `target_crs`.
    """

    polygons: list[list[np.ndarray]]
    blanked: list[np.ndarray]
    crs: str | None = None
    target_crs: str | None = None

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which points lie in a polygon and in no blanked ring. With no polygons, only the rings count."""
        if points.shape[1] < 2:
            raise ValueError("a polygon mask needs targets with an x and a y")
        # Reproject the targets rather than the polygons, whose long edges would not stay straight.
        points = reproject(points, self.target_crs, self.crs)
        mask = np.full(len(points), not self.polygons)
        for outer, *holes in self.polygons:
            within = self._within(outer, points, edge=True)
            for hole in holes:
                within &= ~self._within(hole, points, edge=False)
            mask |= within
        for ring in self.blanked:
            mask &= ~self._within(ring, points, edge=False)
        return mask

    def bounds(self, longitude: float | None = None) -> np.ndarray:
        """The lower and upper corners of the polygons, in the targets' system.

        For targets in degrees, each polygon is shifted by a multiple of 360° to lie nearest `longitude`.
        """
        rings = [self._continuous(polygon[0][:, :2]) for polygon in self.polygons]
        edges = [np.linspace(ring, np.roll(ring, 1, axis=0), 9).reshape(-1, 2) for ring in rings]
        points = reproject(np.concatenate(edges), self.crs, self.target_crs)
        if longitude is not None and np.isfinite(points).all():
            parts = np.split(points, np.cumsum([len(part) for part in edges])[:-1])
            points = np.concatenate([_nearest_turn(unbroken(part), longitude) for part in parts])
        return np.array([points.min(axis=0), points.max(axis=0)])

    @cached_property
    def _in_degrees(self) -> bool:
        system = self.crs or self.target_crs
        return system is not None and is_geographic(system)

    def _continuous(self, ring: np.ndarray) -> np.ndarray:
        return unbroken(ring) if self._in_degrees else ring

    def _within(self, ring: np.ndarray, points: np.ndarray, edge: bool) -> np.ndarray:
        """Which points lie in the ring. `edge` says whether those on its edge count."""
        ring = self._continuous(ring)
        within = np.zeros(len(points), bool)
        for turn in (-360, 0, 360) if self._in_degrees and np.abs(ring[:, 0]).max() <= 540 else (0,):
            within |= _in_ring(ring[:, :2] + [turn, 0], points, edge)
        return within


def unbroken(ring: np.ndarray) -> np.ndarray:
    """The ring with its longitudes made continuous across the date line.

    An edge that spans the whole world, as that of a global box does, is not taken for a jump.
    """
    steps = np.diff(ring[:, 0], append=ring[0, 0])
    jumps = np.sign(steps) * ((np.abs(steps) > 270) & (np.abs(steps) < (360 if len(ring) > 5 else 358)))
    if jumps.sum():
        return ring  # It goes round a pole.
    return np.column_stack([ring[:, 0] - 360 * (np.cumsum(jumps) - jumps), ring[:, 1]])


def _nearest_turn(ring: np.ndarray, longitude: float) -> np.ndarray:
    """The ring shifted by the multiple of 360° that brings it nearest `longitude`."""
    centre = (ring[:, 0].min() + ring[:, 0].max()) / 2
    moved = ring + np.array([360 * np.round((longitude - centre) / 360), 0])
    return moved if np.abs(moved[:, 0]).max() <= 360 else ring


def read_mask(
    path: FilePath, targets: Grid | ArrayLike, *, crs: CrsLike | None = None, layer: str | int | None = None
) -> np.ndarray:
    """True at the points or Grid nodes inside a file's polygons, or where a raster has data.

    In a raster of zeros and ones, only the ones count. `crs` is the system of the targets.
    """
    (path, layer), crs = existing_layer(path, layer), check_crs(crs)
    if outline := read_outline(path, crs, layer):
        with naming(path):
            mask = _apply(outline.contains, targets)
    else:
        raster = read_raster(path)
        with naming(path):
            values = look_up(raster, targets, crs, bilinear=False)
        is_binary = np.isin(raster.values[~np.isnan(raster.values)], (0, 1)).all()
        mask = values == 1 if is_binary and (raster.values == 1).any() else ~np.isnan(values)
    if mask.size and not mask.any():
        raise ValueError(Message(f"{path} leaves out every target; ", misplaced_advice(outline, crs)))
    return mask


def misplaced_advice(outline: Outline | None, crs: str | None) -> str:
    """What to tell a user whose mask covers none of the targets."""
    if outline and outline.crs and crs is None:
        return Message(
            f"it is in {crs_name(outline.crs)}, and the system of the data is not known: state theirs with ",
            option("crs"),
            ", such as EPSG:32633 for UTM zone 33 north",
        )
    return Message("check that it lies over the data, and ", option("crs"))


def hull_mask(coords: ArrayLike, targets: Grid | ArrayLike, *, geographic: bool = False) -> np.ndarray:
    """True at the points or Grid nodes within the convex hull of `coords`, its edge included."""
    coords = np.asarray(check_coords(coords, geographic=geographic))
    if not len(coords):
        raise ValueError("there are no data: coords is empty")
    centre = central_longitude(coords) if geographic else None

    def planar(points: np.ndarray) -> np.ndarray:
        if points.shape[1] != coords.shape[1]:
            raise ValueError(f"the data have {coords.shape[1]} coordinates but the targets {points.shape[1]}")
        return points if centre is None else np.asarray(unwrap(points, centre))

    corner, size = planar(coords).min(axis=0), np.ptp(planar(coords), axis=0)
    size[size == 0] = 1
    try:
        faces = (
            ConvexHull((planar(coords) - corner) / size).equations if len(size) > 1 else [[-1, 0], [1, -1]]
        )
    except QhullError:
        raise ValueError(
            "the data lie on one line or plane, so their hull is empty; use another mask"
        ) from None

    def inside(points: np.ndarray) -> np.ndarray:
        scaled, within = (planar(points) - corner) / size, np.ones(len(points), bool)
        for face in faces:
            within &= scaled @ face[:-1] + face[-1] <= _EDGE
        return within

    return _apply(inside, targets)


def _apply(test: Callable[[np.ndarray], np.ndarray], targets: Grid | ArrayLike) -> np.ndarray:
    """The result of `test` at all the targets, in their shape, computed a chunk at a time."""
    shape, chunks = target_chunks(targets)
    return np.concatenate([test(points) for points in chunks]).reshape(shape)


def read_outline(path: FilePath, crs: str | None, layer: str | int | None = None) -> Outline | None:
    """The polygons in a file, or None if its format holds none. `crs` is the system of the targets."""
    path, layer = existing_layer(path, layer)
    if ending(path) == ".bln":
        with naming(path):
            rings = read_bln(path)
        kept, blanked = ([r.vertices for r in rings if r.blank_inside == flag] for flag in (False, True))
        return Outline([[ring] for ring in kept], blanked, crs, crs)
    if ending(path) not in (*_TABLE_ENDINGS, *FEATURE_ENDINGS):
        return None
    features, file_crs = read_polygon_features(path, layer, crs)
    return Outline([feature.parts for feature in features], [], file_crs, crs)


def _in_ring(vertices: np.ndarray, points: np.ndarray, edge: bool) -> np.ndarray:
    """Which points lie in the ring, in the plane. `edge` says whether those on its edge count."""
    from matplotlib.path import Path as Ring  # slow to import, and few runs have a polygon

    corner, size = vertices[:, :2].min(axis=0), np.ptp(vertices[:, :2], axis=0)
    if len(vertices) < 3 or not size.all():
        raise ValueError("a polygon needs at least three vertices that enclose an area")
    scaled = (points[:, :2] - corner) / size
    near = (np.abs(scaled - 0.5) <= 0.5 + _EDGE).all(axis=1)
    ring = Ring((vertices[:, :2] - corner) / size)
    # Nudged four ways, a point on the edge falls on both sides of it, unless it is a sharp corner.
    nudges = _EDGE * np.array([[1, 0.618], [-1, -0.618], [-0.618, 1], [0.618, -1]])
    sides = [ring.contains_points(scaled[near] + nudge) for nudge in nudges]
    on_vertex = np.isfinite(KDTree(ring.vertices).query(scaled[near], distance_upper_bound=_EDGE)[0])
    near[near] = np.any(sides, axis=0) | on_vertex if edge else np.all(sides, axis=0) & ~on_vertex
    return near
