"""Kriging as Dask arrays."""

from __future__ import annotations

import uuid
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Unpack

import numpy as np
import xarray as xr

from krigax.base.labels import is_lazy
from krigax.base.notices import require
from krigax.base.typing import ArrayLike
from krigax.cluster.tile_task import TileTask
from krigax.cluster.tiled import TiledKeywords, TiledRun, plan
from krigax.cluster.tiling import Tile, TileSize
from krigax.geometry.grid import Grid
from krigax.problem.options import AnyModel
from krigax.results.datasets import to_dataset

if TYPE_CHECKING:
    from dask.highlevelgraph import HighLevelGraph

    from krigax.problem.targets import Layer


def krige_lazy(
    coords: ArrayLike,
    values: ArrayLike,
    grid: Grid,
    model: AnyModel | None = None,
    *,
    tile: TileSize = None,
    **options: Unpack[TiledKeywords],
) -> xr.Dataset:
    """Krige a grid lazily: a tile is computed when its values are asked for.

    Parameters
    ----------
    coords, values, model : as for `krige`.
    grid : a `Grid`, of any size.
    tile : the nodes along a side of a tile, which is one Dask chunk: one count, or one an axis, x first.
        The default gives about 260,000 nodes a tile, and fewer with many fields.
    **options : those of `krige`, except `progress`. `mask` and `target_covariates` may be NumPy, Dask or
        xarray arrays, and are read a tile at a time.

    Returns
    -------
    The variables of `krige(...).to_xarray()`, as Dask arrays. No warning summarises `status`, so check it.

    Examples
    --------
    >>> from krigax import Grid, Linear
    >>> lazy = krige_lazy([0, 10], [1, 3], Grid(range(11)), Linear(1), tile=4)
    >>> lazy.estimate.chunks, round(float(lazy.estimate[5]), 9)
    (((4, 4, 3),), 2.0)
    """
    require("dask.array", "dask")
    run = plan("krige_lazy", coords, values, grid, model, tile, options)
    name = f"krige-{uuid.uuid4().hex}"
    graph = _tiles_graph(run, name)
    layers = {key: _variable(run, graph, name, key, blank) for key, blank in run.whole.blank().items()}
    return to_dataset(layers, run.provenance)


def _tiles_graph(run: TiledRun, name: str) -> "HighLevelGraph":
    """Return a Dask graph with one task for each tile, which computes all the tile's variables."""
    chunked = {
        index: require("dask.array", "dask").rechunk(
            layer, run.tiling.chunks + (-1,) * (layer.ndim - run.grid.ndim)
        )
        for index, layer in enumerate(run.layers)
        if is_lazy(layer)
    }

    def argument(index: int, tile: Tile) -> "Layer | tuple[str | int, ...] | None":
        """Return a tile's part of a layer, or the key of its chunk if the layer is a Dask array."""
        layer = run.layers[index]
        if index in chunked:
            return (chunked[index].name, *tile) + (0,) * (chunked[index].ndim - len(tile))
        return None if layer is None else layer[run.tiling.window(tile)]

    tasks: dict[str | tuple[str | int, ...], object] = {f"data-{name}": run.whole}
    for tile in run.tiling:
        layers = (argument(index, tile) for index in range(len(run.layers)))
        tasks[(name, *tile)] = (partial(_krige_tile, run.nodes(tile)), f"data-{name}", *layers)
    graphs = require("dask.highlevelgraph", "dask").HighLevelGraph
    return graphs.from_collections(name, tasks, list(chunked.values()))


def _krige_tile(
    nodes: Grid, whole: TileTask, mask: "Layer | None", covariates: "Layer | None"
) -> dict[str, np.ndarray]:
    return whole.for_nodes(nodes).krige(nodes, mask, covariates)


def _variable(run: TiledRun, graph: "HighLevelGraph", source: str, key: str, blank: np.ndarray) -> np.ndarray:
    """Return the Dask array of the variable `key`, which picks it from the result of each tile's task."""
    name, fields = f"{key}-{source}", blank.shape[run.grid.ndim :]
    tasks = {(name, *tile) + (0,) * len(fields): (itemgetter(key), (source, *tile)) for tile in run.tiling}
    graphs = require("dask.highlevelgraph", "dask").HighLevelGraph
    graph = graphs({**graph.layers, name: tasks}, {**graph.dependencies, name: {source}})
    chunks = run.tiling.chunks + tuple((count,) for count in fields)
    return require("dask.array", "dask").Array(graph, name, chunks, meta=blank)
