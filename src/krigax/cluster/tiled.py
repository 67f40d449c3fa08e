"""A run over a grid in tiles: all that is checked and worked out before any tile is kriged."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from krigax.base.arrays import is_traced, precision
from krigax.cluster.tile_task import TileTask
from krigax.cluster.tiling import Tile, Tiling
from krigax.geometry.grid import Grid
from krigax.methods.groundwater_checks import check_groundwater
from krigax.methods.predict import jobs_of
from krigax.models.intrinsic import Intrinsic
from krigax.problem.matching import matched
from krigax.problem.options import Options
from krigax.problem.pose import Problem, pose
from krigax.problem.samples import Variable
from krigax.problem.targets import arranged, check_targets
from krigax.runtime.execution import Execution

_OF_THE_VARIABLE = ("drift", "neighbors", "mean", "covariates", "noise", "boundary_covariates")
# The options that are shaped like the grid, in the order that `TileTask.krige` takes them.
GRID_LAYERS = ("mask", "target_covariates")


@dataclass(frozen=True)
class TiledRun:
    problem: Problem
    whole: TileTask
    grid: Grid
    tiling: Tiling
    layers: tuple[Any, ...]  # each of GRID_LAYERS, unread and with ascending axes, or None
    given: Variable  # with its columns in order, and classes as numbers

    def nodes(self, tile: Tile) -> Grid:
        return self.tiling.nodes(self.grid, tile)

    def layers_of(self, tile: Tile) -> list[Any]:
        return [None if layer is None else layer[self.tiling.window(tile)] for layer in self.layers]


def plan(
    function: str, coords: Any, values: Any, grid: Any, model: Any, tile: Any, keywords: dict
) -> TiledRun:
    """`keywords` are the options of `krige`, as given to `function`."""
    if not isinstance(grid, Grid):
        raise ValueError(f"{function} needs a Grid, not {type(grid).__name__}; for points, use krige")
    variable = Variable(coords, values, **{name: keywords.get(name) for name in _OF_THE_VARIABLE})
    others = {name: value for name, value in keywords.items() if name not in _OF_THE_VARIABLE + GRID_LAYERS}
    options = Options.from_keywords(function, others, ("predict", "shared_mean"))
    if is_traced(variable, model, options.leaves, [keywords.get(name) for name in GRID_LAYERS]):
        raise ValueError(f"{function} cannot run under jit, vmap or grad; use krige there")
    (variable,), _, covariates = matched([variable], grid, keywords.get("target_covariates"), options)
    # Dask already runs a task on every core.
    execution = options.execution or Execution()
    options = replace(options, execution=replace(execution, threads=execution.threads or 1))
    with precision(options.dtype):
        problem = pose([variable], Intrinsic() if model is None else model, options)
        check_groundwater(problem)
        layers = _grid_layers(problem, grid, keywords.get("mask"), covariates)
        tiling = Tiling.of(grid, tile, problem.primary.values.shape[1])
        return TiledRun(
            problem, TileTask(problem, jobs_of(problem), grid.size), grid, tiling, layers, variable
        )


def _grid_layers(problem: Problem, grid: Grid, mask: Any, covariates: Any) -> tuple[Any, ...]:
    count = problem.primary.covariates.shape[1]
    # Two corners stand for the grid in the checks that do not read the layers.
    corners = Grid(*(np.unique(axis[[0, -1]]) for axis in grid.axes))
    check_targets(problem, corners, None if covariates is None else np.zeros((corners.size, count)), None)
    return _unread("mask", grid, mask, 1), _unread("target_covariates", grid, covariates, count)


def _unread(name: str, grid: Grid, layer: Any, count: int) -> Any:
    """A NumPy or Dask array, or an xarray Variable that may still be on disk."""
    if layer is None:
        return None
    if not hasattr(layer, "dims") and not hasattr(layer, "dask"):
        layer = np.asanyarray(layer)
    layer = arranged(name, grid, layer, count)
    is_flat = layer.shape not in (grid.shape, (*grid.shape, count))
    if hasattr(layer, "dims"):
        layer = layer.data if layer.chunks or is_flat else getattr(layer, "variable", layer)
    return layer.reshape((*grid.shape, count)) if is_flat else layer
