"""Checking the targets, their covariates and their mask."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from krigax.base.arrays import concrete, namespace, refuse_traced
from krigax.base.checks import MAX_AXES, as_floats, check_coords, refuse_rows
from krigax.base.labels import is_data_array, is_lazy
from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.base.typing import Array, ArrayLike, Columns
from krigax.geometry.grid import Grid, to_ascending
from krigax.geometry.sphere import unwrap
from krigax.problem.alignment import aligned, shape_of
from krigax.problem.line_covariates import Known, Nearby
from krigax.problem.pose import Problem
from krigax.runtime.execution import host_memory
from krigax.runtime.targets import Targets

if TYPE_CHECKING:
    import xarray as xr

# Shaped like the targets, and perhaps not yet read: Dask's arrays stand in for NumPy's.
Layer: TypeAlias = "Array | xr.DataArray"

Places: TypeAlias = Grid | ArrayLike
MAX_ESTIMATES = 500_000_000


@dataclass(frozen=True, eq=False)
class TargetCovariates(Nearby):
    """`target_covariates` as a source of covariates near the boundaries.

    Of a grid, only the nodes near them are read.
    """

    targets: Places
    layer: Columns
    geographic: bool

    def find(self, places: np.ndarray, count: int) -> Known:
        grid, ndim = self.targets, places.shape[1]
        nothing = Known(places[:0], np.zeros((0, count)))
        # Targets of another dimension are refused later, by name.
        if not isinstance(grid, Grid):
            points = concrete(_check_points(grid, ndim, self.geographic))
            if points is None or points.shape[1] != ndim:
                return nothing
            return Known(points, _per_target("target_covariates", points, self.layer, count))
        if grid.ndim != ndim:
            return nothing
        near = unwrap(places, (grid.x[0] + grid.x[-1]) / 2) if self.geographic else places
        above = np.column_stack([np.searchsorted(a, x) for a, x in zip(grid.axes, near.T, strict=True)])
        around = above[:, None] + np.array(list(product(range(-2, 2), repeat=ndim)))
        flat = np.unique(np.ravel_multi_index(tuple(around.T[::-1]), grid.shape, mode="clip"))
        layer = arranged("target_covariates", grid, unread("target_covariates", self.layer), count)
        nodes = np.unravel_index(flat, grid.shape) if layer.shape[:ndim] == grid.shape else (flat,)
        spacing = np.linalg.norm([np.diff(axis).max(initial=0) for axis in grid.axes])
        return Known(grid.points(flat), _read_at(layer, nodes).reshape(-1, count), float(spacing))


def _read_at(layer: Layer, nodes: tuple[np.ndarray, ...]) -> Float[Array, "m ..."]:
    """Return the layer's values at these nodes, reading no others."""
    if is_data_array(layer):
        import xarray as xr

        variable = getattr(layer, "variable", layer)
        return as_floats("target_covariates", variable[tuple(xr.Variable("node", along) for along in nodes)])
    return as_floats("target_covariates", getattr(layer, "vindex", layer)[nodes])


def unread(name: str, layer: Columns) -> Layer:
    """Return the layer as numbers, unless it is an xarray or Dask array, which may still be on disk."""
    if is_data_array(layer) or is_lazy(layer) or (isinstance(layer, np.ndarray) and layer.dtype == bool):
        return layer
    return as_floats(name, layer)


def refuse_oversize(targets: Places | None, values: ArrayLike | None) -> None:
    fields = shape_of(values)[1] if getattr(values, "ndim", 1) == 2 else 1
    if isinstance(targets, Grid) and targets.size * fields > MAX_ESTIMATES:
        raise ValueError(
            f"a grid of {targets.size:,} nodes with {fields} field(s) is past the limit of {MAX_ESTIMATES:,} "
            "estimates in memory: use a larger cell, or krige_to_zarr (-o map.zarr)"
        )


def numbers_an_estimate(problem: Problem) -> int:
    """Return about how many numbers a result needs for each estimate.

    The default also keeps its forecast and its structure, and saving them takes room for a copy of some.
    """
    return 22 if problem.is_default else 8 if problem.adapts or problem.options.transform_name else 3


def warn_of_memory(problem: Problem, targets: Targets) -> None:
    """Warn if the result may not fit in memory, since the system would kill the run without a message.

    It is not refused, because swap space may be enough.
    """
    estimates, memory = targets.size * problem.primary.values.shape[1], host_memory()
    needed = estimates * numbers_an_estimate(problem) * np.dtype(problem.job.dtype).itemsize
    if problem.is_default and memory is not None and not targets.is_symbolic and needed > memory:
        warn(
            f"{estimates:,} estimates with the default need about {needed / 1e9:.3g} GB, and this machine "
            f"has {memory / 1e9:.3g} GB: use a larger cell, or krige_to_zarr (-o map.zarr)"
        )


def check_targets(problem: Problem, given: Places, layers: Columns | None, mask: ArrayLike | None) -> Targets:
    """Return the checked targets with their covariates and mask. Those that lack a covariate are masked."""
    ndim, frame = problem.space_axes, problem.frame
    geographic = problem.options.geographic and frame.crs == frame.data_crs
    targets = given if isinstance(given, Grid) else _check_points(given, ndim, geographic)
    target_ndim = targets.ndim if isinstance(targets, Grid) else targets.shape[1]
    if isinstance(targets, Grid):
        check_coords(targets.points(np.array([0, targets.size - 1])), "the grid's corners", geographic)
    if target_ndim != ndim:
        raise ValueError(
            f"targets of shape {targets.shape} are {target_ndim}-D, but coords of shape "
            f"{(len(problem.primary.given.coords), ndim)} are {ndim}-D; both need one row a point"
        )
    wanted = None if mask is None else _check_mask(targets, mask)
    covariates = _check_covariates(targets, layers, problem.primary.covariates.shape[1])
    if (known := concrete(covariates)) is not None:
        unknown = np.isnan(known).any(axis=1) & (True if wanted is None else wanted)
        if unknown.any():
            warn(f"{unknown.sum():,} of {len(unknown):,} targets lack a covariate (NaN) and are masked")
            wanted = ~unknown if wanted is None else wanted & ~unknown
    return Targets(targets, covariates, wanted)


def _check_points(given: ArrayLike, ndim: int, geographic: bool) -> Float[Array, "t d"]:
    points = as_floats("targets", given)
    points = check_coords(
        points[None] if points.shape == (ndim,) else points, "targets", geographic, MAX_AXES
    )
    if points.shape[0] == 0:
        raise ValueError("there are no targets: targets is empty")
    return points


def _check_mask(targets: Grid | Float[Array, "t d"], mask: ArrayLike) -> Bool[np.ndarray, " t"]:
    refuse_traced("mask cannot be traced: it decides which targets are computed", mask)
    mask = mask.filled(0) if isinstance(mask, np.ma.MaskedArray) else mask
    flat = np.asarray(_per_target("mask", targets, mask, 1))[:, 0]
    if not np.isin(flat, (0, 1)).all():
        raise ValueError("mask must hold only True, where an estimate is wanted, and False")
    return flat.astype(bool, copy=False)


def _check_covariates(
    targets: Grid | Float[Array, "t d"], layers: Columns | None, count: int
) -> Float[Array, "t c"] | None:
    if (layers is None) != (count == 0):
        raise ValueError(
            Message(Option("covariates"), " and target_covariates= go together: the drift needs both")
        )
    if layers is None:
        return None
    covariates = _per_target("target_covariates", targets, layers, count)
    refuse_rows(
        "target_covariates",
        namespace(covariates).isinf(covariates),
        "is infinite; use NaN for a missing value",
    )
    return covariates


def _per_target(
    name: str, targets: Grid | Float[Array, "t d"], given: Columns, count: int
) -> Float[Array, "t c"]:
    """Return a layer as numbers, with one row for each target."""
    if hasattr(given, "data_vars"):
        raise ValueError(
            f"{name} is a Dataset; give one of its variables: {', '.join(map(str, given.data_vars))}"
        )
    layer = arranged(name, targets, unread(name, given), count)
    is_read = type(layer) is np.ndarray
    return namespace(layer).reshape(layer if is_read else as_floats(name, layer), (-1, count))


def arranged(name: str, targets: Grid | Float[Array, "t d"], layer: Layer, count: int) -> Layer:
    """Return the layer shaped like the targets with ascending axes, or flat in the order of `Grid.points`.

    It is not read.
    """
    grid = targets if isinstance(targets, Grid) else None
    shape = targets.shape if grid else targets.shape[:1]
    by_labels = aligned(name, grid, layer) if grid and is_data_array(layer) else None
    layer = layer if by_labels is None else by_labels
    tails = [(count,), *[()] * (count == 1)]
    if layer.shape in [shape + tail for tail in tails]:
        return to_ascending(grid, layer) if grid and by_labels is None else layer
    if layer.shape not in [(math.prod(shape), *tail) for tail in tails]:
        raise ValueError(f"{name} has shape {layer.shape}; for these targets it must be {shape + tails[-1]}")
    return layer
