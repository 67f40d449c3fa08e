"""Means and totals over polygons, against gstat and against simulation."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from support import case, survey

import krigax as kx

X, Z = survey("maricopa_moisture", "moisture")
MODEL = kx.Nugget(0.5) + kx.Spherical(7, 300)
SHAPES = [
    shapely.Polygon([(100, 40), (500, 60), (450, 250), (120, 200)]),
    shapely.box(700, 0, 1300, 300) - shapely.box(900, 100, 1100, 200),
    shapely.Polygon([(600, 100), (640, 100), (620, 130)]),
]


@pytest.mark.parametrize("drift", [0, 1])
def test_gstat(drift):
    """gstat had 20,000 points for each polygon."""
    answers, result = (
        case("gstat_polygons").query("drift == @drift"),
        kx.krige_polygons(X, Z, SHAPES, MODEL, drift=drift),
    )
    assert (abs(result.mean - answers.estimate) < 0.03 * result.mean_se).all()
    np.testing.assert_allclose(result.mean_se, answers.variance**0.5, rtol=0.02)
    np.testing.assert_allclose(result.total_se, result.mean_se * shapely.area(SHAPES), rtol=1e-12)


@pytest.mark.slow
def test_a_skewed_total_agrees_with_simulation():
    model, values = kx.Spherical(0.5, 300), np.exp(Z / 4)
    result = kx.krige_polygons(X, values, [shapely.box(200, 50, 400, 250)], model, transform="sqrt")
    grid = kx.Grid(np.arange(205, 400, 10), np.arange(55, 250, 10))
    totals = kx.simulate(X, values, grid, model, transform="sqrt", size=2000).total()
    assert result.total[0] == pytest.approx(totals.mean(), abs=0.1 * totals.std())
    assert result.total_se[0] == pytest.approx(totals.std(), rel=0.06)


def test_a_file_in_another_system_keeps_its_names_and_parts(tmp_path):
    origin = np.array([400_000, 3_660_000])
    shapes = shapely.transform([SHAPES[0] | SHAPES[2], SHAPES[1]], lambda points: points + origin)
    fields = gpd.GeoDataFrame({"name": ["=north", "south"]}, geometry=shapes, crs=32612)
    fields.to_crs(4326).to_file(tmp_path / "fields.geojson")
    result = kx.krige_polygons(X + origin, Z, tmp_path / "fields.geojson", MODEL, crs=32612)
    apart = kx.krige_polygons(X, Z, SHAPES, MODEL)
    np.testing.assert_allclose(result.total, [apart.total[[0, 2]].sum(), apart.total[1]], rtol=1e-3)
    result.save(tmp_path / "means.csv")
    assert result.names == ("=north", "south") and "'=north" in (tmp_path / "means.csv").read_text()
    with pytest.raises(ValueError, match="far beside the data"):
        kx.krige_polygons(X + origin, Z, tmp_path / "fields.geojson", MODEL)


@pytest.mark.slow
def test_an_area_on_the_sphere_across_the_date_line():
    lonlat = np.column_stack([(X[:, 0] / 100 + 353) % 360 - 180, X[:, 1] / 100])
    box = [[179, 0], [-178, 0], [-178, 2], [179, 2]]
    result = kx.krige_polygons(lonlat, Z, [box], MODEL, geographic=True)
    assert result.area[0] == pytest.approx(6371.0088**2 * np.radians(3) * np.sin(np.radians(2)))
    flat = kx.krige_polygons(X * 1.11195, Z, [shapely.box(667.17, 0, 1000.755, 222.39)], MODEL)
    assert result.mean == pytest.approx(flat.mean, abs=0.02)


@pytest.mark.parametrize(
    ("polygons", "options", "message"),
    [
        ([], {}, "no polygons"),
        ([[[0, 0], [1, 1], [2, 2]]], {}, "has no area"),
        ([shapely.Point(0, 0)], {}, "not a polygon"),
        (SHAPES, {"block": 10}, "does not combine with block="),
        (SHAPES, {"covariates": Z, "target_covariates": Z}, "must be a function"),
    ],
)
def test_refusals(polygons, options, message):
    with pytest.raises(ValueError, match=message):
        kx.krige_polygons(X, Z, polygons, MODEL, **options)
