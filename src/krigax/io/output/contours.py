"""Contour lines of a gridded result, for a GIS."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from contourpy import contour_generator

from krigax.base.notices import require, warn
from krigax.base.typing import FilePath
from krigax.geometry.grid import Grid
from krigax.io.atomic import atomic_write
from krigax.io.crs import CrsLike, system_of
from krigax.io.output.features import WRITERS, warn_if_unplaced
from krigax.io.output.layers import flatten

_MOST_LEVELS = 1000


def write_contours(
    dataset: xr.Dataset,
    path: FilePath,
    variable: str = "estimate",
    levels: int | float | Sequence[float] | np.ndarray | None = None,
    crs: CrsLike | None = None,
    *,
    inputs: Iterable[FilePath] = (),
) -> Path:
    """Write the contours of one variable as .geojson or .gpkg: lines with a `level` and a `layer`.

    `levels` are the values to trace, or about how many round ones to choose: 10 if left out. Several fields
    share the levels, and `layer` tells them apart.
    """
    path = Path(path)
    crs = system_of(dataset.attrs, crs)
    if variable not in dataset.data_vars:
        raise ValueError(
            f"variable must be one of {', '.join(map(str, dataset.data_vars))}, not {variable!r}"
        )
    layers = flatten(dataset[[variable]].sortby([axis for axis in "xy" if axis in dataset.dims]), crs)
    x, y = check_contours(path, layers.grid).axes
    values = np.concatenate([layer[np.isfinite(layer)] for layer in layers.values.values()])
    chosen = _levels(levels, values)
    lines: list[np.ndarray] = []
    rows = []
    for name, layer in layers.values.items():
        tracer = contour_generator(x, y, np.ma.masked_invalid(layer), line_type="Separate")
        for level in chosen:
            lines += (found := [np.asarray(line) for line in tracer.lines(level)])
            rows += [(level, name)] * len(found)
    properties = pd.DataFrame(rows, columns=["level", "layer"]).astype({"level": float})
    with atomic_write(path, inputs) as scratch:
        WRITERS[path.suffix.lower()](scratch, "LineString", lines, properties, crs, layers.about)
    if not lines:
        span = f", which runs from {values.min():.6g} to {values.max():.6g}" if values.size else ""
        warn(f"{path.name} has no lines: no level crosses the {variable}{span}")
    warn_if_unplaced(path, crs)
    return path


def check_contours(path: Path, grid: Grid | None) -> Grid:
    """The grid, after checking that it can be contoured and that `path` has a format for lines."""
    if path.suffix.lower() not in WRITERS:
        raise ValueError(f"cannot write contours to {path}: end its name in {' or '.join(WRITERS)}")
    if path.suffix.lower() == ".gpkg":
        require("pyogrio", "gis")
    if grid is None or grid.ndim != 2 or min(grid.shape) < 2:
        raise ValueError("contours need a 2-D grid with at least two nodes a side")
    return grid


def _levels(levels: int | float | Sequence[float] | np.ndarray | None, values: np.ndarray) -> list[float]:
    """The contour levels: those given, or about the given number of round ones within the values' range."""
    levels = 10 if levels is None or levels is True else levels
    if isinstance(levels, int | np.integer):
        if not 1 <= levels <= _MOST_LEVELS:
            raise ValueError(f"the number of contours must be from 1 to {_MOST_LEVELS:,}, not {levels}")
        if not values.size:
            return []
        from matplotlib.ticker import MaxNLocator  # slow to import, and most runs draw nothing

        ticks = MaxNLocator(int(levels) + 1).tick_values(values.min(), values.max())
        return [float(f"{tick:.12g}") for tick in ticks if values.min() < tick < values.max()]
    stated = np.unique(np.asarray(levels, dtype=float))
    if not (1 <= stated.size <= _MOST_LEVELS and np.isfinite(stated).all()):
        raise ValueError(f"the levels of contours must be 1 to {_MOST_LEVELS:,} finite numbers")
    return stated.tolist()
