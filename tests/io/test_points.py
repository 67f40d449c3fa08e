"""Choosing columns, telling degrees from map units, and real files."""

import json
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyogrio.raw
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from support import public

from krigax.io.tables.points import read_points

SURVEY = "site,x,y,water,clay,fold\na,0,0,1,10,p\nb,1,0,,20,q\nc,2,0,,,r\nd,3,1,4,,s\n"


def test_columns_by_name_or_number(write):
    table = read_points(write(SURVEY), 3, "X", "4")
    assert_array_equal(table.coords, [[0, 0], [1, 3]])
    assert table.names == ("water",)
    assert table.notes[0] == "Read 2 points from points.csv: x is 'y', y is 'x', the value is 'water'."
    assert "Dropped 2 rows with no 'water', the first at line 3." in table.notes


def test_further_columns_follow_the_kept_rows(write):
    table = read_points(write(SURVEY), value="water")
    assert_array_equal(table.column("CLAY"), [10, np.nan])
    assert_array_equal(table.column(["x", 4]), [[0, 1], [3, 4]])
    assert table.labels("fold").tolist() == ["p", "s"]
    assert table.rows.tolist() == [2, 5]
    with pytest.raises(ValueError, match=r"no column 'sand'.*4 water"):
        table.column("sand")


def test_several_values_keep_rows_with_any_and_no_value_keeps_all(write):
    both = read_points(write(SURVEY), value=["water", "clay"])
    assert_array_equal(both.values, [[1, 10], [np.nan, 20], [4, np.nan]])
    assert read_points(write(SURVEY), value=[]).values.shape == (4, 0)


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [
        ("x,y,z,v\n1,2,3,4\n5,6,7,8", {}, [1, 2, 3]),
        ("x,y,z,v\n1,2,3,4\n5,6,7,8", {"z": 0, "value": "v"}, [1, 2]),
        ("x,y,z,v\n1,2,3,4\n5,6,3,8", {}, [1, 2]),
        ("x,y,z\n1,2,3\n5,6,3", {"value": []}, [1, 2, 3]),
        ("1,2\n5,6", {"value": []}, [1, 2]),
        ("N,E,v\n1,2,3", {}, [2, 1]),
        ("site_lat,site_lon,v\n1,2,3", {}, [2, 1]),
        ("lat,ns,lon,ew,v\n1.5,S,2,E,3", {}, [2, -1.5]),
        ("lat_deg,lat_min,lon_deg,min,sec,side,value\n1,30,2,15,0,W,3", {}, [-2.25, 1.5]),
        ("x,v\n1,2\n5,6", {}, [1]),
        ("1,2\n5,6", {"y": 0}, [1]),
        ("1,2,3\n5,6,7", {"value": 1}, [2, 3]),
        ("lon,lat,x,y,v\n1,2,3,4,5", {}, [3, 4]),
        ("lon,lat,x,y,v\n1,2,3,4,5", {"geographic": True}, [1, 2]),
    ],
)
def test_which_columns_are_coordinates(write, text, options, first):
    assert read_points(write(text), **options).coords[0].tolist() == first


@pytest.mark.parametrize(
    "row", ["31.51,-99", "31°30′36″N,99°0'0\"W", "N 31 30.6,W 99 00", "31:30:36,-99:00", "31.51N,99W"]
)
def test_degrees_in_any_spelling(write, row):
    table = read_points(write(f"Latitude,Longitude,v\n{row},5\n30,-98,6\n"), nodata=-99)
    assert_allclose(table.coords[0], [-99, 31.51])
    assert table.geographic and table.crs == "EPSG:4326"


PACKED = "lon,lat,v\n" + "".join(f"87{i:02}12,31{i:02}4{i % 10},1\n" for i in range(20))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("lon,lat,v\n1,2,3\n2,3,4\n4,95,6", {}, "'lat' at line 4 is 95, past 90"),
        ("lon,lat,v\n40,-105,3\n41,-106,4", {}, "swap x="),
        ("lon,lat,v\n1,2,3", {"x": "lat", "y": "lon"}, "'lat' is the latitude"),
        ("31N,20E,3", {}, "column 1 is the latitude"),
        ("x,y,v\n500000,5400000,3", {"geographic": True}, "past 360"),
        ("x,y,v\n5,5,3", {"crs": "EPSG:nowhere"}, "not a known coordinate system"),
        (PACKED, {}, "DDMMSS"),
    ],
    ids=range(7),
)
def test_faulty_degrees_are_refused(write, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_points(write(text), **options)


def test_unnamed_degrees_get_a_note_and_an_option(write):
    path = write("x,y,v\n15.0,0.0,1\n15.25,0.3,2\n")
    assert "geographic=True (--geographic)" in read_points(path).notes[-1]
    assert read_points(path, geographic=True).geographic


def test_degrees_are_reprojected_to_the_stated_system(write):
    table = read_points(write("lon,lat,v\n15,0,1\n"), crs=32633)
    assert_allclose(table.coords, [[500_000, 0]], atol=1e-6)
    assert (table.geographic, table.crs) == (False, "EPSG:32633")


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    for title, value in (("May", 1.234), ("June", 7)):
        sheet = book.create_sheet(title)
        for row in (
            ["Survey"],
            [],
            ["X", "Y", "rain"],
            [1, 2, value],
            [3, "4,5", "n/a"],
            [5, "6,5", 8],
            [7, 8],
        ):
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    table = read_points(tmp_path / "book.xlsx", layer="may")
    assert_array_equal(np.c_[table.coords, table.values], [[1, 2, 1.234], [5, 6.5, 8]])
    with pytest.raises(ValueError, match=r"--layer\): May, June"):
        read_points(tmp_path / "book.xlsx")


@pytest.mark.parametrize("name", ["wells.gpkg", "wells.shp", "wells.geojson"])
def test_layers_written_by_gdal(tmp_path, name):
    shapes = shapely.to_wkb(shapely.points([[500_000, 0], [500_100, 50], [500_200, 70]]))
    columns = [np.array([1, 2, 3]), np.array([9.0, 9, 9]), np.array([2.5, np.nan, 4])]
    pyogrio.raw.write(
        tmp_path / name, shapes, columns, ["id", "x", "head"], geometry_type="Point", crs="EPSG:32633"
    )
    table = read_points(tmp_path / name)
    assert_array_equal(np.c_[table.coords, table.values], [[500_000, 0, 2.5], [500_200, 70, 4]])
    assert "32633" in table.crs and not table.geographic
    assert_allclose(read_points(tmp_path / name, crs=4326).coords[0], [15, 0], atol=1e-9)


def test_geojson_needs_no_extra_and_a_workbook_names_its_extra(write, monkeypatch):
    book = write("", "book.xlsx")
    openpyxl.Workbook().save(book)
    for package in ("pyproj", "pyogrio", "shapely", "openpyxl"):
        monkeypatch.setitem(sys.modules, package, None)
    point = {"type": "Feature", "properties": {"v": 3}, "geometry": {"type": "Point", "coordinates": [1, 2]}}
    path = write(json.dumps(point), "one.geojson")
    assert read_points(path).geographic
    assert not read_points(path, geographic=False).geographic
    with pytest.raises(ImportError, match=r"\[gis\]"):
        read_points(book)


@pytest.mark.parametrize(
    ("name", "columns", "dialect", "geographic"),
    [
        ("wolfcamp.txt", "Este Norte Profundidad", {"sep": "\t", "decimal": ","}, False),
        ("Oise_Thickness.csv", "X Y Thickness", {"sep": ";", "decimal": ","}, False),
        ("Nitrates_LANU.csv", "X Y NO3", {"sep": ";"}, False),
        ("Scotland_Temperatures.csv", "Longitude Latitude January_temp", {"na_values": "MISS"}, False),
        ("flanders_pfas.csv", "x y PFOS", {"sep": "\t", "decimal": ","}, False),
        ("usgs_soil.csv", "longitude latitude top5_zn", {"na_values": ["N.S.", "<1"]}, True),
        ("colorado_spring.csv", "lon lat ppt_MAM", {}, True),
        ("heaton_satellite.csv.gz", "lon lat temp", {}, True),
    ],
)
def test_public_tables(name, columns, dialect, geographic):
    path, columns = public(f"tables/{name}"), columns.split()
    expected = pd.read_csv(path, usecols=columns, **dialect)[columns].dropna().astype(float)
    table = read_points(path, value=columns[2].upper(), detection_limit="drop")
    assert_array_equal(np.c_[table.coords, table.values], expected)
    assert table.geographic == geographic


def test_public_geo_eas():
    path = public("gslib/cluster.dat")
    table = read_points(path, value="primary")
    assert_array_equal(np.c_[table.coords, table.values], np.loadtxt(path, skiprows=7)[:, :3])


def test_a_name_without_its_unit(write):
    path = write("x,y,pH (H2O),C (%),C [g/kg],3 (cm)\n0,0,6,1,10,5\n")
    assert read_points(path, value=["ph", "3"]).names == ("pH (H2O)", "pH (H2O)")
    with pytest.raises(ValueError, match="several columns are named 'C'"):
        read_points(path, value="C")
