"""xarray objects by the CF conventions. Each made-up station measures its own longitude."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import krigax as kx

STATIONS = np.random.default_rng(0).uniform([5, 45], [15, 52], (24, 2))
MODEL = kx.Spherical(9, 1000)
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
LAEA = {key: value for key, value in pyproj.CRS(3035).to_cf().items() if key != "crs_wkt"}


def krige(targets, **options):
    return kx.krige(STATIONS, STATIONS[:, 0], targets, MODEL, geographic=True, **options)


@pytest.mark.parametrize(
    ("mapping", "x", "y", "unit"),
    [
        (LAEA, np.linspace(4.1e6, 4.5e6, 4), np.linspace(2.6e6, 3e6, 3), "m"),
        (LAEA, np.linspace(4100, 4500, 4), np.linspace(2600, 3000, 3), "km"),
        (ROTATED, np.linspace(-7, -4, 4), np.linspace(-4, 0, 3), "degrees"),
    ],
)
def test_a_grid_mapping_by_its_parameters(mapping, x, y, unit):
    layer = ("y", "x"), np.ones((3, 4), bool), {"grid_mapping": "map"}
    axes = {"x": ("x", x, {"units": unit}), "y": ("y", y, {"units": unit})}
    grid = xr.Dataset({"land": layer, "map": ((), 0, mapping)}, axes)
    nodes = kx.Grid(x, y).points() * (1000 if unit == "km" else 1)
    lonlat = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(mapping), 4326, always_xy=True).transform(
        *nodes.T
    )
    result = krige(grid, mask=grid.land)
    assert_allclose(result.estimate.ravel(), krige(np.transpose(lonlat)).estimate)
    assert_allclose(result.to_xarray().x, x)
    with pytest.warns(kx.KrigaxWarning, match="lacks its grid mapping"):
        krige(grid.land.assign_coords(x=np.arange(4.0), y=np.arange(3.0)))


@pytest.mark.parametrize(("dims", "labelled"), [(("y", "x"), True), (("south_north", "west_east"), False)])
def test_a_curvilinear_grid(dims, labelled, tmp_path):
    column, row = np.meshgrid(np.arange(4), np.arange(3))
    lon, lat = 7 + 1.8 * column + 0.4 * row, 46 + 2 * row + 0.2 * column
    places = {"XLONG": (dims, lon, {"units": "degree_east"}), "XLAT": (dims, lat, {"units": "degree_north"})}
    grid = xr.Dataset({"land": (dims, column < 3)}, places)
    grid = grid.assign_coords(x=np.arange(4), y=np.arange(3)) if labelled else grid
    result, plain = krige(grid, mask=grid.land.T), krige(np.c_[lon.ravel(), lat.ravel()]).estimate
    assert_allclose(result.estimate, np.where(column < 3, plain.reshape(3, 4), np.nan))
    xr.testing.assert_identical(result.to_xarray().status.XLONG, grid.XLONG)
    assert_allclose(pd.read_csv(*result.save(tmp_path / "map.csv")).x, lon.ravel())


def test_packed_values_and_covariates(rng):
    def packed(numbers, *layout):
        counts = np.where(np.isnan(numbers), -32767, np.round((numbers - 100) / 0.1)).astype("int16")
        return xr.DataArray(
            counts, *layout, attrs={"scale_factor": 0.1, "add_offset": 100.0, "_FillValue": -32767}
        )

    axes, heights = {"y": [46.0, 48, 50], "x": [6.0, 8, 10, 12]}, rng.uniform(100, 200, 24).round()
    dem = np.append(np.nan, rng.uniform(100, 200, 11).round()).reshape(3, 4)
    for layer in (packed(dem, axes), xr.Dataset({"h": packed(dem, axes)})):
        with pytest.warns(kx.KrigaxWarning, match="1 of 12 targets lack a covariate"):
            result = kx.krige(
                STATIONS,
                packed(heights + 5),
                kx.Grid(**axes),
                MODEL,
                covariates=heights,
                target_covariates=layer,
            )
        assert_allclose(result.estimate, dem + 5, rtol=1e-6)


@pytest.mark.parametrize(("dims", "times"), [(("time", "station"), 24), (("k", "well"), 24), (("a", "b"), 3)])
def test_values_with_the_sites_second(rng, dims, times):
    series = rng.normal(size=(times, 24))
    site = kx.condition(STATIONS, xr.DataArray(series, dims=dims), MODEL)
    assert_allclose(site.predict(STATIONS).estimate, series.T, atol=1e-9)
    samples = [
        kx.variogram(STATIONS, values).to_frame() for values in (xr.DataArray(series, dims=dims), series.T)
    ]
    pd.testing.assert_frame_equal(*samples)
