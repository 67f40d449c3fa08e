"""Rectilinear grids of target nodes."""

import math
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from krigax.base.checks import check_coords, host_floats
from krigax.base.labels import in_axis_order, is_geometries
from krigax.base.messages import Message, Option
from krigax.base.typing import Array, ArrayLike

if TYPE_CHECKING:
    import xarray as xr

MAX_AXIS_NODES = 10_000_000
DEFAULT_NODES = 40_000


class Grid:
    """Nodes at every combination of the axes `x`, `y` and `z`.

    Results have the shape (nx,), (ny, nx) or (nz, ny, nx), with ascending axes. An axis may be given
    descending, as a north-up raster has it; a mask or covariate array then follows the order given.

    Examples
    --------
    >>> Grid(x=[0, 10, 20], y=[5, 0]).shape
    (2, 3)
    """

    def __init__(self, x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None) -> None:
        if y is None and z is not None:
            raise ValueError("a Grid with z needs y too")
        given = [_check_axis(name, a) for name, a in zip("xyz", (x, y, z), strict=True) if a is not None]
        self._descending = tuple(bool(axis[0] > axis[-1]) for axis in given)
        self.axes: tuple[np.ndarray, ...] = tuple(np.sort(axis) for axis in given)
        for axis in self.axes:
            axis.flags.writeable = False

    @classmethod
    def covering(
        cls, coords: ArrayLike, cell: ArrayLike | float | None = None, *, geographic: bool = False
    ) -> "Grid":
        """The grid over the bounding box of `coords` or a GeoDataFrame, with nodes on multiples of `cell`.

        `cell` is one spacing or one for each axis. Left out, it is the round number that comes
        nearest to 40,000 nodes: 20,000 to 80,000 in 2-D, and fewer on a line or a narrow strip.
        With `geographic`, data on both sides of the date line, or of 0 in 0..360, get a grid across it.
        """
        if is_geometries(coords):
            geographic |= coords.crs is not None and coords.crs.is_geographic
            coords = coords.geometry.get_coordinates()
        coords = host_floats("coords", check_coords(in_axis_order(coords), geographic=geographic))
        if not len(coords):
            raise ValueError("there are no data: coords is empty")
        low, high = bounding_box(coords, geographic)
        cell = host_floats("cell", _round_cell(high - low) if cell is None else cell)
        if cell.shape not in ((), (1,), low.shape) or not (np.isfinite(cell) & (cell > 0)).all():
            raise ValueError(f"cell must be a positive number, or one for each of the {len(low)} axes")
        cell = np.broadcast_to(cell, low.shape)
        first, last = np.floor(low / cell + 1e-9), np.ceil(high / cell - 1e-9)
        if (last - first).max() >= MAX_AXIS_NODES:
            raise ValueError(
                Message(
                    Option("cell", cell[0], "g"),
                    f" gives {(last - first).max() + 1:,.0f} nodes on one axis, past the limit of "
                    f"{MAX_AXIS_NODES:,}: use a larger cell",
                )
            )
        return cls(*(np.arange(a, b + 1) * step for a, b, step in zip(first, last, cell, strict=True)))

    @property
    def x(self) -> np.ndarray:
        return self.axes[0]

    @property
    def y(self) -> np.ndarray | None:
        return self.axes[1] if self.ndim > 1 else None

    @property
    def z(self) -> np.ndarray | None:
        return self.axes[2] if self.ndim > 2 else None

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in reversed(self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def points(self, index: ArrayLike | None = None) -> np.ndarray:
        """Node coordinates (n, d), x fastest: all of them, or those at the flat positions `index`."""
        index = np.arange(self.size) if index is None else np.asarray(index)
        along = np.unravel_index(index, self.shape)[::-1]
        return np.stack([axis[i] for axis, i in zip(self.axes, along, strict=True)], axis=-1)

    def __repr__(self) -> str:
        spans = (f"{n}: {len(a)} from {a[0]:g} to {a[-1]:g}" for n, a in zip("xyz", self.axes, strict=False))
        return f"Grid({', '.join(spans)})"


def bounding_box(points: np.ndarray, geographic: bool) -> np.ndarray:
    """The lower and upper corners.

    Longitudes are recounted from 0 or from -180 if that narrows the box by more than 180°.
    """
    box = np.array([points.min(axis=0), points.max(axis=0)])
    for west in (0, -180) if geographic else ():
        turned = (points[:, 0] - west) % 360 + west
        if np.ptp(turned) < np.ptp(box[:, 0]) - 180:
            box[:, 0] = turned.min(), turned.max()
    return box


_Layer = TypeVar("_Layer", np.ndarray, Array, "Array | xr.DataArray")


def to_ascending(grid: Grid, layer: _Layer) -> _Layer:
    """Turn an array laid out along the axes as they were given to the grid's ascending order."""
    return layer[tuple(slice(None, None, -1 if flip else 1) for flip in reversed(grid._descending))]


def _check_axis(name: str, axis: ArrayLike) -> np.ndarray:
    axis = np.atleast_1d(host_floats(f"Grid axis {name}", axis))
    if axis.ndim != 1 or not axis.size:
        raise ValueError(f"Grid axis {name} has shape {axis.shape}; give a 1-D list of nodes, not a meshgrid")
    steps = np.diff(axis)
    if not np.isfinite(axis).all() or not ((steps > 0).all() or (steps < 0).all()):
        raise ValueError(f"Grid axis {name} must be finite and strictly ascending or descending")
    return axis


def _round_cell(extent: np.ndarray) -> float:
    """The round cell size that gives a box of this extent the nearest to `DEFAULT_NODES` nodes."""
    spread = extent[extent > 0]
    if not spread.size:
        return 1.0
    ideal = max((spread.prod() / DEFAULT_NODES) ** (1 / spread.size), spread.max() / 1000)
    options = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(ideal))
    return float(options[np.argmin(np.abs(np.log(options / ideal)))])
