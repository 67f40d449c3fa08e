"""GeoDataFrames and xarray grids give the answer of plain arrays, and get it back as they are laid out."""

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from support import survey

import krigax as kx

LOCAL, Z = survey("maricopa_moisture", "moisture")
ORIGIN = np.array([400_000, 3_660_000])
X, AT = LOCAL + ORIGIN, ORIGIN + np.array([[400.0, 100], [803, 151], [1210, 260]])
MODEL = kx.Nugget(0.5) + kx.Spherical(7, 300)
GRID = kx.Grid(ORIGIN[0] + np.arange(0.0, 1500, 300), ORIGIN[1] + np.arange(10.0, 300, 100))


def points(coords, **more):
    return gpd.GeoDataFrame(geometry=shapely.points(coords), crs=32612, **more)


def test_targets_in_another_system_come_back_in_it():
    targets = points(AT, index=list("abc")).to_crs(4326)
    result = kx.krige(points(X), Z, targets, MODEL)
    np.testing.assert_allclose(result.estimate, kx.krige(X, Z, AT, MODEL).estimate, atol=1e-7)
    table = result.to_geopandas()
    assert table.crs == targets.crs and table.geom_equals_exact(targets, 1e-12).all()
    assert table.estimate["b"] == result.estimate[1]


def test_a_system_in_degrees_means_great_circles():
    data, targets, model = points(X).to_crs(4326), points(AT).to_crs(4326), kx.Spherical(7, 0.3)
    expected = kx.krige(
        data.get_coordinates().values, Z, targets.get_coordinates().values, model, geographic=True
    )
    np.testing.assert_array_equal(kx.krige(data.geometry, Z, targets, model).estimate, expected.estimate)
    assert kx.cross_validate(data, Z, model).to_geopandas().crs == "EPSG:4326"
    with pytest.raises(ValueError, match="which is projected"):
        kx.krige(points(X), Z, AT, model, geographic=True)


def test_polygons_mask_and_lines_divide(tmp_path):
    def shifted(shape):
        return gpd.GeoSeries([shape], crs=32612).translate(*ORIGIN).to_crs(3857)

    fault, area = np.array([[700, -100], [720, 400]]), shapely.box(-10, 0, 1000, 150)
    result = kx.krige(
        points(X), Z, GRID, MODEL, mask=shifted(area), barriers=shifted(shapely.LineString(fault))
    )
    mask = shapely.contains_xy(area, *(GRID.points() - ORIGIN).T)
    np.testing.assert_allclose(
        result.estimate, kx.krige(X, Z, GRID, MODEL, mask=mask, barriers=[fault + ORIGIN]).estimate
    )
    assert "32612" in xr.load_dataset(result.save(tmp_path / "map.nc")[0]).crs.attrs["crs_wkt"]


def test_a_layer_of_boundaries():
    river = ORIGIN + np.array([[-50, 0], [-50, 300]])
    layer = gpd.GeoDataFrame({"head": [15.0]}, geometry=[shapely.LineString(river)], crs=32612)
    expected = kx.krige(X, Z, AT, MODEL, boundaries=[kx.FixedHead(river, 15)])
    np.testing.assert_allclose(
        kx.krige(points(X), Z, AT, MODEL, boundaries=layer).estimate, expected.estimate
    )


def test_a_result_lines_up_with_an_xarray_grid():
    slope = GRID.points()[:, 1].reshape(GRID.shape) - ORIGIN[1]
    layer = (
        xr.DataArray(slope, {"northing": GRID.y, "easting": GRID.x}).isel(northing=slice(None, None, -1)).T
    )
    template = layer.expand_dims(band=[1])
    result = kx.krige(
        X, Z, template, MODEL, covariates=LOCAL[:, 1], target_covariates=layer.values, mask=layer > 50
    )
    plain = kx.krige(X, Z, GRID, MODEL, covariates=LOCAL[:, 1], target_covariates=slope, mask=slope > 50)
    np.testing.assert_allclose(result.estimate, plain.estimate[::-1].T)
    xr.testing.assert_allclose(result.to_xarray().estimate, layer.copy(data=result.estimate))
    np.testing.assert_allclose(result.to_frame().estimate, plain.to_frame().estimate)
    drawn = kx.simulate(X, Z, template, MODEL, size=2)
    np.testing.assert_array_equal(drawn.to_xarray().realizations, drawn.realizations)


def test_a_grid_in_another_system_is_kriged_where_its_nodes_are():
    lon, lat = np.array([-112.07, -112.065]), np.array([33.076, 33.075, 33.074])
    stated = ((), 0, {"crs_wkt": pyproj.CRS(4326).to_wkt()})
    result = kx.krige(points(X), Z, xr.Dataset(coords={"lat": lat, "lon": lon, "spatial_ref": stated}), MODEL)
    nodes = np.stack(
        pyproj.Transformer.from_crs(4326, 32612, always_xy=True).transform(*np.meshgrid(lon, lat)), -1
    )
    np.testing.assert_allclose(result.estimate.ravel(), kx.krige(X, Z, nodes.reshape(-1, 2), MODEL).estimate)
    assert result.crs == "EPSG:4326" and "spatial_ref" in result.to_xarray().coords


def test_polygons_are_no_targets():
    with pytest.raises(ValueError, match="krige_polygons"):
        kx.krige(X, Z, points(AT).buffer(10), MODEL)


@pytest.mark.slow
def test_every_other_call_takes_them_too():
    data = points(X)
    np.testing.assert_array_equal(kx.variogram(data, Z).gamma, kx.variogram(X, Z).gamma)
    assert kx.variogram(data.to_crs(4326), Z).distance.max() < 1
    assert kx.log_likelihood(data, Z, MODEL) == kx.log_likelihood(X, Z, MODEL)
    assert repr(kx.Grid.covering(data, 50)) == repr(kx.Grid.covering(X, 50))
    plans = (kx.design_sampling(*own, MODEL, 2) for own in ((data, points(AT).to_crs(4326)), (X, AT)))
    np.testing.assert_array_equal(*(plan.sites for plan in plans))
    assert kx.NoFlow(shapely.LineString(AT)).vertices.tolist() == AT.tolist()
    with pytest.raises(ValueError, match="transform_values"):
        kx.fit(data, Z, MODEL, transform="sqrt")
