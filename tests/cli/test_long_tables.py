"""--where and --by."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import krigax as kx

MODEL = "nugget(0.1) + spherical(1, 50)"
MAP = f"krige obs.csv --model '{MODEL}' --grid 0:40:10,1:41:10 --crs EPSG:32633"
GRID = kx.Grid(np.arange(0.0, 50, 10), np.arange(1.0, 50, 10))
RANDOM = np.random.default_rng(0)
SITES, RAIN = RANDOM.uniform(0, 40, (24, 2)), RANDOM.normal(size=(24, 3))
del RANDOM
DATES = pd.to_datetime(["2023-12-31", "2024-01-02", "2024-01-13"])


@pytest.fixture(autouse=True)
def observations(folder):
    days = [
        pd.DataFrame({"site": range(24), "x": SITES[:, 0], "y": SITES[:, 1], "date": day, "rain (mm)": rain})
        for day, rain in zip(DATES.strftime("%d.%m.%Y"), RAIN.T, strict=True)
    ]
    table = pd.concat(days).sample(frac=1, random_state=0)
    table.to_csv("obs.csv", index=False)
    return table


@pytest.fixture(scope="module")
def maps():
    return np.array([kx.krige(SITES, rain, GRID, kx.parse_model(MODEL)).estimate for rain in RAIN.T])


def test_a_cube_with_a_time_axis(run, maps):
    run(f"{MAP} --by date -o days.nc")
    with xr.open_dataset("days.nc") as cube:
        assert cube.estimate.dims == ("time", "y", "x")
        assert_array_equal(cube.time, DATES)
        assert_allclose(cube.estimate, maps, atol=1e-8)
        assert (cube.estimate.long_name, cube.estimate.units) == ("kriging estimate of rain", "mm")
        assert cube["variance"].units == "(mm)^2"
    with rasterio.open("netcdf:days.nc:estimate") as bands:
        assert_allclose(bands.read()[:, ::-1], maps, atol=1e-8)
        assert bands.tags(3)["NETCDF_DIM_time"] == "13" and bands.crs.to_epsg() == 32633


def test_a_band_for_each_date(run, maps):
    run(f"{MAP} --by date -o days.tif")
    with rasterio.open("days.tif") as bands:
        assert bands.descriptions[2:4] == ("estimate_2024-01-13", "variance_2023-12-31")
        assert_allclose(bands.read()[:3, ::-1], maps, atol=1e-8)


def test_a_table_stays_long(run, maps):
    run(f"{MAP} --by date -o days.csv")
    rows = pd.read_csv("days.csv").query("date == '2024-01-02'")
    assert_allclose(rows[["x", "y", "estimate"]], np.c_[GRID.points(), maps[1].ravel()], atol=1e-8)


def test_a_store_has_the_dates_and_resumes(run, maps):
    for _ in range(2):
        run(f"{MAP} --by date -o days.zarr")
    assert_allclose(xr.open_zarr("days.zarr").estimate.sel(field="2024-01-02"), maps[1], atol=1e-8)


@pytest.mark.parametrize("ending", ["nc", "zarr"])
def test_groups_of_words(run, maps, observations, ending):
    words = dict(zip(DATES.strftime("%d.%m.%Y"), ["früh", "mitte", "spät"], strict=True))
    observations.replace(words).to_csv("obs.csv", index=False)
    run(f"{MAP} --by date -o days.{ending}")
    with xr.open_dataset(f"days.{ending}") as cube:
        assert_allclose(
            cube.estimate.sel({"date" if ending == "nc" else "field": "spät"}), maps[2], atol=1e-8
        )


def test_where_gives_one_day_and_spares_the_targets(run, maps):
    pd.DataFrame(GRID.points(), columns=["x", "y"]).to_csv("at.csv", index=False)
    run(f"krige obs.csv --model '{MODEL}' --where date=2024-01-02 --at at.csv -o day.csv")
    assert_allclose(pd.read_csv("day.csv").estimate, maps[1].ravel(), atol=1e-8)
    assert "COLUMN=VALUE" in run(f"{MAP} --where date -o day.csv", 2).stderr


def test_the_advice_is_in_flags(run):
    advice = run(f"{MAP} -o all.csv").stderr
    assert "with --where date=" in advice and "with --by date" in advice and "where={" not in advice


def test_validate_scores_each_group(run, observations):
    printed = run(f"validate obs.csv --model '{MODEL}' --by date -o scores.csv").stdout
    alone = kx.cross_validate(SITES, RAIN[:, 1], kx.parse_model(MODEL))
    assert f"{alone.rmse:.5g}" in next(line for line in printed.splitlines() if "2024-01-02  " in line)
    rows = pd.read_csv("scores.csv")
    assert_allclose(rows.observed, observations["rain (mm)"])
    assert rows.file_row.tolist() == list(range(2, 74))
    assert_allclose(
        rows.query("date == '2024-01-02'").sort_values("name").estimate, alone.estimate, atol=1e-8
    )


@pytest.mark.filterwarnings("ignore:the fitted variogram is pure nugget")
def test_fit_pools_the_groups(run):
    run("fit obs.csv --by date --model 'nugget(1)' -o model.json")
    pooled = kx.fit_variogram(kx.variogram(SITES, RAIN), kx.Nugget(1))
    assert_allclose(kx.load_model("model.json").sill, pooled.model.sill, rtol=1e-6)
