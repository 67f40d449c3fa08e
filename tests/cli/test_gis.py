"""Polygons, attributes, layers and totals, from a GIS's files and back. Made-up data."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import krigax as kx
from krigax.problem.polygons import read_outlines

MODEL = "--model 'nugget(0.1) + spherical(1, 50)'"
SITES = pd.DataFrame(np.random.default_rng(0).uniform(0, 40, (24, 2)), columns=["x", "y"])


@pytest.fixture(autouse=True)
def points(folder):
    SITES.assign(v=SITES.x / 10).to_csv("p.csv", index=False)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["gpkg", "geojson"])
def test_polygons_come_out_with_their_shapes_and_attributes(run, ending):
    shapes = [
        shapely.box(0, 0, 20, 40) - shapely.box(5, 5, 9, 9),
        shapely.box(20, 0, 29, 9) | shapely.box(31, 0, 40, 9),
    ]
    attributes = {
        "parcel_no": ["0071-A", "=B"],
        "AREA": [1.5, 2.5],
        "trees": pd.array([3, None]),
        "sown": pd.to_datetime(["2024-03-01", "2024-04-02"]),
        "Größe": ["groß", None],
    }
    gpd.GeoDataFrame(attributes, geometry=shapes, crs=32633).to_file("farm.gpkg", layer="parcels")
    gpd.GeoDataFrame(geometry=gpd.points_from_xy([1], [1]), crs=32633).to_file("farm.gpkg", layer="gates")
    run(f"polygons p.csv farm.gpkg --crs EPSG:32633 {MODEL} --layers area,mean -o out.{ending}")
    found, given = gpd.read_file(f"out.{ending}"), gpd.read_file("farm.gpkg", layer="parcels")
    assert "mean" in found and "total" not in found
    assert found.crs == given.crs and found.geom_equals(given).all()
    assert found["name"].tolist() == attributes["parcel_no"] and found["area"].tolist() == [784, 162]
    pd.testing.assert_frame_equal(
        found.rename(columns={"input_AREA": "AREA"})[list(attributes)], given[list(attributes)]
    )


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y\nw,0,0\nw,4,0\nw,0,4\ne,5,0\ne,9,0\ne,9,8\n",
        "id,x,y,plot\n1,0,0,w\n2,4,0,\n3,0,4,\n4,5,0,e\n5,9,0,\n6,9,8,\n",
        "field,x,y\nw,0,0\nw,4,0\nw,0,4\ne,5,0\ne,9,0\ne,9,8\n",
        'WKT,name\n"POLYGON ((0 0, 4 0, 0 4, 0 0))",w\n"POLYGON ((5 0, 9 0, 9 8, 5 0))",e\n',
    ],
)
def test_polygons_from_a_table(text):
    Path("plots.csv").write_text(text)
    polygons = read_outlines("plots.csv", None, None).placed(None, False)
    assert [(polygon.name, polygon.area) for polygon in polygons] == [("w", 8), ("e", 16)]
    assert kx.read_mask("plots.csv", [[1, 1], [4.5, 1], [8, 1]]).tolist() == [True, False, True]


def test_a_mask_is_found_among_the_layers_or_named():
    gpd.GeoDataFrame(geometry=gpd.points_from_xy([1], [1]), crs=32633).to_file("farm.gpkg", layer="samples")
    gpd.GeoDataFrame(geometry=[shapely.box(0, 0, 2, 2)], crs=32633).to_file("farm.gpkg", layer="edge")
    assert kx.read_mask("farm.gpkg", [[1, 1], [3, 3]]).tolist() == [True, False]
    gpd.GeoDataFrame(geometry=[shapely.box(2, 2, 4, 4)], crs=32633).to_file("farm.gpkg", layer="pond")
    with pytest.raises(ValueError, match=r"farm\.gpkg:edge"):
        kx.read_mask("farm.gpkg", [[1, 1]])
    assert kx.read_mask("farm.gpkg:pond", [[1, 1], [3, 3]]).tolist() == [False, True]


@pytest.mark.parametrize("crs", [3857, 3413, 4087])
def test_areas_are_those_on_the_ground(crs):
    land = gpd.GeoSeries([shapely.box(10, 50, 14, 62).segmentize(0.1)], crs=4326)
    (polygon,) = read_outlines(land.to_crs(crs), None, None).placed(f"EPSG:{crs}", False)
    assert polygon.area == pytest.approx(
        pyproj.Geod(ellps="WGS84").geometry_area_perimeter(land[0])[0], rel=1e-3
    )
    latitudes = kx.reproject(polygon.points(4096), crs, 4326)[:, 1]
    assert np.sin(np.radians(latitudes)).mean() == pytest.approx(
        np.sin(np.radians([50, 62])).mean(), abs=3e-4
    )


@pytest.mark.slow
def test_totals_are_over_the_ground_and_say_what_they_leave_out(run):
    SITES.assign(y=SITES.y + 8_399_738, v=10 + SITES.x / 100).to_csv("p.csv", index=False)
    line = f"simulate p.csv {MODEL} --crs EPSG:3857 --size 4 --exceedance 1 --totals t.csv --grid"
    run(f"{line} 0:40:10,8399738:8399778:10")
    assert_allclose(pd.read_csv("t.csv").area_above_1, 25 * 100 / 4, rtol=0.01)
    assert "totals and areas leave out" in run(f"{line} 0:400:100,8399738:8399778:10 --radius 30").stderr


def test_a_raster_cut_to_the_outline_serves_up_to_its_edge(call_of):
    x, y = np.meshgrid(np.arange(2.5, 40, 5), np.arange(37.5, 0, -5))
    header = "ncols 8\nnrows 8\nxllcorner 0\nyllcorner 0\ncellsize 5\nNODATA_value -9999"
    np.savetxt("dem.asc", np.where(x + y < 43, 100.5 + x, -9999), header=header, comments="")
    Path("field.csv").write_text("x,y\n0,0\n43,0\n0,43\n")
    sample = call_of("krige_polygons", f"polygons p.csv field.csv {MODEL} --covariate-raster dem.asc")[1]
    edge = np.array([[21.0, 21], [41, 1], [1, 41], [39, 39]])
    assert_allclose(sample["target_covariates"](edge)[:, 0], [121.5, 141.5, 101.5, np.nan], atol=4)


@pytest.mark.parametrize("ending", ["csv", "xlsx", "gpkg", "nc"])
def test_targets_keep_every_attribute(run, ending):
    Path("at.csv").write_text("well,x,y,code,status,Höhe (m),fid\nA,1,1,007,dry,3.5,9\nB,2,2,010,,4,9\n")
    run(f"krige p.csv {MODEL} --crs EPSG:32633 --at at.csv --layers estimate,status -o o.{ending}")
    found = {
        "csv": lambda path: pd.read_csv(path, dtype={"code": str}),
        "xlsx": lambda path: pd.read_excel(path, dtype={"code": str}),
        "gpkg": gpd.read_file,
        "nc": lambda path: xr.load_dataset(path).rename(Hohe_m="Höhe (m)").to_dataframe(),
    }[ending](f"o.{ending}")
    assert found[["well", "code", "input_status", "Höhe (m)", "fid"]].iloc[0].tolist() == [
        "A",
        "007",
        "dry",
        3.5,
        9,
    ]
    assert "variance" not in found and found["status"].tolist() == [0, 0]


@pytest.mark.parametrize("ending", ["csv", "gpkg", "nc"])
def test_a_frame_of_targets_keeps_its_columns_in_a_file(ending):
    columns = {
        "well": ["A", None],
        "kind": pd.Categorical(["p", "q"]),
        "day": pd.to_datetime(["2024-01-02"] * 2),
    }
    wells = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy([1, 2], [1, 2]), crs=32633)
    (path,) = kx.krige(SITES, SITES.x, wells, kx.Nugget(0.1) + kx.Spherical(1, 50)).save(f"o.{ending}")
    found = xr.load_dataset(path).to_dataframe() if ending == "nc" else gpd.read_file(path)
    assert (found.well[0], found.kind[1], str(found.day[0])[:10]) == ("A", "q", "2024-01-02")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("krige p.csv --layers mean -o o.nc", "not a layer of this map"),
        ("krige days.csv --by date --cell 0.05 -o o.xlsx", "rows, past the limit"),
        ("simulate p.csv --size 2000 -o o.gpkg", "columns, past the limit"),
        ("simulate p.csv --summary --layers realizations -o o.nc", "not a layer of this map"),
        ("polygons p.csv p.csv -o o.shp", "end its name in"),
        ("krige p.csv --at p.csv -o o.vtr", "write .vtk"),
    ],
)
def test_outputs_are_refused_before_the_work(run, stand_in, line, message):
    pd.concat(SITES.assign(date=f"2024-05-0{day}", v=SITES.x) for day in (1, 2)).to_csv(
        "days.csv", index=False
    )
    for name in ("krige", "simulate", "krige_polygons"):
        stand_in(name, lambda *_, **__: pytest.fail("the work was begun"))
    assert message in run(line, 2).stderr


@pytest.mark.slow
def test_each_group_has_its_own_status(run):
    days = [
        SITES.assign(date="2024-05-01", v=SITES.x),
        pd.DataFrame({"x": [400], "y": 0, "date": "2024-05-02", "v": 1}),
    ]
    pd.concat(days).to_csv("days.csv", index=False)
    for verb in ("krige", "simulate --size 4"):
        run(f"{verb} days.csv --by date {MODEL} --radius 30 --grid 0:40:10,1:41:10 -o o.csv")
        assert pd.read_csv("o.csv").groupby("date").status.agg(set).tolist() == [
            {0},
            {int(kx.Status.NO_DATA)},
        ]


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", [None, 8])
def test_a_sparse_field_keeps_its_flags_to_itself(neighbors):
    sites = np.vstack([SITES, np.c_[np.arange(12.0), np.full(12, 50)]])
    on_line = np.arange(36) >= 24
    values = np.c_[np.where(on_line, np.nan, sites[:, 0]), np.where(on_line, sites[:, 0], np.nan)]
    with pytest.warns(kx.KrigaxWarning, match="DRIFT_REDUCED"):
        result = kx.krige(sites, values, [[20, 20]], kx.Spherical(1, 50), drift=1, neighbors=neighbors)
    assert result.field_status.tolist() == [[0, kx.Status.DRIFT_REDUCED]]


def test_dates_meet_serial_days_under_any_name(call_of):
    Path("gauge.csv").write_text("t,level\n45292,1\n45302,2\n")
    Path("at.csv").write_text("t\n2024-01-03\n2024-01-08\n")
    targets = call_of("krige", f"krige gauge.csv --x t --y 0 {MODEL} --at at.csv -o o.csv")[0][2]
    assert targets.ravel().tolist() == [45294, 45299]


@pytest.mark.slow
def test_words_as_values_are_mapped_as_classes(run):
    soils = np.where(SITES.x < 20, "sand", "clay")
    SITES.assign(soil=soils, code=np.where(SITES.x < 20, 11, 41)).to_csv("p.csv", index=False)
    run(f"krige p.csv --value soil {MODEL} --at p.csv -o o.csv")
    assert_allclose(pd.read_csv("o.csv").class_1, soils == "sand")
    for flags, column in (("soil", "soil"), ("code --classes", "code")):
        run(f"simulate p.csv --value {flags} {MODEL} --at p.csv --size 2 -o o.csv --totals t.csv")
        assert (found := pd.read_csv("o.csv")).realizations_1.tolist() == found[column].tolist()
    survey = kx.read_survey("p.csv", "soil", at="p.csv")
    survey.save(survey.simulate(kx.Nugget(0.1) + kx.Spherical(1, 50), size=2), "o.csv")
    assert pd.read_csv("o.csv").realizations_0.tolist() == soils.tolist()
    assert pd.read_csv("t.csv").points_of_11.tolist() == [(soils == "sand").sum()] * 2
    assert (
        "values that are classes"
        in run(f"krige p.csv --value soil {MODEL} --exceedance 1 -o o.csv", 2).stderr
    )
