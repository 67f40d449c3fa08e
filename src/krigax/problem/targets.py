"""Checking the targets, their covariates and their mask."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from krigax.base.arrays import Array, is_traced, namespace
from krigax.base.checks import as_floats, check_coords, refuse_rows
from krigax.base.notices import warn
from krigax.geometry.grid import Grid, to_ascending
from krigax.geometry.sphere import unwrap
from krigax.problem.alignment import aligned
from krigax.problem.line_covariates import Known, Nearby
from krigax.problem.pose import Problem
from krigax.runtime.targets import Targets

MAX_ESTIMATES = 500_000_000


@dataclass(frozen=True, eq=False)
class TargetCovariates(Nearby):
    """`target_covariates`, as what is known near the boundaries. Of a grid, only the nodes there are read."""

    targets: Any
    layer: Any
    geographic: bool

    def find(self, places: np.ndarray, count: int) -> Known:
        grid, ndim = self.targets, places.shape[1]
        grid = grid if isinstance(grid, Grid) else _check_points(grid, ndim, self.geographic)
        # Targets of another dimension are refused later, by name.
        if is_traced(grid) or ndim != (grid.ndim if isinstance(grid, Grid) else grid.shape[1]):
            return Known(places[:0], np.zeros((0, count)))
        if not isinstance(grid, Grid):
            return Known(grid, _check_covariates(grid, self.layer, count))
        places = unwrap(places, (grid.x[0] + grid.x[-1]) / 2) if self.geographic else places
        above = np.column_stack([np.searchsorted(a, x) for a, x in zip(grid.axes, places.T, strict=True)])
        around = above[:, None] + np.array(list(product(range(-2, 2), repeat=ndim)))
        flat = np.unique(np.ravel_multi_index(tuple(around.T[::-1]), grid.shape, mode="clip"))
        layer = self.layer
        if not hasattr(layer, "dims") and not hasattr(layer, "dask"):
            layer = as_floats("target_covariates", layer)
        layer = arranged("target_covariates", grid, layer, count)
        nodes = np.unravel_index(flat, grid.shape) if layer.shape[:ndim] == grid.shape else (flat,)
        if hasattr(layer, "dims"):
            layer = getattr(layer, "variable", layer)
            values = layer[tuple(type(layer)("node", along) for along in nodes)]
        else:
            values = layer.vindex[nodes] if hasattr(layer, "dask") else layer[nodes]
        spacing = np.linalg.norm([np.diff(axis).max(initial=0) for axis in grid.axes])
        return Known(
            grid.points(flat), as_floats("target_covariates", values).reshape(-1, count), float(spacing)
        )


def refuse_oversize(targets: Any, values: Any) -> None:
    fields = np.shape(values)[1] if getattr(values, "ndim", 1) == 2 else 1
    if isinstance(targets, Grid) and targets.size * fields > MAX_ESTIMATES:
        raise ValueError(
            f"a grid of {targets.size:,} nodes with {fields} field(s) is past the limit of {MAX_ESTIMATES:,} "
            "estimates in memory: use a larger cell, or krige_to_zarr (-o map.zarr)"
        )


def check_targets(problem: Problem, targets: Any, covariates: Any, mask: Any) -> Targets:
    ndim, geographic = problem.primary.coords.shape[1], problem.options.geographic
    if isinstance(targets, Grid):
        own = targets.ndim
        check_coords(targets.points(np.array([0, targets.size - 1])), "the grid's corners", geographic)
    else:
        targets = _check_points(targets, ndim, geographic)
        own = targets.shape[1]
    if own != ndim:
        raise ValueError(
            f"targets of shape {targets.shape} are {own}-D, but coords of shape "
            f"{problem.primary.given.coords.shape} are {ndim}-D; both need one row a point"
        )
    wanted = None if mask is None else _check_mask(targets, mask)
    covariates = _check_covariates(targets, covariates, problem.primary.covariates.shape[1])
    if covariates is not None and not is_traced(covariates):
        unknown = np.isnan(covariates).any(axis=1) & (True if wanted is None else wanted)
        if unknown.any():
            warn(f"{unknown.sum():,} of {len(unknown):,} targets lack a covariate (NaN) and are masked")
            wanted = ~unknown if wanted is None else wanted & ~unknown
    return Targets(targets, covariates, wanted)


def _check_points(targets: Any, ndim: int, geographic: bool) -> Array:
    targets = as_floats("targets", targets)
    targets = check_coords(targets[None] if targets.shape == (ndim,) else targets, "targets", geographic)
    if not len(targets):
        raise ValueError("there are no targets: targets is empty")
    return targets


def _check_mask(targets: Any, mask: Any) -> np.ndarray:
    if is_traced(mask):
        raise ValueError("mask cannot be traced: it decides which targets are computed")
    mask = mask.filled(0) if np.ma.isMaskedArray(mask) else mask
    flat = _per_target("mask", targets, mask, 1)[:, 0]
    if not np.isin(flat, (0, 1)).all():
        raise ValueError("mask must hold only True, where an estimate is wanted, and False")
    return flat.astype(bool, copy=False)


def _check_covariates(targets: Any, covariates: Any, count: int) -> Array:
    if (covariates is None) != (count == 0):
        raise ValueError("covariates= and target_covariates= go together: the drift needs both")
    if covariates is None:
        return None
    covariates = _per_target("target_covariates", targets, covariates, count)
    if not is_traced(covariates):
        refuse_rows("target_covariates", np.isinf(covariates), "is infinite; use NaN for a missing value")
    return covariates


def _per_target(name: str, targets: Any, layer: Any, count: int) -> Array:
    """A layer as (size, count)."""
    if hasattr(layer, "data_vars"):
        raise ValueError(f"{name} is a Dataset; give one of its variables: {', '.join(map(str, layer))}")
    if not hasattr(layer, "dims") and not (isinstance(layer, np.ndarray) and layer.dtype == bool):
        layer = as_floats(name, layer)
    layer = arranged(name, targets, layer, count)
    layer = as_floats(name, layer) if hasattr(layer, "dims") else layer
    return namespace(layer).reshape(layer, (-1, count))


def arranged(name: str, targets: Any, layer: Any, count: int) -> Any:
    """A layer shaped like the targets, with ascending axes, or flat in the order of `Grid.points`; unread."""
    is_grid = isinstance(targets, Grid)
    shape, size = (targets.shape, targets.size) if is_grid else ((len(targets),), len(targets))
    by_labels = aligned(name, targets, layer) if is_grid else None
    labelled, layer = by_labels is not None, layer if by_labels is None else by_labels
    tails = [(count,)] + [()] * (count == 1)
    if layer.shape in [shape + tail for tail in tails]:
        return to_ascending(targets, layer) if is_grid and not labelled else layer
    if layer.shape not in [(size, *tail) for tail in tails]:
        raise ValueError(f"{name} has shape {layer.shape}; for these targets it must be {shape + tails[-1]}")
    return layer
