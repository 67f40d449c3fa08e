"""`krige_lazy` and `krige_to_zarr`. Nearly all share one model and search, and so one compiled program."""

import json
import os
import pickle
import shutil
import tracemalloc
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import psutil
import pytest
import xarray as xr
import zarr

import krigax as kx
from krigax.cluster import tile_task
from krigax.cluster.checkpoint import Checkpoint
from krigax.cluster.client import connect
from krigax.cluster.tiled import plan
from krigax.strategies.dense.strategy import Dense

# Whole numbers, so that the committed checkpoint has the same inputs on every platform.
STEPS = np.arange(400)
COORDS = np.stack([STEPS * 37 % 101, STEPS * 29 % 61], axis=1)
VALUES = STEPS * 13 % 17 + COORDS[:, 0] // 10
GRID = kx.Grid(x=np.arange(0, 101, 2), y=np.arange(60, -1, -2))
MODEL = kx.Nugget(0.5) + kx.Spherical(7, 30)
MASK = (GRID.y[::-1, None] > 34) | (GRID.x[None] > 40)
INPUTS = {"coords": COORDS, "values": VALUES, "grid": GRID, "model": MODEL, "neighbors": 8, "mask": MASK}
TILE = (20, 16)
VERSION_1 = Path(__file__).with_name("checkpoint_version_1.zarr")


def lazy(**changes):
    return kx.krige_lazy(**INPUTS | {"tile": TILE} | changes)


def stored(path, **changes):
    return kx.krige_to_zarr(**INPUTS | {"path": path, "tile": TILE} | changes)


def assert_same_map(tiled, **changes):
    inputs = INPUTS | changes
    whole = kx.krige(targets=inputs.pop("grid"), **inputs).to_xarray()
    assert {name: tiled[name].dtype for name in tiled} == {name: whole[name].dtype for name in whole}
    xr.testing.assert_allclose(tiled.compute(), whole, rtol=1e-9, atol=1e-9)
    assert whole.attrs.items() <= tiled.attrs.items()


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture
def kriged(monkeypatch):
    """The rows of data given to each tile that is kriged."""
    sizes, krige = [], tile_task.TileTask.krige

    def counting(task, *arguments):
        sizes.append(task.groups[0].job.size)
        return krige(task, *arguments)

    monkeypatch.setattr(tile_task.TileTask, "krige", counting)
    return sizes


@pytest.fixture
def half_done(tmp_path):
    """Three of its six tiles are finished, and a fourth has its estimate alone."""
    return shutil.copytree(VERSION_1, tmp_path / "map.zarr")


def test_a_lazy_map_kriges_only_the_tiles_that_are_read(kriged):
    result = lazy()
    assert result.estimate.chunks == ((16, 15), (20, 20, 11))
    assert not kriged
    result.isel(x=-1, y=0).compute()
    assert len(kriged) == 1
    assert_same_map(result)
    assert max(kriged) < len(COORDS) / 2


def test_a_tile_is_sent_no_more_than_its_rows():
    coords = np.random.default_rng(0).uniform(0, 1000, (50_000, 2))
    run = plan("test", coords, coords[:, 0], GRID, MODEL, TILE, {"neighbors": 8})
    assert len(pickle.dumps(run.whole.for_nodes(run.nodes((0, 0))))) < coords.nbytes / 20


@pytest.mark.slow
def test_masks_may_be_dask_or_xarray_or_flat(tmp_path):
    labelled = xr.DataArray(MASK, {"y": GRID.y[::-1], "x": GRID.x}, ("y", "x")).T
    masks = [da.from_array(MASK, 7), labelled, labelled.chunk(9), MASK[::-1].ravel()]
    for mask in masks:
        assert_same_map(lazy(mask=mask))
        # Each is the same mask, so all but the first find the store finished.
        assert_same_map(stored(tmp_path / "map.zarr", mask=mask))


@pytest.mark.parametrize("make", [np.broadcast_to, lambda one, shape: da.full(shape, one, chunks=4000)])
def test_nothing_of_the_size_of_the_grid_is_allocated(make):
    grid = kx.Grid(np.arange(40_000), np.arange(25_000))
    tracemalloc.start()
    result = lazy(grid=grid, mask=make(True, grid.shape), tile=2000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.estimate.size == 10**9
    assert peak < 10**8


@pytest.mark.slow
def test_a_global_system_is_factored_once_with_fields_and_covariates(tmp_path, monkeypatch):
    height = np.where(GRID.x[None] == 100, np.nan, GRID.x[None] * GRID.y[:, None])
    changes = {
        "coords": COORDS[:50],
        "values": np.stack([VALUES, VALUES**2], axis=1)[:50],
        "neighbors": "all",
        "covariates": COORDS[:50].prod(axis=1),
    }
    factored, factor = [], Dense.chunk_solver
    monkeypatch.setattr(Dense, "chunk_solver", lambda *args: factored.append(1) or factor(*args))
    with pytest.warns(kx.KrigaxWarning, match="31 of 1,581 targets lack a covariate") as caught:
        result = stored(tmp_path / "map.zarr", target_covariates=da.from_array(height, 10), **changes)
    assert len(caught) == len(factored) == 1
    for tiled in (result, lazy(target_covariates=height[..., None], **changes)):
        with pytest.warns(kx.KrigaxWarning, match="lack a covariate"):
            assert_same_map(tiled, target_covariates=height, **changes)


@pytest.mark.slow
def test_threads_do_not_deadlock_in_the_plain_solver(tmp_path):
    with dask.config.set(num_workers=4):
        assert_same_map(stored(tmp_path / "map.zarr", execution=kx.Execution(solver="plain"), tile=10))


def test_one_warning_sums_up_all_tiles_even_those_of_an_earlier_run(tmp_path):
    search = kx.Search(8, radius=3)
    with pytest.warns(kx.KrigaxWarning, match="NO_DATA") as expected:
        kx.krige(COORDS, VALUES, GRID, MODEL, neighbors=search, mask=MASK)
    for _ in range(2):
        with pytest.warns(kx.KrigaxWarning) as caught:
            stored(tmp_path / "map.zarr", neighbors=search)
        assert [str(one.message) for one in caught] == [str(expected[0].message)]


def test_the_store_records_its_coordinate_system(tmp_path):
    result = stored(tmp_path / "map.zarr", crs="EPSG:32633")
    assert "UTM zone 33N" in result.crs.attrs["crs_wkt"]
    assert (result.estimate.attrs["grid_mapping"], result.x.attrs["units"]) == ("crs", "m")


@pytest.mark.slow
def test_a_cluster_of_processes_outlives_a_worker(tmp_path):
    path, death = tmp_path / "map.zarr", tmp_path / "death"

    def end_the_worker_once(block, block_id=None):
        if block_id == (5, 8) and path.exists() and not death.exists():
            death.write_text(str(len(list(path.glob("status/c/*/*")))))
            os._exit(1)
        return block

    mask = da.from_array(MASK, 6).map_blocks(end_the_worker_once, dtype=bool)
    rising = kx.Grid(GRID.x, GRID.y)
    with connect(workers=2) as client:
        ours = [psutil.Process(), *(psutil.Process(pid) for pid in client.run(os.getpid).values())]
        sockets = [one for process in ours for one in process.net_connections() if one.status == "LISTEN"]
        assert {one.laddr.ip for one in sockets} == {"127.0.0.1"}
        with connect(client.scheduler.address) as joined:
            result = stored(path, client=joined, grid=rising, mask=mask, tile=6)
            # Barriers far away hide nothing, but every tile then shares all the data.
            screened = stored(tmp_path / "all.zarr", client=joined, barriers=[[[500, 0], [500, 1]]])
            from_lazy = lazy().compute(scheduler=joined)
    assert 0 < int(death.read_text()) < 54
    assert_same_map(result, grid=rising)
    assert_same_map(screened, barriers=[[[500, 0], [500, 1]]])
    assert_same_map(from_lazy)


def test_an_interrupted_run_is_marked_so_and_resumes(tmp_path, monkeypatch, kriged):
    path, write = tmp_path / "map.zarr", Checkpoint.write

    def fail_on_the_last_variable(store, tile, layers):
        write(store, tile, {"estimate": layers["estimate"]} if tile == (1, 1) else layers)

    with monkeypatch.context() as patch, pytest.raises(KeyError):
        patch.setattr(Checkpoint, "write", fail_on_the_last_variable)
        stored(path)
    partial = xr.open_zarr(path).load()
    pending = partial.status.values == kx.Status.PENDING
    assert partial.attrs["complete"] == 0
    assert pending[16:, 20:40].all()
    assert np.isnan(partial.variance.values[pending]).all()
    kriged.clear()
    result = stored(path)
    assert len(kriged) == pending[::16, ::20].sum()
    assert result.attrs["complete"] == 1
    assert_same_map(result)


def test_a_version_1_checkpoint_resumes_with_its_own_tiles(half_done, kriged):
    assert_same_map(stored(half_done, tile=None, values=VALUES.tolist(), execution=kx.Execution(threads=2)))
    assert len(kriged) == 3
    assert stored(half_done, dtype=np.float64, lognormal=False).attrs["complete"] == 1
    assert len(kriged) == 3


@pytest.mark.parametrize("name", ["variance", "status"])
@pytest.mark.parametrize("kept", [None, 0, 12])
def test_a_damaged_tile_is_done_again(half_done, kriged, name, kept):
    chunk = half_done / name / "c" / "0" / "1"
    chunk.unlink() if kept is None else os.truncate(chunk, kept)
    assert_same_map(stored(half_done))
    assert len(kriged) == 4


@pytest.mark.parametrize(
    "change",
    [
        {"coords": COORDS + 1e-9},
        {"values": VALUES + (STEPS == 7)},
        {"grid": kx.Grid(GRID.x + 1, GRID.y[::-1])},
        {"model": kx.Nugget(0.5) + kx.Spherical(7, 31)},
        {"neighbors": 9},
        {"noise": 0.1},
        {"mask": ~MASK},
        {"mask": None},
        {"tile": 16},
        {"crs": "EPSG:4326"},
    ],
    ids=lambda change: next(iter(change)),
)
def test_changed_inputs_are_refused_by_name(half_done, change):
    before = contents(half_done)
    with pytest.raises(ValueError, match=rf"other inputs \(changed: {next(iter(change))}[,)]"):
        stored(half_done, **change)
    assert contents(half_done) == before


def test_only_its_own_store_is_touched(tmp_path, half_done):
    (tmp_path / "notes.txt").write_text("mine")
    xr.Dataset({"estimate": ("x", [1.0])}).to_zarr(tmp_path / "other.zarr", consolidated=False)
    about = json.loads((half_done / "zarr.json").read_text())
    about["attributes"]["krigax_checkpoint"] = json.dumps({"version": 2})
    (half_done / "zarr.json").write_text(json.dumps(about))
    before = contents(tmp_path)
    for path in (tmp_path, tmp_path / "notes.txt", tmp_path / "other.zarr"):
        with pytest.raises(ValueError, match="not a krigax store"):
            stored(path)
    with pytest.raises(ValueError, match=r"version 2.*upgrade"):
        stored(half_done)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid": COORDS}, "needs a Grid"),
        ({"grid": kx.Grid([1, 2])}, "are 1-D"),
        ({"tile": 0}, "tile must be a whole number"),
        ({"tile": (4, 4, 4)}, "each of the 2 axes"),
        ({"mask": MASK.T}, "mask has shape"),
        ({"mask": da.from_array(MASK * 2, 9)}, "only True"),
        ({"target_covariates": MASK}, "go together"),
        ({"client": "head"}, "distributed.Client"),
        ({"path": "memory://map.zarr"}, "on a file system"),
        ({"path": "absent/map.zarr"}, "does not exist"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, monkeypatch, change, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=message):
        stored(**{"path": "map.zarr"} | change)
    assert not list(tmp_path.iterdir())


def test_a_store_of_the_first_default_opens_and_is_never_mixed_with_todays(tmp_path):
    path = shutil.copytree(VERSION_1.with_name("default_version_1.zarr"), tmp_path / "map.zarr")
    inputs = COORDS[:60], VALUES[:60], kx.Grid(np.arange(0, 101, 20), np.arange(0, 61, 20))
    with pytest.warns(kx.KrigaxWarning, match="left as an earlier release made it"):
        whole = kx.krige_to_zarr(*inputs, path=path).load()
    assert whole.estimate[0, 0] == VALUES[0]
    zarr.open_group(path, use_consolidated=False).attrs["complete"] = 0
    zarr.consolidate_metadata(path)
    before = contents(path)
    with pytest.raises(ValueError, match="mapped these data otherwise"):
        kx.krige_to_zarr(*inputs, path=path)
    assert contents(path) == before
    xr.testing.assert_equal(xr.load_dataset(path), whole)
