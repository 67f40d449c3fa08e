"""A layer of values on a regular grid, read at any point."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce
from itertools import product

import numpy as np

from krigax.base.checks import check_coords
from krigax.base.fill import is_blank
from krigax.base.labels import in_axis_order
from krigax.base.messages import Message
from krigax.base.typing import ArrayLike
from krigax.geometry.grid import Grid
from krigax.io import limits
from krigax.io.crs import CrsLike, check_crs, is_geographic, reproject
from krigax.io.source import option

_NEAREST_FIRST = [(0, 1), (1, 0), (1, 2), (2, 1), (0, 0), (0, 2), (2, 0), (2, 2)]  # about the cell (1, 1)
_CHUNK = 2**20
_SNAP = 1e-6  # in cells: coordinates written to few digits still fall on their node


@dataclass(frozen=True, eq=False)
class Raster:
    """Values (ny, nx) at the cell centres `grid`, south row first, with NaN for gaps.

    `cell` is the spacing in x and y; `crs` is the coordinate system as text, or None if it is not known.
    """

    grid: Grid
    values: np.ndarray = field(repr=False)
    cell: tuple[float, float]
    crs: str | None = None

    def sample(
        self, coords: Grid | ArrayLike, crs: CrsLike | None = None, *, nearest: bool = False
    ) -> np.ndarray:
        """Bilinear values at points (n, 2) or at the nodes of a Grid; NaN outside and in a gap's cell.

        Beside a gap, and in the outer half of the edge cells, the neighbours that exist share the weight.
        Points in another system `crs` are reprojected first. `nearest` gives the value of the cell that
        a point is in, as classes need.
        """
        return look_up(self, coords, crs, bilinear=not nearest)


def new_raster(
    values: np.ndarray, first: tuple[float, float], cell: tuple[float, float], crs: str | None
) -> Raster:
    """A Raster from rows and columns that run in either direction.

    `first` is the centre of values[0, 0], and `cell` is the signed step in x and y.
    """
    if not np.isfinite([*first, *cell]).all() or not all(cell):
        raise ValueError(f"the header gives an origin of {first} and cells of {cell}; mend it")
    x, y = (
        start + step * np.arange(n) for start, step, n in zip(first, cell, values.shape[::-1], strict=True)
    )
    values = np.array(values[:: int(np.sign(cell[1])), :: int(np.sign(cell[0]))], dtype=float)
    # Surfer's blank and its like mark gaps even where no header says so.
    values[np.isinf(values)] = np.nan
    values[is_blank(values)] = np.nan
    # Sort the axes to match the rows: with a descending Grid, `krige` would flip the rows a second time.
    return Raster(Grid(np.sort(x), np.sort(y)), values, (abs(cell[0]), abs(cell[1])), crs)


def check_size(columns: float, rows: float) -> tuple[int, int]:
    """The shape (rows, columns) that a header states."""
    if not all(count >= 1 and float(count).is_integer() for count in (columns, rows)):
        raise ValueError(f"the header gives {columns:g} columns and {rows:g} rows; mend it")
    limits.check_limit(
        "the raster", int(columns) * int(rows), limits.MAX_CELLS, "cells", "crop or coarsen it"
    )
    return int(rows), int(columns)


def target_chunks(targets: Grid | ArrayLike) -> tuple[tuple[int, ...], Iterable[np.ndarray]]:
    """The shape of a result at points or on a Grid, and their positions a piece at a time."""
    if isinstance(targets, Grid):
        limits.check_limit("the grid", targets.size, limits.MAX_CELLS, "nodes", "use a larger cell")
        starts = range(0, targets.size, _CHUNK)
        return targets.shape, (targets.points(np.arange(s, min(s + _CHUNK, targets.size))) for s in starts)
    points = np.asarray(check_coords(in_axis_order(targets)))
    return (len(points),), np.array_split(points, 1 + len(points) // _CHUNK)


def look_up(raster: Raster, targets: Grid | ArrayLike, crs: CrsLike | None, bilinear: bool) -> np.ndarray:
    """The raster's values at the targets, in their shape; NaN outside it. Raises if all lie outside."""
    shape, chunks = target_chunks(targets)
    crs = check_crs(crs)
    pieces, overlap = [], False
    wraps_around = _in_degrees(raster, crs) and abs(raster.values.shape[1] - 360 / raster.cell[0]) < 1e-3
    for points in chunks:
        position = _cell_positions(raster, points, crs)
        size = np.array(raster.values.shape[::-1])
        inside = ((position >= -0.5 - _SNAP) & (position <= size - 0.5 + _SNAP)).all(axis=1)
        # On a raster that goes round the world, the first column follows the last.
        position = np.clip(position[inside], [-int(wraps_around), 0], size - [int(not wraps_around), 1])
        values = np.full(len(points), np.nan)
        values[inside] = _bilinear(raster.values, position) if bilinear else _nearest(raster.values, position)
        pieces.append(values)
        overlap = overlap or inside.any() or not len(points)
    if not overlap:
        raise ValueError(
            Message(
                f"no point lies on the raster, {raster.grid}; if their coordinate systems differ, state "
                "that of the points with ",
                option("crs"),
                " and that of the raster in its file or a .prj",
            )
        )
    return np.concatenate(pieces).reshape(shape)


def widened(raster: Raster, cells: int) -> Raster:
    """The raster with its data carried this many cells further, into its gaps and past its edges.

    A GIS that cuts a raster to an outline keeps the cells whose centres lie inside, and so leaves slivers.
    """
    from scipy.ndimage import binary_dilation  # which would add to the start of every run

    values = np.pad(raster.values, cells, constant_values=np.nan)
    for _ in range(cells):
        rows, columns = np.nonzero(binary_dilation(known := ~np.isnan(values), np.ones((3, 3))) & ~known)
        around = np.pad(values, 1, constant_values=np.nan)
        beside = [around[rows + down, columns + across] for down, across in _NEAREST_FIRST]
        values[rows, columns] = reduce(lambda near, far: np.where(np.isnan(near), far, near), beside)
    x, y = (axis[0] - cells * step for axis, step in zip(raster.grid.axes, raster.cell, strict=True))
    return new_raster(values, (x, y), raster.cell, raster.crs)


def _in_degrees(raster: Raster, crs: str | None) -> bool:
    system = raster.crs or crs
    return system is not None and raster.grid.x[-1] <= 360 and is_geographic(system)


def _cell_positions(raster: Raster, points: np.ndarray, crs: str | None) -> np.ndarray:
    """Each point's fractional (column, row), counted from the centre of the first cell."""
    if points.shape[1] < 2:
        raise ValueError(f"a raster is read at (x, y), but the points have shape {points.shape}")
    offset = reproject(points[:, :2], crs, raster.crs) - [axis[0] for axis in raster.grid.axes]
    offset[~np.isfinite(offset)] = np.nan
    if _in_degrees(raster, crs):
        margin = raster.cell[0] * (0.5 + _SNAP)
        offset[:, 0] = (offset[:, 0] + margin) % 360 - margin
    return offset / raster.cell


def _nearest(values: np.ndarray, position: np.ndarray) -> np.ndarray:
    column, row = np.rint(position).astype(int).T
    return values[row, column % values.shape[1]]


def _bilinear(values: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Bilinear interpolation among the corners that have a value; NaN where the nearest has none."""
    corner = np.floor(position).astype(int)
    fraction = position - corner
    total, weights = np.zeros((2, len(position)))
    for step in product((0, 1), repeat=2):
        column, row = ((corner + step) % values.shape[::-1]).T
        known = ~np.isnan(values[row, column])
        weight = np.where(step, fraction, 1 - fraction).prod(axis=1) * known
        total += weight * np.where(known, values[row, column], 0)
        weights += weight
    return total / np.where(np.isnan(_nearest(values, position)), np.nan, weights)
