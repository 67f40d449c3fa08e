"""Tables with a row for each site and date, or each site and quantity."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import public

import krigax as kx

WATER = """site,lat,lon,characteristic,unit,value
A,43.1,-89.7,pH,std,7.9
A,43.1,-89.7,Conductance,uS/cm,610
B,43.4,-89.2,pH,std,7.2
B,43.4,-89.2,Conductance,uS/cm,540
C,43.7,-89.9,pH,std,8.1
"""
DAYS = """x,y,height,date,rain
5,0,100,{1},1
0,0,200,{1},2
5,0,100,{0},3
0,9,300,{0},4
0,9,,{0},6
"""
ISO = DAYS.format("2023-12-31", "2024-01-02")


def test_unlike_quantities_are_not_averaged(write):
    with pytest.raises(ValueError, match=r"differ in 'characteristic'.*--where characteristic=pH.*--by"):
        kx.read_points(write(WATER))
    with pytest.raises(ValueError, match="differ in 'Result_Characteristic"):
        kx.read_points(public("tables/samples_results.csv"), value="Result_Measure")


def test_dates_are_not_averaged_unawares(write):
    with pytest.warns(kx.KrigaxWarning, match=r"differ in 'date'.*--by date"):
        kx.read_points(write(ISO), value="rain")


def test_true_repeats_pass(write):
    assert len(kx.read_points(write("id,x,y,soil,v\na,0,0,sand,1\nb,0,0,sand,2\nc,1,1,clay,3\n")).values) == 3


def test_where_chooses_rows(write):
    assert kx.read_points(write(WATER), where={"characteristic": "PH"}).values.tolist() == [7.9, 7.2, 8.1]
    table = kx.read_points(write(WATER), where={"unit": "std", "site": ["A", "C"]})
    assert (table.values.tolist(), table.rows.tolist()) == ([7.9, 8.1], [2, 6])
    with pytest.raises(ValueError, match="no row has 'Zn' in 'characteristic', which holds 'pH', 'Cond"):
        kx.read_points(write(WATER), where={"characteristic": "Zn"})


@pytest.mark.parametrize("day", ["02.01.2024", "2024-01-02", "2024-01", 2024, datetime.date(2024, 1, 2)])
def test_where_takes_a_date_or_a_period(write, day):
    path = write(DAYS.format("31.12.2023", "02.01.2024"))
    assert kx.read_points(path, value="rain", where={"date": day}).values.tolist() == [1, 2]


@pytest.mark.parametrize(
    "days",
    [
        (45291, 45293),
        ("2023-12-31", "2024-01-02"),
        ("31/12/2023", "2/1/2024"),
        ("12/31/23", "1/2/24"),
        (20231231, 20240102),
    ],
)
def test_by_gives_a_column_for_each_date_in_order(write, days):
    table = kx.read_points(write(DAYS.format(*days)), value="rain", by="date")
    assert_array_equal(table.groups, np.array(["2023-12-31", "2024-01-02"], "datetime64[D]"))
    assert_array_equal(table.coords, [[5, 0], [0, 0], [0, 9]])
    assert_array_equal(table.values, [[3, 1], [np.nan, 2], [5, np.nan]])
    assert table.column("height").tolist() == [100, 200, 300]
    assert "Averaged 2 rows that share a site and 'date'." in table.notes


@pytest.mark.parametrize(
    ("labels", "groups"), [((10, 9), [9, 10]), (("b", "a"), ["a", "b"]), (("b", "NA"), ["NA", "b"])]
)
def test_groups_of_numbers_and_of_words(write, labels, groups):
    assert kx.read_points(write(DAYS.format(*labels)), value="rain", by="date").groups.tolist() == groups


def test_groups_that_may_be_misread_are_pointed_out(write):
    with pytest.warns(kx.KrigaxWarning, match="kept apart"):
        kx.read_points(write(DAYS.format("wet", "Wet")), value="rain", by="date")


def test_dates_that_read_two_ways_are_asked_about(write):
    path = write(DAYS.format("01/02/2024", "03/02/2024"))
    with pytest.raises(ValueError, match="day or the month first"):
        kx.read_points(path, value="rain", by="date")
    table = kx.read_points(path, value="rain", by="date", date_format="%m/%d/%Y")
    assert_array_equal(table.groups, np.array(["2024-01-02", "2024-03-02"], "datetime64[D]"))


@pytest.mark.parametrize(
    ("text", "message"),
    [(ISO + "1,1,1,,1\n", "line 7 is empty"), (ISO + "1,1,1,2024-02-30,1\n", "line 7 is '2024-02-30'")],
    ids=["empty", "impossible"],
)
def test_a_row_in_no_group(write, text, message):
    with pytest.raises(ValueError, match=message):
        kx.read_points(write(text), value="rain", by="date")


def test_a_further_column_must_belong_to_the_site(write):
    table = kx.read_points(write(ISO), value="rain", by="date")
    with pytest.raises(ValueError, match=r"'rain' at line 4.*differs"):
        table.column("rain")
