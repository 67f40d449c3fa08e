"""A run over a grid in tiles: all that is checked and worked out before any tile is kriged."""

from dataclasses import dataclass, replace

import numpy as np

from krigax.base.arrays import refuse_traced
from krigax.base.labels import is_data_array, is_lazy
from krigax.base.typing import ArrayLike, Columns
from krigax.cluster.tile_task import TileTask
from krigax.cluster.tiling import Tile, TileSize, Tiling
from krigax.conditioning.site import Site
from krigax.geometry.grid import Grid
from krigax.problem.options import (
    AnyModel,
    LayerKeywords,
    Options,
    RunKeywords,
    SupportKeywords,
    VariableKeywords,
)
from krigax.problem.pose import Problem
from krigax.problem.request import Request
from krigax.problem.samples import Variable, split_arguments
from krigax.problem.targets import Layer, arranged, check_targets
from krigax.results.provenance import Provenance
from krigax.runtime.execution import Execution
from krigax.runtime.verbs import run_with

# The options that are shaped like the grid, in the order that `TileTask.krige` takes them.
GRID_LAYERS = ("mask", "target_covariates")


@dataclass(frozen=True)
class TiledRun:
    """A checked and conditioned run over a grid. `whole` is the task that holds all the data."""

    site: Site
    whole: TileTask
    grid: Grid
    tiling: Tiling
    layers: "tuple[Layer | None, ...]"  # each of GRID_LAYERS, unread and with ascending axes, or None
    given: Variable  # with its columns in order, and classes as numbers

    @property
    def problem(self) -> Problem:
        return self.site.problem

    @property
    def provenance(self) -> Provenance:
        return self.site.provenance(self.problem, self.grid)

    def nodes(self, tile: Tile) -> Grid:
        """Return the grid of a tile's nodes."""
        return self.tiling.nodes(self.grid, tile)

    def layers_of(self, tile: Tile) -> "list[Layer | None]":
        """Return a tile's part of the mask and of the covariates."""
        return [None if layer is None else layer[self.tiling.window(tile)] for layer in self.layers]


class TiledKeywords(RunKeywords, SupportKeywords, VariableKeywords, LayerKeywords, total=False):
    """The options that `krige_lazy` and `krige_to_zarr` take as keywords."""


def plan(
    function: str,
    coords: ArrayLike,
    values: ArrayLike,
    grid: Grid,
    model: AnyModel | None,
    tile: TileSize,
    options: TiledKeywords,
) -> TiledRun:
    """Check the arguments given to `function`, condition on the data, and return the run.

    `options` are those of `krige`.
    """
    keywords = {name: value for name, value in options.items() if name not in GRID_LAYERS}
    if keywords.pop("covariance", False):
        raise ValueError(
            f"{function} does not combine with covariance=True: tiles are kriged apart; use krige"
        )
    variables = split_arguments(function, coords, values, None, keywords)[0]
    settings = Options.from_keywords(function, keywords, ("predict", "shared_mean"))
    # Dask already runs a task on every core.
    execution = settings.execution or Execution()
    settings = replace(settings, execution=replace(execution, threads=execution.threads or 1))
    if not isinstance(grid, Grid):
        raise ValueError(f"{function} needs a Grid, not {type(grid).__name__}; for other targets, use krige")
    request = Request.of(
        variables,
        model,
        settings,
        grid,
        options.get("target_covariates"),
        options.get("mask"),
        takes_times=False,
    )
    refuse_traced(
        f"{function} cannot run under jit, vmap or grad; use krige there", request.leaves, request.query.mask
    )
    site = run_with(execution, lambda: Site.of(request))
    with site.working():
        layers = _grid_layers(site.problem, grid, request.query.mask, request.query.covariates)
        tiling = Tiling.of(grid, tile, site.problem.primary.values.shape[1])
        whole = TileTask(site.problem, run_with(execution, lambda: site.solution.groups), grid.size)
        return TiledRun(site, whole, grid, tiling, layers, request.variables[0])


def _grid_layers(
    problem: Problem, grid: Grid, mask: ArrayLike | None, covariates: Columns | None
) -> "tuple[Layer | None, ...]":
    """Return the mask and the covariates, checked as far as they can be without reading them."""
    count = problem.primary.covariates.shape[1]
    # Two corners stand for the grid in the checks that do not read the layers.
    corners = Grid(*(np.unique(axis[[0, -1]]) for axis in grid.axes))
    zeros = None if covariates is None else np.zeros((corners.size, count))
    check_targets(problem, corners, zeros, None)
    return _unread_layer("mask", grid, mask, 1), _unread_layer("target_covariates", grid, covariates, count)


def _unread_layer(name: str, grid: Grid, given: Columns | None, count: int) -> "Layer | None":
    """Return a layer shaped like the grid, without loading it.

    It is a NumPy or Dask array, or an xarray Variable that may still be on disk.
    """
    if given is None:
        return None
    layer = arranged(
        name, grid, given if is_data_array(given) or is_lazy(given) else np.asanyarray(given), count
    )
    if layer.shape not in (grid.shape, (*grid.shape, count)):
        return (layer.data if is_data_array(layer) else layer).reshape((*grid.shape, count))
    if is_data_array(layer):
        return layer.data if layer.chunks else getattr(layer, "variable", layer)
    return layer
