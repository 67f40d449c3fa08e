"""The command line in time."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import case

import krigax as kx

MODEL = "productsum(nugget(0.25) + spherical(2, 60), nugget(0.1) + exponential(1.5, scale=3), 0.4)"
DATA = "t.csv --time date --value value"
MAP = f"{DATA} --model '{MODEL}' --grid 20:80:30,30:60:30"


@pytest.fixture(autouse=True)
def table(folder):
    table = case("points_in_time")
    table["date"] = pd.Timestamp("2020-03-01") + pd.to_timedelta(table.pop("day"), "D")
    table.to_csv("t.csv", index=False)
    return table


def test_a_cube_holds_what_the_library_gives(run, table):
    for ending in ("nc", "zarr", "zarr", "tif"):
        run(f"krige {MAP} --times 2020-03-02:2020-03-04:1d --exceedance 10 --crs EPSG:32633 -o cube.{ending}")
    when, grid = pd.date_range("2020-03-02", periods=3), kx.Grid([20, 50, 80], [30, 60])
    known = kx.krige(
        table[["x", "y"]], table.value, grid, kx.parse_model(MODEL), times=table.date, target_times=when
    )
    for cube in (xr.load_dataset("cube.nc"), xr.open_zarr("cube.zarr")):
        assert_array_equal(cube.time, when)
        assert_allclose(cube.estimate, np.moveaxis(known.estimate, -1, 0))
        assert_allclose(cube.exceedance_10, np.moveaxis(known.exceedance(10), -1, 0))
        assert cube.estimate.grid_mapping == "crs"
    assert b"estimate_2020-03-04" in Path("cube.tif").read_bytes()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2020-01-31:2020-03-31:month", ["2020-01-31", "2020-02-29", "2020-03-31"]),
        ("2020-01-01:2020-12-31:2quarters", ["2020-01-01", "2020-07-01"]),
        ("2020-03-01T06:00:2020-03-01T18:30:6h", ["2020-03-01T06", "2020-03-01T12", "2020-03-01T18"]),
        ("2020-03-05,2020-03-01", ["2020-03-01", "2020-03-05"]),
    ],
)
def test_the_times_to_map(call_of, text, expected):
    keywords = call_of("krige", f"krige {MAP} --times {text} -o cube.nc")[1]
    assert_array_equal(keywords["target_times"], np.array(expected, "datetime64[ms]"))


def test_points_get_a_series_or_bring_their_own_times(run, table):
    Path("at.csv").write_text(f"well,x,y\nA,{table.x[0]},{table.y[0]}\nB,50,50\n")
    run(f"krige {DATA} --model '{MODEL}' --at at.csv --times 2020-03-01:2020-03-03:1 -o s.csv --plot s.png")
    series = pd.read_csv("s.csv")
    assert list(series.name) == list("AAABBB") and series.time[4] == "2020-03-02"
    assert series.estimate[0] == table.value[0] and Path("s.png").exists()
    run(f"krige {DATA} --model '{MODEL}' --at t.csv -o again.csv")
    assert_allclose(pd.read_csv("again.csv").estimate, table.value)


@pytest.mark.parametrize("flags", ["--by quarter", "--by date:quarter", "--time date --by quarter"])
def test_dates_are_grouped_by_period(call_of, flags):
    Path("q.csv").write_text(
        "x,y,date,v\n0,0,1969-01-05,1\n0,0,1969-03-30,3\n9,2,1969-02-01,4\n0,0,1969-04-02,7\n"
    )
    values = call_of("krige", f"krige q.csv {flags} --model 'linear(1)' -o q.nc")[0][1]
    assert_array_equal(values, [[2, 7], [4, np.nan]])
    assert_array_equal(
        kx.read_points("q.csv", value="v", by="quarter").groups, np.array(["1969-01", "1969-04"], "M8[us]")
    )


@pytest.mark.slow
def test_joint_draws_give_a_trend_and_totals(run):
    files = "-o d.nc --trend trend.nc --totals totals.csv --plot-trend trend.png --plot-total total.png"
    run(f"simulate {MAP} --times 2020-03-02:2020-03-06:2d --size 50 --exceedance 10 {files}")
    drawn, trend = xr.load_dataset("d.nc").realizations, xr.load_dataset("trend.nc")
    slopes = (drawn.isel(time=2) - drawn.isel(time=0)) * 365.25 / 4
    assert_allclose(trend.trend, slopes.mean("realization"))
    assert_allclose(trend.chance_of_rise, (slopes > 0).mean("realization"))
    assert_allclose(
        pd.read_csv("totals.csv").area_above_10, 900 * (drawn > 10).sum(["x", "y"]).values.ravel()
    )


@pytest.mark.slow
def test_the_other_commands_take_a_time(run):
    assert "82 of 82" in run(f"validate {DATA} --model '{MODEL}' --folds stations -o cv.csv").stdout
    assert pd.read_csv("cv.csv").time[0] == "2020-03-01"
    run(f"variogram {DATA} --bins 0:60:20 --time-lags 0:3:1 -o v.csv")
    assert_allclose(pd.read_csv("v.csv").gamma, case("gstat_space_time_variogram").gamma)
    assert "to be fitted first" in run(f"krige {DATA} --cell 10 --dry-run").stdout


@pytest.mark.parametrize(
    ("date", "flags", "message"),
    [
        ("soon", "", r"line 4.*'soon'"),
        ("", "", r"line 4.* has no time"),
        ("2020-03-01T00:00+01:00", "", r"line 4.* has a time zone"),
        ("2020-03-01", "--times 1:5:1", "takes dates"),
        ("2020-03-01", "--times 2020-03-01:2020-04-01:3m", "a step such as"),
        ("2020-03-01", "--times 2020-03-01:2120-04-01:1h", "past the limit"),
        ("2020-03-01", "--contour-lines c.gpkg", "does not combine with --time"),
    ],
)
def test_bad_times_are_named(run, table, date, flags, message):
    table.astype({"date": str}).assign(date=lambda t: t.date.mask(t.index == 2, date)).to_csv(
        "t.csv", index=False
    )
    assert re.search(message, run(f"krige {MAP} {flags} -o cube.nc", status=2).output)


def test_a_folder_of_other_things_is_not_replaced(run):
    Path("mine.zarr").mkdir()
    Path("mine.zarr/notes.txt").write_text("keep")
    assert "not a cube that krigax wrote" in run(f"krige {MAP} -o mine.zarr", status=2).output
