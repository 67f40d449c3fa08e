"""A write that fails or is stopped leaves the old file whole and nothing else; a store has one writer."""

import gc
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import ROOT

import krigax as kx
from krigax.cluster.checkpoint import Checkpoint, read_record
from krigax.cluster.tiling import Tiling
from krigax.io.output.dataset import write_dataset
from krigax.io.output.figures import save_figure

resource = pytest.importorskip("resource")
NOISE = np.random.default_rng(0).random((21, 21))
MAP = xr.Dataset({"estimate": (("y", "x"), NOISE)}, {"x": np.arange(21.0), "y": np.arange(21.0)})
LINE = [0, 10], [1, 3], kx.Grid(range(11)), kx.Linear(1)


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        # A module that is first imported here would leave its bytecode cut short.
        with mock.patch.object(sys, "dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    ("name", "format"),
    [*((f"f.{end}", None) for end in ("tif", "grd", "nc", "csv", "asc", "out")), ("f.grd", "surfer6")],
)
def test_a_full_disk_is_an_error_that_names_the_file(tmp_path, name, format):
    path = tmp_path / name
    write_dataset(MAP, path, format=format, crs="EPSG:32612")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(OSError, match=f"cannot write .*{name}: File too large"), room_for(1500):
        write_dataset(MAP + 1, path, format=format, crs="EPSG:32612")
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize(("stop", "status"), [("SIGTERM", -signal.SIGTERM), ("SIGINT", 130)])
def test_a_stopped_write_leaves_no_scratch_file(tmp_path, stop, status):
    (tmp_path / "f.csv").write_text("old")
    script = f"""
import signal
from krigax.cli.interrupts import exit_on_interrupt
from krigax.io.atomic import atomic_write
signal.signal(signal.SIGINT, signal.default_int_handler)
exit_on_interrupt()
class Collected:
    def __del__(self):  # where an exception would be swallowed
        signal.raise_signal(signal.{stop})
with atomic_write("f.csv") as scratch:
    scratch.write_text("half")
    Collected()
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == status
    assert os.listdir(tmp_path) == ["f.csv"] and (tmp_path / "f.csv").read_text() == "old"


def test_a_second_run_on_a_store_is_refused_until_the_first_is_killed(tmp_path):
    path = tmp_path / "map.zarr"
    kx.krige_to_zarr(*LINE, path=path, tile=4)
    (path / "status" / "c" / "1").unlink()
    script = "import fcntl, sys; f = open(sys.argv[1]); fcntl.flock(f, fcntl.LOCK_EX); print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", script, path / "x" / "zarr.json"], **pipes) as first:
        first.stdout.readline()
        with pytest.raises(ValueError, match="another run is writing"):
            kx.krige_to_zarr(*LINE, path=path)
        first.kill()
    np.testing.assert_allclose(kx.krige_to_zarr(*LINE, path=path).estimate, np.linspace(1, 3, 11))


def test_a_run_holds_its_store_while_it_writes(tmp_path, monkeypatch):
    write, written = Checkpoint.write, []

    def write_beside_a_rival(store, tile, layers):
        with pytest.raises(ValueError, match="another run is writing"), store.locked():
            pass
        write(store, tile, layers)
        written.append(tile)

    monkeypatch.setattr(Checkpoint, "write", write_beside_a_rival)
    assert kx.krige_to_zarr(*LINE, path=tmp_path / "map.zarr", tile=4).attrs["complete"] == 1
    assert len(written) == 3


def test_of_two_runs_that_begin_at_once_one_makes_the_store(tmp_path):
    path = shutil.copytree(ROOT / "tests/cluster/checkpoint_version_1.zarr", tmp_path / "map.zarr")
    before = read_record(path)
    with pytest.raises(ValueError, match="another run is writing"):
        Checkpoint(path, Tiling.of(kx.Grid(MAP.x, MAP.y), 8, 1), ["estimate"], {}, 1).create(MAP, None)
    assert read_record(path) == before and os.listdir(tmp_path) == ["map.zarr"]


def test_a_store_converts_to_netcdf(tmp_path):
    kx.krige_to_zarr(*LINE, path=tmp_path / "map.zarr", tile=4, crs="EPSG:32612")
    xr.open_zarr(tmp_path / "map.zarr").to_netcdf(tmp_path / "map.nc")
    with xr.open_dataset(tmp_path / "map.nc") as converted:
        np.testing.assert_allclose(converted.estimate, np.linspace(1, 3, 11))
        assert converted.estimate.long_name == "kriging estimate of value"


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", ["f.png", "f.xlsx", "f.gpkg", "f.geojson"])
def test_a_full_disk_under_another_package_s_writer(tmp_path, name):
    path = tmp_path / name
    path.write_text("old")
    with room_for(1000), pytest.raises(OSError, match=f"cannot write .*{name}"):
        save_figure(Figure(), path) if name == "f.png" else write_dataset(MAP, path, crs=4326)
    gc.collect()
    assert path.read_text() == "old" and os.listdir(tmp_path) == [name]
