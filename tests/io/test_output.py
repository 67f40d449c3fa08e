"""Every format read back by GDAL, xarray or pandas, on a grid that would show a flip or a shift."""

import csv
import sys

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from krigax import Grid, KrigaxWarning
from krigax.io.atomic import atomic_write
from krigax.io.output.dataset import write_dataset
from krigax.io.output.formats import check_output
from krigax.io.output.tables import write_table
from krigax.io.rasters.formats import read_raster
from krigax.io.tables.points import read_points

X, Y = 500_005 + 10.0 * np.arange(4), 5_400_010 + 20.0 * np.arange(3)
ESTIMATE = np.array([[1, 2, 3, np.nan], [5, -9999, 7, 8], [9, 10, 11, 12]]) + np.array([1 / 3, 0, 0, 0])
FLAGS = {"flag_masks": np.array([1, 128], "uint8"), "flag_meanings": "one other"}
LAYERS = {"estimate": ESTIMATE, "variance": ESTIMATE**2, "status": np.isnan(ESTIMATE).astype("uint8") * 128}


@pytest.fixture
def gridded():
    variables = {
        name: (("y", "x"), layer, FLAGS if name == "status" else {}) for name, layer in LAYERS.items()
    }
    return xr.Dataset(variables, {"x": X, "y": Y}, {"model": "spherical(7, 300)", "geographic": 0})


def assert_gdal_sees(path, layer, band=1):
    with rasterio.open(path) as file:
        assert_allclose(file.read(band, masked=True).astype(float).filled(np.nan), layer[::-1], rtol=1e-6)
        assert_allclose(file.bounds, [500_000, 5_400_000, 500_040, 5_400_060], rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "format", "driver"),
    [
        ("map.asc", None, "AAIGrid"),
        ("map.grd", None, "GS7BG"),
        ("map.grd", "surfer6", "GSBG"),
        ("map.grd", "surfer-ascii", "GSAG"),
    ],
)
def test_single_layer_formats_write_siblings(tmp_path, gridded, name, format, driver):
    paths = write_dataset(gridded, tmp_path / name, format=format, crs="EPSG:32633")
    assert [path.stem for path in paths] == ["map", "map_variance", "map_status"] * 2
    assert sorted(tmp_path.iterdir()) == sorted(paths)
    for path, layer in zip(paths, LAYERS.values(), strict=False):
        assert_gdal_sees(path, layer)
    with rasterio.open(paths[0]) as file:
        assert file.driver == driver
    again = read_raster(paths[0])
    assert_allclose(again.values, ESTIMATE, rtol=1e-7 if format == "surfer6" else 0)
    assert_allclose(again.grid.axes[1], Y, rtol=1e-15)
    assert rasterio.CRS.from_wkt(again.crs).to_epsg() == 32633


def test_geotiff(tmp_path, gridded):
    (path,) = write_dataset(gridded.isel(y=slice(None, None, -1)), tmp_path / "map.TIF", crs=32633)
    for band, layer in enumerate(LAYERS.values(), 1):
        assert_gdal_sees(path, layer, band)
    with rasterio.open(path) as file:
        assert (file.descriptions, file.crs.to_epsg()) == (tuple(LAYERS), 32633)
        assert (file.tags()["model"], file.tags()["krigax_format_version"]) == ("spherical(7, 300)", "1")


def test_a_geotiff_with_no_system_warns(tmp_path, gridded):
    with pytest.warns(KrigaxWarning, match="no coordinate system"):
        write_dataset(gridded, tmp_path / "map.tif")


def test_a_workbook_holds_numbers_gaps_and_no_formula(tmp_path):
    frame = pd.DataFrame({"=name": ["=1+1", "a\x07b"], "v": [0.25, np.nan]})
    again = pd.read_excel(write_table(frame, tmp_path / "t.xlsx"))
    pd.testing.assert_frame_equal(again, frame.replace("a\x07b", "a b"))


def test_netcdf(tmp_path, gridded):
    before = gridded.copy(deep=True)
    (path,) = write_dataset(gridded, tmp_path / "map.nc", crs=32633)
    xr.testing.assert_identical(gridded, before)
    with xr.open_dataset(path) as again:
        xr.testing.assert_equal(again.drop_vars("crs"), gridded)
        assert again.status.flag_masks.tolist() == [1, 128]
        assert again.status.flag_masks.dtype.itemsize == again.status.dtype.itemsize
        assert (again.model, again.Conventions) == ("spherical(7, 300)", "CF-1.8")
    assert_gdal_sees(f"netcdf:{path}:estimate", ESTIMATE)
    with rasterio.open(f"netcdf:{path}:estimate") as file:
        assert file.crs.to_epsg() == 32633


def test_core_formats_need_no_extra_for_degrees(tmp_path, gridded, monkeypatch):
    degrees = gridded.assign_coords(x=[1, 2, 3, 4], y=[50, 51, 52]).assign_attrs(geographic=1)
    with monkeypatch.context() as patch:
        for package in ("pyproj", "rasterio"):
            patch.setitem(sys.modules, package, None)
        write_dataset(degrees, tmp_path / "map.nc")
        write_dataset(degrees, tmp_path / "map.asc")
        assert read_raster(tmp_path / "map.asc").sample([[2, 50]], "EPSG:4326") == 2
        with pytest.raises(ImportError, match=r"\[gis\]"):
            check_output(tmp_path / "map.tif")
    for name in (f"netcdf:{tmp_path}/map.nc:estimate", tmp_path / "map.asc"):
        with rasterio.open(name) as file:
            assert file.crs.is_geographic


def test_csv_and_gslib(tmp_path, gridded):
    expected = gridded.to_dataframe(["y", "x"]).reset_index()[["x", "y", *LAYERS]]
    shuffled = gridded[["status", "variance", "estimate"]]
    (path,) = write_dataset(shuffled, tmp_path / "map.csv")
    pd.testing.assert_frame_equal(pd.read_csv(path), expected, check_dtype=False)
    (path,) = write_dataset(shuffled, tmp_path / "map.gslib")
    assert_array_equal(np.loadtxt(path, skiprows=7), expected.fillna(-999))
    title, definition, *_ = path.read_text().splitlines()
    assert "spherical(7, 300)" in title
    assert definition == "5 4 3 1 500005.0 5400010.0 0.5 10.0 20.0 1.0 1"
    assert len(read_points(path, value="variance", nodata=-999).values) == 11


def test_scattered_points_with_several_fields(tmp_path):
    coords = {axis: ("point", [i, i + 0.5]) for i, axis in enumerate("xyz")} | {"field": ["Zn", "a/b"]}
    dataset = xr.Dataset(
        {"estimate": (("point", "field"), [[1, 2], [3, 4]]), "variance": ("point", [5, 6])}, coords
    )
    frame = pd.read_csv(write_dataset(dataset, tmp_path / "at.csv")[0])
    assert list(frame) == ["x", "y", "z", "estimate_Zn", "estimate_a_b", "variance"]
    assert frame.iloc[1].tolist() == [0.5, 1.5, 2.5, 3, 4, 6]
    with xr.open_dataset(write_dataset(dataset, tmp_path / "at.nc")[0]) as again:
        xr.testing.assert_equal(again.transpose("point", ...), dataset)
    with pytest.raises(ValueError, match="evenly spaced 2-D grid"):
        write_dataset(dataset, tmp_path / "at.tif")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("map.png", {}, r"cannot tell the format.*--format"),
        ("map.grd", {"format": "surfer"}, "must be one of"),
        ("none/map.csv", {}, "does not exist"),
        ("map_variance.asc", {}, "would replace the input"),
        ("map.asc", {}, "would replace the input"),
        ("link.csv", {}, "would replace the input"),
        ("wells.grd", {}, r"would replace the input .*wells.prj"),
        ("new.asc", {"targets": Grid([0, 1, 3], [0, 1])}, "evenly spaced"),
        ("new.grd", {"targets": Grid([0, 1], [0]), "format": "surfer6"}, "nodes a side"),
    ],
)
def test_outputs_are_refused_beforehand(tmp_path, write, name, options, message):
    inputs = [write("old", "map_variance.asc"), write("old", "wells.shp")]
    write("old", "wells.prj")
    (tmp_path / "link.csv").symlink_to(inputs[0])
    with pytest.raises(ValueError, match=message):
        check_output(tmp_path / name, inputs, **options)


def test_a_refused_sibling_leaves_every_file_as_it_was(tmp_path, write, gridded):
    old, source = write("old", "map.asc"), write("old", "map_status.asc")
    with pytest.raises(ValueError, match="would replace the input"):
        write_dataset(gridded, old, inputs=[source])
    assert {path.read_text() for path in tmp_path.iterdir()} == {"old"}


def test_an_older_prj_is_pointed_out(tmp_path, write, gridded):
    write("old", "map.prj")
    with pytest.warns(KrigaxWarning, match="map.prj"):
        write_dataset(gridded, tmp_path / "map.asc")


def test_an_interrupted_write_leaves_the_old_file_whole(tmp_path, write):
    path = write("old")
    path.chmod(0o640)
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
    with atomic_write(path) as scratch:
        scratch.write_text("new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o640)


def test_text_cannot_become_a_formula(tmp_path):
    frame = pd.DataFrame({"=name": ["=1+1", "@a", "-b", "-3", "c\r=d"], "v": [-1.5] * 5})
    with write_table(frame, tmp_path / "table.csv").open(newline="") as file:
        first, second = zip(*csv.reader(file), strict=True)
    assert first == ("'=name", "'=1+1", "'@a", "'-b", "-3", "c =d")
    assert (second[1], frame.iloc[0, 0]) == ("-1.5", "=1+1")
