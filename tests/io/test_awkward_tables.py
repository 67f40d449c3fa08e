"""Ordinary files that could give a wrong map without a word: each is read rightly, or asked about."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import public

import krigax as kx
from krigax.base.fill import suspected_codes


def column_of(write, cells):
    return write("x;y;v\n" + "".join(f"{i};{i % 3};{cell}\n" for i, cell in enumerate(cells)))


@pytest.mark.parametrize("code", ["1E31", "9.96921e36", "-3.4028235e38", "1e20", "-1e25", "1.7e308"])
def test_a_vast_fill_value_is_dropped_with_a_note(write, code):
    table = kx.read_points(column_of(write, [code, 12.5, code, 14, 11]))
    assert table.values.tolist() == [12.5, 14, 11] and "as missing in 2 cells" in " ".join(table.notes)


@pytest.mark.parametrize(
    "codes", ["-8888", "-99999999", "-7777 -9998", "32767", "65535", "-2147483648", "88888", "-1234", "1e10"]
)
def test_a_code_far_from_the_rest_is_asked_about(write, codes):
    path = column_of(write, [12, *codes.split(), 14, 13, 11])
    with pytest.raises(ValueError, match="looks like a no-data code"):
        kx.read_points(path)
    assert kx.read_points(path, nodata=codes.split()).values.tolist() == [12, 14, 13, 11]
    assert len(kx.read_points(path, nodata="none").values) == 4 + len(codes.split())


def test_long_tails_are_data():
    random = np.random.default_rng(0)
    for size in (5, 30, 300, 30_000):
        for assays in np.exp(random.normal(3, 2, (25, size))):
            assert suspected_codes(assays.round(1)) == suspected_codes(-assays.round()) == []
    assert suspected_codes(np.array([0.5, 1, 2, 300])) == []
    assert suspected_codes(np.insert(random.random(100_000), 777, -8888)) == [-8888]


def test_a_code_among_the_coordinates(write):
    path = write("x,y,v\n1,2,3\n4,5,4\n-8888,-8888,5\n3,1,6\n")
    with pytest.raises(ValueError, match="'x' at line 4 is -8888"):
        kx.read_points(path)
    assert kx.read_points(path, nodata=-8888, drop_unlocated=True).values.tolist() == [3, 4, 6]


def test_walker_lake():
    table = kx.read_points(public("tables/walker.dat"), value=5)
    assert (len(table.values), table.values.max()) == (275, 5190.1)


def test_undeclared_voids_of_a_raster(write):
    path = write(
        "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n-32768 120 130\n110 125 140", "d.asc"
    )
    with pytest.warns(kx.KrigaxWarning, match="took -32768"):
        assert np.isnan(kx.read_raster(path).values[1, 0])
    assert kx.read_raster(path, nodata="none").values[1, 0] == -32768


@pytest.mark.parametrize(
    ("names", "geographic"),
    [
        ("LatitudeMeasure,LongitudeMeasure", True),
        ("geoBreite,geoLaenge", True),
        ("decimallatitude,decimallongitude", True),
        ("GPSLAT,GPSLONG", True),
        ("Широта,Долгота", True),
        ("YCOLLAR,XCOLLAR", False),
        ("midy,midx", False),
        ("GPS_N,GPS_E", False),
        ("gridNorth,gridEast", False),
    ],
)
def test_y_before_x(write, names, geographic):
    table = kx.read_points(write(f"{names},v\n43.14,-89.84,10\n43.78,-89.09,11\n"))
    assert (table.coords[0].tolist(), table.geographic) == ([-89.84, 43.14], geographic)


@pytest.mark.parametrize(
    "text",
    [
        "a,b,v\n43.14,-109.84,10\n43.78,-109.09,11\n42.5,-108.12,9\n",
        "a,b,v\n5400100,500200,10\n5400300,500900,11\n",
        "my_lat,b,v\n1,2,3\n4,5,6\n",
    ],
)
def test_an_order_in_doubt_is_asked_about(write, text):
    with pytest.raises(ValueError, match=r"y comes first.*--x 2 --y 1"):
        kx.read_points(write(text))
    assert_array_equal(
        kx.read_points(write(text), 2, 1).coords, kx.read_points(write(text), 1, 2).coords[:, ::-1]
    )


def test_twin_names_that_are_no_axes(write):
    with pytest.raises(ValueError, match="cannot tell the columns apart"):
        kx.read_points(write("Se,Sn,Max,May,v\n1,2,3,4,5\n"))


@pytest.mark.parametrize("form", ["ND<{}", "nd (<{})", "ND({})", "{} U", "<{}U", "BDL<{}", "< {}"])
def test_non_detects(write, form):
    path = column_of(write, [78, form.format(10), form.format(0.5), 12, 30])
    assert kx.read_points(path, detection_limit="half").values.tolist() == [78, 5, 0.25, 12, 30]


@pytest.mark.parametrize("word", ["ND", "bdl", "<LOD"])
def test_a_non_detect_with_no_limit(write, word):
    path = column_of(write, [78, word, 12])
    with pytest.raises(ValueError, match="non-detect with no limit"):
        kx.read_points(path, detection_limit="half")
    assert kx.read_points(path, detection_limit="zero").values.tolist() == [78, 0, 12]


def test_rdb(write):
    head = "# remark\n" * 400 + "agency_cd\tsite_no\tdec_lat_va\tdec_long_va\tlev_va\n5s\t15s\t16s\t16s\t8n\n"
    table = kx.read_points(write(head + "USGS\t01\t36.51\t-81.31\t12.5\nUSGS\t02\t36.62\t-81.04\t14.1\n"))
    assert_array_equal(np.c_[table.coords, table.values], [[-81.31, 36.51, 12.5], [-81.04, 36.62, 14.1]])


@pytest.mark.parametrize(
    "text",
    [
        "id v lat lon name\n1  478  47.8  8.8 Aaa\n2  202  48.7  9.1 Old Mill\n",
        "name v lat lon\n---- --- --- ---\nAaa        478  47.8  8.8\nOld Mill   202  48.7  9.1\n",
        "v lat lon name land\n478 47.8 8.8 Aaa       Upper Vale\n202 48.7 9.1 Old Mill  Dale\n",
    ],
)
def test_names_with_blanks_in_a_fixed_width_list(write, text):
    table = kx.read_points(write(text), value="v")
    assert_array_equal(np.c_[table.coords, table.values], [[8.8, 47.8, 478], [9.1, 48.7, 202]])
    assert table.labels("name").tolist() == ["Aaa", "Old Mill"]


def test_public_station_lists():
    sites = kx.read_points(public("tables/nwis_sites.txt"), value="alt_va")
    assert (len(sites.values), *sites.coords[0], sites.values[0]) == (157, -81.3428766, 36.53484707, 2550)
    stations = kx.read_points(public("tables/dwd_stations.txt"), value="Stationshoehe")
    assert (len(stations.values), *stations.coords[0], stations.values[0]) == (291, 8.8493, 47.8413, 478)
    assert stations.labels("Stationsname")[2] == "Donaueschingen (Landeplatz)"


def test_rows_with_no_coordinates(write):
    path = write("site,lon,lat,v\nNA,1,2,3\nb,,,4\nc,2,NA,5\nd,3,4,6\n")
    with pytest.raises(ValueError, match="--drop-unlocated"):
        kx.read_points(path)
    table = kx.read_points(path, drop_unlocated=True)
    assert table.labels("site").tolist() == ["NA", "d"]
    assert "Dropped 2 rows with no coordinates, the first at line 3." in table.notes


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y", "%Y%m%d", "%Y-%m-%d %H:%M"])
def test_dates_as_coordinates_count_days(write, form):
    dates = pd.date_range("2024-01-01", periods=30)
    path = write(pd.DataFrame({"date": dates.strftime(form), "level": np.arange(30) / 7}).to_csv(index=False))
    assert_allclose(kx.read_points(path, x="date", y=0).coords[:, 0], 19723 + np.arange(30))


def test_an_angle_is_no_date_and_a_row_of_gaps_no_site(write):
    table = kx.read_points(write("site,kind,lat,lon\na,b,12 10 30,11 06 00\nNA,NA,NA,NA\n"), value=[])
    assert_allclose(table.coords, [[11.1, 12.175]])


def test_advice_can_be_pasted_into_a_shell(write):
    with pytest.raises(ValueError, match=r"--nodata 'dry <well>'"):
        kx.read_points(column_of(write, [1, "dry <well>", 2]))
    with pytest.raises(ValueError, match="holds text"):
        kx.read_points(column_of(write, ["sand", "clay", "sand"]), value="v")


def test_memory_that_runs_out_is_laid_to_the_file(write, monkeypatch):
    def fail(*_, **__):
        raise pd.errors.ParserError("Error tokenizing data. C error: out of memory")

    monkeypatch.setattr(pd, "read_csv", fail)
    with pytest.raises(MemoryError, match=r"points\.csv: out of memory while reading"):
        kx.read_points(column_of(write, [1, 2]))
