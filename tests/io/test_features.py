"""Points and contours for a GIS, read back by GDAL."""

import json

import numpy as np
import pyogrio
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import krigax as kx
from krigax.io.crs import reproject
from krigax.io.output.contours import write_contours
from krigax.io.output.dataset import write_dataset

UTM = "EPSG:32633"
ENDINGS = pytest.mark.parametrize("ending", ["geojson", "gpkg"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(path):
    about, _, shapes, columns = pyogrio.raw.read(path)
    return shapely.from_wkb(shapes), dict(zip(about["fields"], columns, strict=True)), about["crs"]


def points(**more):
    layers = {"estimate": ("point", [0.1 + 0.2, np.nan]), "status": ("point", np.uint8([0, 2]))}
    places = {"x": [500_000, 500_010.5], "y": [5e6, 5e6], "name": ['a "well"', "=B"]} | more
    return xr.Dataset(layers, {name: ("point", own) for name, own in places.items()})


def cone():
    x, y = np.linspace(-5, 5, 101), np.linspace(4, -4, 81)
    return xr.Dataset({"estimate": (("y", "x"), np.hypot(x - 1, y[:, None]))}, {"x": x, "y": y})


@ENDINGS
def test_points_keep_their_places_values_and_system(ending):
    shapes, columns, crs = read(*write_dataset(points(z=[1.0, 2.0]), f"p.{ending}", crs=UTM))
    assert crs == UTM
    assert shapely.get_coordinates(shapes, include_z=True).tolist() == [[5e5, 5e6, 1], [500_010.5, 5e6, 2]]
    assert_array_equal(columns["estimate"], [0.1 + 0.2, np.nan])
    assert columns["status"].tolist() == [0, 2] and columns["name"].tolist() == ['a "well"', "=B"]


def test_geojson_in_a_system_with_no_code_is_in_degrees():
    own = "+proj=tmerc +lon_0=14.5 +x_0=400000 +datum=WGS84"
    (path,) = write_dataset(points(), "p.geojson", crs=own)
    assert "crs" not in json.loads(path.read_text())
    assert_allclose(reproject(shapely.get_coordinates(read(path)[0]), "EPSG:4326", own)[0], [5e5, 5e6])


@ENDINGS
def test_the_contours_of_a_cone_are_circles(ending):
    shapes, columns, crs = read(write_contours(cone(), f"c.{ending}", "estimate", [2, 3.5], UTM))
    assert crs == UTM and columns["level"].tolist() == [2, 3.5] and shapely.is_closed(shapes).all()
    assert_allclose(shapely.length(shapes), 2 * np.pi * columns["level"], rtol=1e-3)
    assert_allclose(shapely.get_coordinates(shapely.centroid(shapes)), [[1, 0]] * 2, atol=1e-6)


def test_contours_stop_at_gaps_and_tell_fields_apart():
    half = cone().where(lambda own: own.x > 1)
    both = xr.concat([half, 2 * half], "field").assign_coords(field=["a", "b"])
    shapes, columns, _ = read(write_contours(both, "c.gpkg", levels=5, crs=UTM))
    assert shapely.get_coordinates(shapes)[:, 0].min() > 1
    assert set(columns["layer"]) == {"estimate_a", "estimate_b"} and not (columns["level"] % 2).any()


@ENDINGS
def test_what_a_gis_could_not_use_is_said(ending):
    with pytest.warns(kx.KrigaxWarning, match="no level crosses"):
        assert not len(read(write_contours(cone(), f"c.{ending}", levels=99.0, crs=UTM))[0])
    with pytest.warns(kx.KrigaxWarning, match="no coordinate system"):
        assert len(read(*write_dataset(cone().isel(x=[0, 1]), f"p.{ending}"))[0]) == 2 * 81
    with pytest.raises(ValueError, match="2-D grid"):
        write_contours(points(), f"c.{ending}")
    with pytest.raises(ValueError, match="an x and a y"):
        write_dataset(points().drop_vars("y"), f"p.{ending}")
