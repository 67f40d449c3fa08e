"""Qualifiers, limits, units and zones: columns that change what a value or a position means. Made-up data."""

import numpy as np
import pandas as pd
import pyproj
import pytest
from numpy.testing import assert_allclose

import krigax as kx

X, Y = [3, 91, 20, 74, 45, 8, 62, 33], [5, 12, 83, 66, 30, 47, 95, 58]
RESULTS = np.array([2, 14, 9.5, 2, 31, 7.5, 2, 18])
BELOW = RESULTS == 2


@pytest.fixture
def read(write):
    def of(cells, **options):
        return kx.read_points(write(pd.DataFrame({"x": X, "y": Y} | cells).to_csv(index=False)), **options)

    return of


@pytest.mark.parametrize(
    ("name", "below", "other"),
    [
        ("qualifier", "U", ""),
        ("LAB_QUAL", "UJ", "J"),
        ("remark_cd", "<", ""),
        ("Vorzeichen", "<", "="),
        ("anything", "U", ""),
        ("status", "Not Detected", "Detected"),
        ("condition", "Present Below Quantification Limit", ""),
        ("detect_flag", "N", "Y"),
        ("detected", 0, 1),
        ("censored", True, False),
        ("below_lod", 1, 0),
        ("ND", "yes", "no"),
    ],
)
def test_a_column_that_marks_non_detects(read, name, below, other):
    columns = {"benzene": RESULTS, name: np.where(BELOW, below, other)}
    table = read(columns, value="benzene", detection_limit="censored")
    assert_allclose(table.values, RESULTS)
    assert table.censored.tolist() == np.where(BELOW, "<", "").tolist()
    assert table.meanings[name] == "the qualifier of 'benzene'"
    halved = read(columns, value="benzene", detection_limit="half")
    assert_allclose(halved.values, np.where(BELOW, 1, RESULTS))


@pytest.mark.parametrize("names", ["As As_flag Pb Pb_flag", "As Q1 Pb Q2"])
def test_each_flag_belongs_to_its_own_column(read, names):
    cells = [RESULTS, np.where(BELOW, "U", ""), RESULTS[::-1], np.where(BELOW[::-1], "U", "")]
    table = read(dict(zip(names.split(), cells, strict=True)), value=["As", "Pb"], detection_limit="zero")
    assert ((table.values == 0) == np.c_[BELOW, BELOW[::-1]]).all()


@pytest.mark.parametrize(
    ("name", "labels"), [("landuse", "UR"), ("state", ["ND", "SD"]), ("unit", ["Qal", "Tv"])]
)
def test_codes_that_only_look_like_qualifiers_or_units(read, name, labels):
    table = read({"v": np.arange(8) + 10.5, name: list(labels) * 4})
    assert table.censored is None and table.meanings[name] == "not used"


@pytest.mark.parametrize("other", [["<0.5"], ["ND"], ["ND", "0.3"], ["<1", "<2"], ["BDL", ""]])
def test_the_non_detects_of_another_analyte_are_no_flags(read, other):
    assert read({"zinc": np.arange(8) + 10.5, "Cd": (other * 8)[:8]}, value="zinc").censored is None


def test_qualifiers_in_the_cells(read):
    table = read({"v": ["8.1", "1.2 J", "0.5U", "0.9J", "E3", "4 (B)", "7 R", ">50"]}, detection_limit="half")
    assert_allclose(table.values, [8.1, 1.2, 0.25, 0.9, 3, 4, 50])
    assert "Kept 3 values of 'v' that a qualifier marks as estimated." in table.notes
    assert "Left out 1 value of 'v' that a qualifier marks as rejected." in table.notes


@pytest.mark.parametrize("cell", ["", "ND", "0"])
def test_a_non_detect_takes_its_limit_from_another_column(read, cell):
    columns = {"result": np.where(BELOW, cell, RESULTS), "flag": np.where(BELOW, "U", ""), "MDL": 2}
    table = read(columns, detection_limit="censored")
    assert_allclose(table.values, RESULTS)
    assert (table.censored == "<").tolist() == BELOW.tolist()


def test_an_unknown_mark_on_low_equal_values_is_asked_about(read):
    columns = {"v": RESULTS, "k": np.where(BELOW, "zz", "")}
    with pytest.warns(kx.KrigaxWarning, match="as non-detects do.*--column k=qualifier"):
        read(columns)
    assert read(columns, columns={"k": "qualifier"}, detection_limit="half").values[0] == 1
    assert read(columns, columns={"k": "unused"}).values[0] == 2


def test_negative_limits(read):
    assays = np.where(BELOW, -2, RESULTS)
    assert_allclose(read({"As": assays}, detection_limit="half").values, np.where(BELOW, 1, RESULTS))
    with pytest.warns(kx.KrigaxWarning, match="negative limit|only a limit"):
        assert (read({"As_ppm": assays}).censored == "<").tolist() == BELOW.tolist()
    with pytest.warns(kx.KrigaxWarning, match="but it was kept"):
        assert_allclose(read({"v": assays}).values, assays)
    assert_allclose(read({"As_ppm": assays}, nodata="none").values, assays)
    celsius = [-3.2, 1.5, -0.4, 6, 0.2, 9, -1, 4]
    assert_allclose(read({"t": celsius}, detection_limit="half").values, celsius)


@pytest.mark.parametrize(
    ("name", "common", "other", "scale", "shift"),
    [
        ("unit", "mg/L", "µg/L", 1000, 0),
        ("Einheit", "mg/l", "UG/L", 1000, 0),
        ("what", "mg kg-1", "ppb", 1000, 0),
        ("UOM", "g/t", "%", 1e-4, 0),
        ("units", "m", "ft", 1 / 0.3048, 0),
        ("u", "°C", "deg F", 1.8, 32),
        ("unit", "mS/cm", "uS/cm", 1000, 0),
    ],
)
def test_units_are_converted(read, name, common, other, scale, shift):
    odd = np.arange(8) % 3 == 0
    values, labels = np.where(odd, (RESULTS + X) * scale + shift, RESULTS + X), np.where(odd, other, common)
    assert_allclose(read({"v": values, name: labels}).values, RESULTS + X)
    in_cells = [f"{value} {label}" for value, label in zip(values, labels, strict=True)]
    assert_allclose(read({"v": in_cells}, value="v").values, RESULTS + X)


@pytest.mark.parametrize(
    "units", [("mg/L", "mg/kg"), ("mg/L as N", "mg/L as NO3"), ("mg/L", "mmol/L"), ("ppm", "mg/L")]
)
def test_units_that_cannot_be_converted_are_refused_by_name(read, units):
    with pytest.raises(ValueError, match=r"several units.*--where.*--column unit=unused"):
        read({"v": RESULTS + X, "unit": units * 4})
    assert len(read({"v": RESULTS + X, "unit": units * 4}, where={"unit": units[1]}).values) == 4


def test_any_column_that_parts_the_scales_or_the_places_is_named(read):
    with pytest.warns(kx.KrigaxWarning, match="'lab'.*values are about"):
        read({"v": (np.arange(8) + 10) * np.tile([1, 1000], 4), "lab": ["a", "b"] * 4})
    with pytest.warns(kx.KrigaxWarning, match="'crew'.*another zone"):
        read({"x": X + np.tile([0, 4e5], 4), "v": X, "crew": ["a", "b"] * 4})


def two_zones(rng, latitude):
    lon, lat = rng.uniform([11.8, latitude], [12.2, latitude + 0.2], (8, 2)).T
    lon[:5], lon[5:] = 12 - abs(lon[:5] - 12), 12 + abs(lon[5:] - 12)
    first = 32632 if latitude > 0 else 32732
    inside, beyond = (np.transpose(pyproj.Proj(f"EPSG:{code}")(lon, lat)) for code in (first, first + 1))
    return np.r_[inside[:5], beyond[5:]], inside, f"EPSG:{first}"


@pytest.mark.parametrize(
    ("name", "labels", "latitude"),
    [
        ("zone", (32, 33), 55),
        ("UTM", ("32N", "33N"), 49),
        ("grid", ("32U", "33U"), 49),
        ("huso", ("32J", "33J"), -28),
        ("zona", ("32S", "33S"), -28),
        ("zone", ("32S", "33S"), 35),
        ("k", ("WGS 84 / UTM zone 32N", "WGS 84 / UTM zone 33N"), 49),
        ("srid", (32632, 32633), 49),
        ("system", ("EPSG:32632", "EPSG:32633"), 49),
    ],
)
def test_zones_are_brought_into_one(read, rng, name, labels, latitude):
    written, right, crs = two_zones(rng, latitude)
    table = read({"x": written[:, 0], "y": written[:, 1], name: np.repeat(labels, [5, 3]), "v": X}, value="v")
    assert table.crs == crs
    assert_allclose(table.coords, right, atol=1e-3)


def test_an_open_hemisphere_is_asked_about_and_zones_of_a_farm_stay(read, rng):
    written, right, crs = two_zones(rng, 45)
    columns = {"x": written[:, 0], "y": written[:, 1], "zone": np.repeat([32, 33], [5, 3]), "v": X}
    with pytest.raises(ValueError, match=r"no hemisphere.*--crs EPSG:32632"):
        read(columns)
    assert_allclose(read(columns, crs=crs).coords, right, atol=1e-3)
    with pytest.warns(kx.KrigaxWarning, match="two zones"):
        read({"x": written[:, 0], "y": written[:, 1], "v": X})
    farm = read({"x": np.add(X, 5e5), "y": np.add(Y, 5e6), "zone": [1, 2] * 4, "v": X})
    assert farm.crs is None and np.ptp(farm.coords) < 5e6


def test_the_meanings_are_listed_for_every_column(read):
    table = read({"v": RESULTS, "flag": np.where(BELOW, "U", ""), "a": "k", "b": "k"}, detection_limit="half")
    assert [" ".join(line.split()) for line in table.notes[1:6]] == [
        "x : x",
        "y : y",
        "v : the values",
        "flag : the qualifier of 'v'",
        "a, b : not used",
    ]
