"""The default model, its limits and its folds."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

RANDOM = np.random.default_rng(3)
SITES = RANDOM.uniform(0, 100, (75, 2))
del RANDOM
RAIN = np.maximum(np.sin(SITES[:, 0] / 12) + np.cos(SITES[:, 1] / 15), 0) ** 2
MAP = "krige rain.csv --grid 0:100:10,0:100:10"


@pytest.fixture(autouse=True)
def rain(folder):
    pd.DataFrame({"x": SITES[:, 0], "y": SITES[:, 1], "rain": RAIN}).to_csv("rain.csv", index=False)


@pytest.mark.slow_except("nc")
@pytest.mark.parametrize("ending", ["nc", "zarr"])
def test_amounts_are_floored_and_the_run_says_so(run, ending):
    printed = run(f"{MAP} -o floored.{ending}").stdout
    assert "kept at or above 0, which --bounds changes" in printed
    assert "kept at" not in run(f"{MAP} --bounds none -o free.{ending}").stdout
    run(f"{MAP} --bounds 0,5 -o both.{ending}")
    floored, free, both = (xr.load_dataset(f"{name}.{ending}") for name in ("floored", "free", "both"))
    assert floored.lower_95.min() == 0 and free.lower_95.min() < 0
    assert both.upper_95.max() <= 5 < floored.upper_95.max()
    first, second, _ = floored.attrs["findings"].splitlines()
    assert f"{first}\n{second}\n" in printed and "nugget" in first


@pytest.mark.parametrize(
    ("function", "line", "bounds"),
    [
        ("cross_validate", "validate rain.csv --bounds -1:", (-1, None)),
        ("krige", f"{MAP} -o a.nc --bounds none,1e2", (None, 100)),
        (
            "cokrige",
            "cokrige rain.csv rain.csv -o a.nc --bounds 0,9 --model 'nugget(1) * [[1, 0], [0, 1]]'",
            (0, 9),
        ),
    ],
)
def test_bounds_reach_the_library(call_of, function, line, bounds):
    assert call_of(function, line)[1]["bounds"] == bounds


@pytest.mark.parametrize(
    ("bounds", "cause"), [("0", "LEAST,GREATEST"), ("5,1", "not below"), ("1,9", "row 2 of the file")]
)
def test_bad_bounds_are_refused(run, bounds, cause):
    assert cause in run(f"{MAP} --bounds {bounds} -o a.nc", 2).stderr


@pytest.mark.slow
def test_lines_are_advised_spatial_folds(run):
    x, y = np.tile(np.arange(25.0), 3), np.repeat([0.0, 30, 60], 25)
    pd.DataFrame({"x": x, "y": y, "v": np.sin(x / 5 + y)}).to_csv("lines.csv", index=False)
    line = "validate lines.csv --model 'spherical(1, 20)'"
    assert "use --folds spatial" in run(f"{line} -o one.csv").stderr
    assert not run(f"{line} --folds spatial -o far.csv").stderr
    one, far = (pd.read_csv(f"{name}.csv").residual.std() for name in ("one", "far"))
    assert far > 3 * one


def test_a_suspect_is_named_by_its_line_in_the_file(run):
    head = 200 + np.sin(SITES[:, 0] / 30) + SITES[:, 1] / 40
    head[[3, 20]] = np.nan, 2012
    pd.DataFrame({"x": SITES[:, 0], "y": SITES[:, 1], "head": head}).to_csv("heads.csv", index=False)
    said = "counted from 1 at the top of the file: row 22 (2012 at"
    assert said in run("krige heads.csv --cell 10 -o heads.nc").stdout
    assert said in xr.load_dataset("heads.nc").attrs["findings"]
