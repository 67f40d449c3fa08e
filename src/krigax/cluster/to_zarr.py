"""Kriging a grid of any size straight into a Zarr store."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Unpack

import numpy as np
import xarray as xr

from krigax.base.arrays import dtype_name
from krigax.base.notices import require, warn
from krigax.base.typing import ArrayLike, FilePath
from krigax.cluster.checkpoint import Checkpoint, is_complete, read_record, store_path
from krigax.cluster.client import computed, shared
from krigax.cluster.fingerprint import digest, stated
from krigax.cluster.revisions import as_revision, revision_of
from krigax.cluster.tile_task import TileTask
from krigax.cluster.tiled import GRID_LAYERS, TiledKeywords, TiledRun, plan
from krigax.cluster.tiling import Tile, TileSize
from krigax.engine.status import Status
from krigax.geometry.grid import Grid
from krigax.io.crs import LON_LAT, CrsLike, check_crs
from krigax.methods.krige import krige
from krigax.models.intrinsic import Intrinsic
from krigax.problem.options import AnyModel
from krigax.results.datasets import to_dataset
from krigax.results.reporting import count_statuses, report_statuses, warn_of_explosion
from krigax.runtime.progress import tracked

if TYPE_CHECKING:
    from distributed import Client

    from krigax.problem.targets import Layer

Counts = dict[Status, int]


def krige_to_zarr(
    coords: ArrayLike,
    values: ArrayLike,
    grid: Grid,
    model: AnyModel | None = None,
    *,
    path: FilePath,
    client: "Client | None" = None,
    tile: TileSize = None,
    crs: CrsLike | None = None,
    progress: bool | None = None,
    **options: Unpack[TiledKeywords],
) -> xr.Dataset:
    """Krige a grid tile by tile into a Zarr store, or finish the store that an interrupted call left.

    Parameters
    ----------
    coords, values, grid, model, **options : as for `krige_lazy`.
    path : the store, a folder that every worker sees. One begun with other inputs is refused, and so is a
        folder that holds anything else, or a store that another run is writing.
    client : a `distributed.Client`. Without one, Dask's threads do the work.
    tile : as for `krige_lazy`. Left out, a store that is resumed keeps its own.
    crs : the coordinate system to record, such as "EPSG:32633".
    progress : show a bar; by default, on long runs in a terminal.

    Returns
    -------
    The store, opened lazily. Until its attribute `complete` is 1, the nodes still to be done are NaN and
    have `Status.PENDING`.
    """
    for module in ("dask.array", "zarr"):
        require(module, "dask")
    _check_client(client, options)
    path, crs = store_path(path), check_crs(crs)
    record = read_record(path)
    if tile is None and record and len(record["tile"]) == getattr(grid, "ndim", None):
        tile = record["tile"]
    run = plan("krige_to_zarr", coords, values, grid, model, tile, options)
    crs = crs or run.problem.frame.crs
    inputs = _digests(run, model, options, crs) | _layer_digests(run, client)
    if record and record["inputs"] == inputs and record["revision"] < revision_of(run):
        if is_complete(path):
            warn(
                f"{path} is whole, and is left as an earlier release made it; delete it to map the data anew"
            )
            return xr.open_zarr(path)
        run = as_revision(run, record["revision"])
    template = _template(run)
    store = Checkpoint(path, run.tiling, [str(name) for name in template.data_vars], inputs, revision_of(run))
    if record:
        store.refuse_changes(record)
    else:
        store.create(template, crs or (LON_LAT if run.problem.options.geographic else None))
    with store.locked():
        counts = _fill(store, run, client, progress)
    report_statuses(run.problem, counts, grid.size)
    written = xr.open_zarr(path)
    if run.problem.options.transform_name:
        peaks = written["estimate"].max(list("xyz"[: grid.ndim]))
        warn_of_explosion(run.problem, peaks.to_numpy()[None])
    return written


def _check_client(client: "Client | None", options: TiledKeywords) -> None:
    if client is None:
        return
    if not isinstance(client, require("distributed", "dask").Client):
        raise ValueError(f"client must be a distributed.Client, such as Client(address), not {client!r}")
    if getattr(options.get("execution"), "devices", None):
        raise ValueError("devices of this process cannot be sent to workers: leave devices= out of execution")


def _digests(
    run: TiledRun, model: AnyModel | None, options: TiledKeywords, crs: str | None
) -> dict[str, str]:
    """Return a digest of each input but the mask and the targets' covariates.

    `execution` is left out: it does not change the answer, so a run may be resumed with another.
    """
    given, settings = run.given, run.problem.options
    keywords = {name: value for name, value in options.items() if name not in (*GRID_LAYERS, "execution")}
    keywords |= {"covariates": given.covariates, "dtype": dtype_name(settings.dtype)}
    keywords |= {"barriers": settings.barriers, "boundaries": settings.boundaries, "wells": settings.wells}
    censored = run.problem.primary.given.censored
    keywords["censored"] = None if censored is None else censored.side
    if keywords.get("boundary_covariates") is not None:
        # A function has no digest, but its values have.
        keywords["boundary_covariates"] = run.whole.groups[0].job.table.sites.covariates
    inputs: dict[str, object] = {
        "coords": given.coords,
        "values": given.values,
        "grid": run.grid.axes,
        "crs": crs,
    }
    inputs |= {"model": Intrinsic() if model is None else model} | stated(krige, keywords)
    return {name: digest(value) for name, value in inputs.items() if value is not None}


def _layer_digests(run: TiledRun, client: "Client | None") -> dict[str, str]:
    """Return the digests of the mask and the covariates, and check both before anything is written."""
    if all(layer is None for layer in run.layers):
        return {}
    client = client if any(hasattr(layer, "dask") for layer in run.layers) else None
    checker = TileTask(run.problem, [], 0)
    tasks = ((checker, tile, run.nodes(tile), *run.layers_of(tile)) for tile in run.tiling)
    _, lacking, *digests = zip(*sorted(computed(_read_layers, tasks, client)), strict=True)
    if sum(lacking):
        warn(f"{sum(lacking):,} of {run.grid.size:,} targets lack a covariate (NaN) and are masked")
    named = zip(GRID_LAYERS, run.layers, digests, strict=True)
    return {name: digest("".join(parts)) for name, layer, parts in named if layer is not None}


def _read_layers(
    checker: TileTask, tile: Tile, nodes: Grid, *layers: "Layer | None"
) -> tuple[Tile, int, *tuple[str, ...]]:
    """Return the tile, how many of its targets lack a covariate, and the digest of each layer there."""
    lacking = checker.targets(nodes, *layers)[1]
    return tile, lacking, *(digest(None if layer is None else np.ravel(layer)) for layer in layers)


def _template(run: TiledRun) -> xr.Dataset:
    """Return a dataset with the result's variables at their full shape, which takes no memory."""
    layers = {
        name: np.broadcast_to(blank, run.grid.shape + blank.shape[run.grid.ndim :])
        for name, blank in run.whole.blank().items()
    }
    return to_dataset(layers, run.provenance)


def _fill(store: Checkpoint, run: TiledRun, client: "Client | None", progress: bool | None) -> Counts:
    """Krige the unfinished tiles, and return the counts of each status over all the tiles."""
    found = computed(_recover, ((store, tile) for tile in run.tiling if store.is_begun(tile)), client)
    finished = {tile: counts for tile, counts in found if counts is not None}
    total: Counter[Status] = Counter()
    for counts in finished.values():
        total.update(counts)
    if pending := [tile for tile in run.tiling if tile not in finished]:
        store.mark(complete=False)
        with closing(computed(_krige_tile, _tasks(store, run, pending, client), client)) as results:
            for counts in tracked(results, len(pending), progress):
                total.update(counts)
    store.mark(complete=True)
    return total


def _recover(store: Checkpoint, tile: Tile) -> tuple[Tile, Counts | None]:
    """Return the tile and the counts of its statuses, which are None if it is unfinished."""
    status = store.recover(tile)
    return tile, None if status is None else count_statuses(status)


def _tasks(
    store: Checkpoint, run: TiledRun, tiles: list[Tile], client: "Client | None"
) -> Iterator[tuple[object, ...]]:
    """Yield the arguments of `_krige_tile` for each tile. A task with all the data is sent only once."""
    whole = None
    for tile in tiles:
        nodes = run.nodes(tile)
        task = run.whole.for_nodes(nodes)
        if task is run.whole and whole is None:
            whole = shared(task, client)
        yield store, tile, whole if task is run.whole else task, nodes, *run.layers_of(tile)


def _krige_tile(
    store: Checkpoint, tile: Tile, task: TileTask, nodes: Grid, *layers: "Layer | None"
) -> Counts:
    """Krige a tile, write it to the store, and return the counts of its statuses."""
    result = task.krige(nodes, *layers)
    store.write(tile, result)
    return count_statuses(result["status"])
