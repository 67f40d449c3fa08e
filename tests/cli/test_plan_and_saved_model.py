"""`krigax krige --dry-run` and `--save-model`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import krigax as kx

MAP = "krige m.csv --cell 100"


@pytest.mark.parametrize(
    ("flags", "strategy", "model"),
    [
        ("", "patches", "the default"),
        ("-o a.nc --plot a.png --save-model a.json --neighbors 12", "nearest", "the default"),
        ("-o a.zarr --model 'spherical(7, 300)'", "dense", "as given"),
        ("--fit reml", "dense", "to be fitted first, by reml"),
    ],
)
def test_a_dry_run_prints_the_plan_and_computes_nothing(run, compiles_nothing, flags, strategy, model):
    with compiles_nothing():
        printed = run(f"{MAP} --dry-run {flags}").stdout
    rows = {line[:9].strip(): line[10:] for line in printed.splitlines()}
    assert rows["strategy"].startswith(strategy) and rows["model"].startswith(model)
    assert "MB" in rows["memory"] and "float64" in rows["device"] and rows["why"] and rows["targets"]
    assert [path.name for path in Path().iterdir()] == ["m.csv"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--dry-run -o m.csv", "m.csv"),
        ("--dry-run --neighbors 0", "--neighbors"),
        ("--dry-run --fit guess", "--fit must be one of"),
        ("-o a.nc --save-model a.txt", ".json"),
        ("-o a.json --format geojson --save-model a.json", "same name"),
    ],
)
def test_mistakes_are_refused_before_any_work(run, flags, cause):
    assert cause in run(f"{MAP} {flags}", status=2).output
    assert [path.name for path in Path().iterdir()] == ["m.csv"]


@pytest.mark.slow_except("--nc")
@pytest.mark.parametrize(
    ("first", "again", "ending"),
    [
        ("", "", "nc"),
        ("--block 50", "--block 50", "zarr"),
        ("--lognormal", "--lognormal", "nc"),
        ("--drift 1 --fit variogram", "", "nc"),
    ],
)
def test_the_saved_model_repeats_the_map(run, first, again, ending):
    run(f"{MAP} {first} -o first.{ending} --save-model model.json")
    run(f"{MAP} {again} -o again.{ending} --model model.json")
    maps = [xr.load_dataset(f"{name}.{ending}") for name in ("first", "again")]
    for layer in ("estimate", "variance"):
        assert_allclose(maps[1][layer], maps[0][layer], rtol=1e-9)
    assert kx.load_model("model.json").variogram(100) > 0


def test_each_group_has_its_model_in_the_file(run):
    table = pd.read_csv("m.csv").iloc[:, :3].set_axis(["x", "y", "value"], axis=1)
    later = table.assign(value=np.sin(table.x / 200), day=2)
    pd.concat([table.assign(day=1), later]).to_csv("days.csv", index=False)
    line = "krige days.csv --value value --by day --cell 100"
    run(f"{line} -o first.nc --save-model model.json")
    run(f"{line} -o again.nc --model model.json")
    assert_allclose(xr.load_dataset("again.nc").estimate, xr.load_dataset("first.nc").estimate, rtol=1e-9)
    first, second = kx.load_model("model.json").models
    assert first.variogram(300) > 3 * second.variogram(300)
