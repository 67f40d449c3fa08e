"""Simulation, transforms, polygons and indicators give what the library gives, in files that say so."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import krigax as kx

MODEL, TEXT = kx.Spherical(7, 300), "--model 'spherical(7, 300)'"
GRID, NODES = kx.Grid(np.arange(0, 1501, 100.0), np.arange(0, 301, 100.0)), "--grid 0:1500:100,0:300:100"


@pytest.fixture
def data(folder):
    table = kx.read_points("m.csv")
    return table.coords, table.values


def test_totals_and_areas_are_those_of_the_realizations(run, data):
    line = f"simulate m.csv {TEXT} {NODES} --size 40 --seed 3 --exceedance 20"
    printed = run(f"{line} -o all.nc --totals totals.csv --plot-total total.png").stdout
    kept, totals = xr.load_dataset("all.nc"), pd.read_csv("totals.csv")
    maps = kept.realizations.transpose("y", "x", ...).to_numpy()
    assert_allclose(maps, kx.simulate(*data, GRID, MODEL, size=40, seed=3).realizations)
    assert_allclose(totals.total, 1e4 * maps.sum(axis=(0, 1)))
    assert_allclose(totals.area_above_20, 1e4 * (maps > 20).sum(axis=(0, 1)))
    assert f"{totals.area_above_20.quantile(0.975):.7g}" in printed and Path("total.png").exists()
    run(f"{line} --summary -o few.nc")
    streamed, same = xr.load_dataset("few.nc"), ["mean", "variance", "exceedance_20"]
    assert "realizations" not in streamed
    xr.testing.assert_allclose(streamed[same], kept[same])


def test_a_simulation_with_no_data(run):
    run(f"simulate {TEXT} {NODES} --mean 50 --size 40 --crs EPSG:32612 -o free.nc")
    free = xr.load_dataset("free.nc")
    assert abs(free["mean"].mean() - 50) < 0.5 and abs(free.variance.mean() - 7) < 1.5 and "crs" in free


def test_a_fit_is_of_the_transformed_values(call_of, data):
    scores = call_of("variogram", "krige m.csv --fit variogram --transform normal_score -o o.nc")[1]["values"]
    assert_allclose(scores, stats.norm.ppf((stats.rankdata(data[1]) - 0.5) / len(scores)), atol=1e-9)
    given = call_of("krige", f"krige m.csv {TEXT} --transform boxcox --decluster -o o.nc")[1]
    assert given["transform"] == "boxcox"
    assert_allclose(given["weights"], kx.decluster(*data))


def test_polygons_keep_their_names(run, data):
    ring = [[100, 50], [400, 50], [400, 200], [100, 200], [100, 50]]
    plot = {"type": "Feature", "properties": {"name": "west"}}
    Path("plot.geojson").write_text(
        json.dumps(plot | {"geometry": {"type": "Polygon", "coordinates": [ring]}})
    )
    run(f"polygons m.csv plot.geojson {TEXT} -o means.csv")
    (row,) = pd.read_csv("means.csv").itertuples()
    block = kx.krige(*data, [[250, 125]], MODEL, block=(300, 150), block_points=(40, 20))
    assert row.name == "west" and row.total == pytest.approx(45_000 * block.estimate[0], rel=1e-3)
    assert row.mean_se == pytest.approx(np.sqrt(block.variance[0]), rel=0.03)


def test_indicators_of_thresholds_and_of_words(run, data):
    pd.read_csv("m.csv").assign(soil=np.where(data[1] <= 20, "dry", "wet")).to_csv("s.csv", index=False)
    run(f"indicators m.csv {TEXT} {NODES} --threshold 20 -o level.nc")
    printed = run(f"indicators s.csv --value soil {TEXT} {NODES} -o class.nc").stdout
    plain = kx.krige(data[0], 1.0 * (data[1] <= 20), GRID, MODEL).estimate.clip(0, 1)
    assert_allclose(xr.load_dataset("level.nc").at_most_20, plain, atol=1e-9)
    assert_allclose(xr.load_dataset("class.nc").class_0, plain, atol=1e-9)
    assert "class_0 holds the probability of dry" in printed


def test_a_report_and_contours(run, monkeypatch):
    Path("m.csv").write_text(Path("m.csv").read_text() + "1,1,\n")
    monkeypatch.setattr(sys, "argv", ["/bin/krigax", "krige", "m <1>.csv"])
    outputs = "--report page.html --contour-lines lines.geojson --contours 19 --contours 21"
    run(f"krige m.csv {TEXT} {NODES} --crs EPSG:32612 {outputs}")
    page, lines = Path("page.html").read_text(encoding="utf-8"), json.loads(Path("lines.geojson").read_text())
    assert "Dropped 1 row" in page and "krigax krige" in page and "m &lt;1&gt;.csv" in page
    assert {line["properties"]["level"] for line in lines["features"]} == {19, 21}


@pytest.mark.slow
def test_a_plume_gets_its_median_last_and_the_page_maps_the_standard(run, data):
    plume = np.exp(0.8 * (data[1] - data[1].mean()))
    np.savetxt("p.csv", np.column_stack([data[0], plume]), delimiter=",", header="x,y,c", comments="")
    line = f"{TEXT} {NODES} --lognormal --exceedance 5.25"
    assert "use it for totals" in run(f"krige p.csv {line} -o p_map.csv --report p.html").stdout
    run(f"krige m.csv {line} -o m_map.csv --plot-variable median --contour-lines median.geojson")
    skewed, plain = pd.read_csv("p_map.csv"), pd.read_csv("m_map.csv")
    assert list(skewed) == [*plain, "median"]
    assert_allclose(skewed["median"], np.exp(skewed.log_estimate), rtol=1e-6)
    assert "probability of a value above 5.25" in Path("p.html").read_text(encoding="utf-8")
    assert json.loads(Path("median.geojson").read_text())["features"]
