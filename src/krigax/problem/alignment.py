"""Aligning an xarray layer with a grid by its labels."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from krigax.base.checks import as_floats
from krigax.base.names import axis_hints
from krigax.geometry.grid import Grid

if TYPE_CHECKING:
    import xarray as xr

_AXES = {"x": "x", "lon": "x", "y": "y", "lat": "y"}
_SLACK = 1e-3  # of a cell: labels are often in single precision


def shape_of(data: object) -> tuple[int, ...]:
    """Return the shape of the data, without reading an array that is on disk or traced."""
    return tuple(data.shape if hasattr(data, "shape") else np.array(data, dtype=object).shape)


def aligned(name: str, grid: Grid, layer: "xr.DataArray") -> "xr.DataArray | None":
    """Return the layer with the grid's axes first and ascending, without reading it.

    Return None if it has no names or labels to align by.
    """
    if layer.ndim < grid.ndim:
        return None
    is_flat = layer.shape[0] == grid.size > max(grid.shape)
    dims = None if is_flat else _dims_by_axis(name, grid, layer)
    if dims is None:
        return None
    spare = [dim for dim in layer.dims if dim not in dims.values() and layer.sizes[dim] == 1]
    layer = layer.squeeze(spare).transpose(*[dims[axis] for axis in "xyz"[: grid.ndim][::-1]], ...)
    for number, (axis, nodes) in enumerate(zip("xyz", grid.axes, strict=False)):
        labels = _labels(layer, dims[axis])
        order: slice | np.ndarray | None
        if labels is None:
            order = slice(None, None, -1 if grid._descending[number] else 1)
        elif (order := _order(labels, nodes, periodic=axis == "x")) is None:
            raise ValueError(
                f"{name} has other {axis} coordinates than the grid, along {dims[axis]!r}: interpolate it "
                "onto the grid"
            )
        layer = layer.isel({dims[axis]: order})
    return layer


def named_axes(layer: "xr.DataArray | xr.Dataset") -> dict[str, Hashable]:
    """Return the dimensions that are x, y or z by their names or attributes."""
    found: dict[str, Hashable] = {}
    for dim, hint in zip(layer.dims, axis_hints(list(layer.dims)), strict=True):
        attrs = layer[dim].attrs if _labels(layer, dim) is not None else {}
        axis = str(attrs.get("axis", "z" if dim == "z" else "")).lower()
        if axis not in ("x", "y", "z"):
            axis = _AXES.get(hint or axis_hints([attrs.get("standard_name", "")])[0] or "", "")
        if axis:
            found.setdefault(axis, dim)
    return found


def _dims_by_axis(name: str, grid: Grid, layer: "xr.DataArray") -> dict[str, Hashable] | None:
    """Return the layer's dimension for each axis of the grid, or None if it has no names or labels.

    Names and attributes decide first, then labels, then sizes.
    """
    axes = dict(zip("xyz", grid.axes, strict=False))
    found = {axis: dim for axis, dim in named_axes(layer).items() if axis in axes}
    labelled = [dim for dim in layer.dims if _labels(layer, dim) is not None]
    if not found and not labelled:
        return None
    for axis in [axis for axis in axes if axis not in found]:
        free = [dim for dim in layer.dims if dim not in found.values()]
        fitting = [dim for dim in free if dim in labelled and _fits(layer, dim, axes[axis])]
        fitting = fitting or [dim for dim in free if layer.sizes[dim] == len(axes[axis])]
        if len(fitting) != 1:
            raise ValueError(
                f"{name} has the dimensions {layer.dims}, and neither their names nor their labels tell "
                f"which is the grid's {axis}: rename it to {axis!r}"
            )
        found[axis] = fitting[0]
    return found


def _labels(layer: "xr.DataArray | xr.Dataset", dim: Hashable) -> np.ndarray | None:
    """Return a dimension's labels as numbers, or None if it has no numbers or times for labels."""
    if dim not in getattr(layer, "coords", ()) or layer[dim].dtype.kind not in "fiuMm":
        return None
    return np.asarray(as_floats(str(dim), layer[dim].to_numpy()))


def _fits(layer: "xr.DataArray", dim: Hashable, nodes: np.ndarray) -> bool:
    """Return whether a dimension's labels are these nodes, in any order."""
    labels = _labels(layer, dim)
    return labels is not None and _order(labels, nodes, periodic=False) is not None


def _order(labels: np.ndarray, nodes: np.ndarray, periodic: bool) -> slice | np.ndarray | None:
    """Return the index that puts the labels in the order of the nodes, or None if they do not match.

    Longitudes may differ from the nodes by whole turns.
    """
    if labels.shape != nodes.shape:
        return None
    slack = _SLACK * (np.ptp(nodes) / len(nodes) or 1e-3)
    candidates = [labels]
    if periodic and max(np.abs(labels).max(), np.abs(nodes).max()) <= 360:
        candidates.append((labels - nodes[0] + slack) % 360 + nodes[0] - slack)
    for candidate in candidates:
        # Indexing by an array copies the layer, and a slice does not.
        for order in (slice(None), slice(None, None, -1), np.argsort(candidate)):
            if np.abs(candidate[order] - nodes).max() <= slack:
                return order
    return None
