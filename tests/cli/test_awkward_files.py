"""Classes, the date line and awkward tables, from the file to the map."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import krigax as kx
from krigax.io.masks import read_mask
from krigax.io.output import rasters

MODEL = "--model 'nugget(0.1) + spherical(1, 50)'"
SITES = pd.DataFrame(np.random.default_rng(0).uniform(0, 40, (24, 2)), columns=["x", "y"])


def write_raster(name, rows, corner, cell):
    header = "nrows {}\nncols {}\nxllcorner {}\nyllcorner {}\ncellsize {}".format(*rows.shape, *corner, cell)
    np.savetxt(name, rows, header=header, comments="")


@pytest.mark.slow
def test_a_column_of_text_gives_each_class_its_mean(run):
    SITES.assign(soil=["sand", "clay", "loam"] * 8, v=[10, 15, 11] * 8).to_csv("p.csv", index=False)
    Path("at.csv").write_text("x,y,soil\n1,1,clay\n2,2,loam\n3,3,peat\n4,4,sand\n")
    result = run(f"krige p.csv {MODEL} --covariate soil --at at.csv -o o.csv")
    assert "class that no datum has (peat)" in result.stderr and "soil loam against clay" in result.stdout
    assert_allclose(pd.read_csv("o.csv")[["estimate", "status"]].T, [[15, 11, np.nan, 10], [0, 0, 2, 0]])


def test_a_raster_of_classes(run):
    cover = np.tile([11, 41, 82, 11, 41], (5, 1))
    write_raster("cover.asc", cover, (0, 0), 8)
    SITES.assign(v=np.where(cover[0, (SITES.x // 8).astype(int)] == 41, 15, 10)).to_csv("p.csv", index=False)
    line = f"krige p.csv {MODEL} --covariate-raster cover.asc -o o.csv"
    assert "add --categorical cover" in run(line).stderr
    run(f"{line} --categorical cover")
    assert_allclose(pd.read_csv("o.csv").estimate, np.where(cover == 41, 15, 10).ravel())
    assert "not among" in run(f"{line} --categorical soil", 2).stderr


@pytest.mark.parametrize(("gap", "flag"), [(100, ""), (-9999, "--nodata -32768")])
def test_the_voids_of_a_raster_are_no_heights(run, call_of, gap, flag):
    heights = np.arange(100.0, 350, 10).reshape(5, 5) + 0.5
    heights[0, :2] = -32768, gap
    write_raster("dem.asc", heights, (0, 0), 20)
    SITES.assign(v=SITES.x).to_csv("p.csv", index=False)
    line = f"krige p.csv {MODEL} --covariate-raster dem.asc -o o.csv"
    assert "-32768, far from its other values" in run(line).stderr
    assert np.isnan(call_of("krige", f"{line} {flag}")[1]["target_covariates"][-1, 0, 0])


def box(west, east):
    return [[[west, -19.2], [east, -19.2], [east, -15.8], [west, -15.8], [west, -19.2]]]


@pytest.mark.parametrize(
    "parts",
    [[box(177.8, 180), box(-180, -177.8)], [box(177.8, -177.8)], [box(177.8, 182.2)], [box(-182.2, -177.8)]],
)
def test_a_mask_over_the_date_line(call_of, parts):
    shape = {"type": "MultiPolygon", "coordinates": parts}
    Path("land.geojson").write_text(json.dumps({"type": "Feature", "properties": {}, "geometry": shape}))
    Path("p.csv").write_text("lon,lat,v\n178,-18,1\n-179,-17,2\n179,-16,3\n")
    for west in (177, -183):
        grid = kx.Grid(west + np.arange(7), np.arange(-20, -14))
        assert read_mask("land.geojson", grid, crs="EPSG:4326").sum() == 20
    (_, _, grid, _), options = call_of("krige", f"krige p.csv {MODEL} --cell 1 --mask land.geojson -o o.csv")
    assert grid.x.tolist() == list(range(177, 184)) and options["mask"].sum() == 20


@pytest.mark.parametrize(
    ("longitudes", "ends"), [((358, 2), [-2, 2]), ((-179, 179), [179, 181]), ((245, 250), [245, 250])]
)
def test_the_default_grid_goes_the_short_way(call_of, longitudes, ends):
    Path("p.csv").write_text("lon,lat,v\n{},50,1\n{},52,2\n".format(*longitudes))
    assert call_of("krige", f"krige p.csv {MODEL} --cell 1 -o o.csv")[0][2].x[[0, -1]].tolist() == ends
    assert kx.Grid.covering(np.c_[longitudes, [50, 52]], 1, geographic=True).x[[0, -1]].tolist() == ends


def test_a_raster_of_the_world_has_no_seam():
    write_raster("world.asc", np.tile([10.0, 20, 30, 40], (2, 1)), (0, -90), 90)
    world, points = kx.read_raster("world.asc"), [[-22.5, 0], [22.5, 0], [337.5, 0]]
    assert_allclose(world.sample(points, crs="EPSG:4326"), [32.5, 17.5, 32.5])
    assert_allclose(world.sample(points, crs="EPSG:4326", nearest=True), [40, 10, 40])


def test_numbered_columns_serve_a_file_laid_out_alike(run, call_of):
    Path("p.csv").write_text("1,0,0,12\n2,100,0,15\n3,0,100,14\n")
    Path("at.csv").write_text("1,0,0,12,7\n2,100,0,15,8\n")
    line = f"krige p.csv {MODEL} --x 2 --y 3 --value 4 -o o.csv --at"
    assert "count the columns of p.csv" in run(f"{line} at.csv", 2).stderr
    assert call_of("krige", f"{line} p.csv")[0][2].tolist() == [[0, 0], [100, 0], [0, 100]]


@pytest.mark.parametrize(
    ("text", "advice", "values"),
    [
        ("x,y,v\n0,0,78\n1,0,ND\n0,1,12\n", "--detection-limit zero", [78, 0, 12]),
        ("x,y,v\n0,0,12\n1,0,-8888\n0,1,14\n", "--nodata -8888", [12, 14]),
        ("x,y,v\n0,0,12\n1,0,dry (it's so)\n0,1,14\n", """--nodata 'dry (it'"'"'s so)'""", [12, 14]),
        ("x,y,v\n0,0,12\n,,13\n0,1,14\n", "--drop-unlocated", [12, 14]),
        ("a,b,v\n5400100,500200,10\n5400300,500900,11\n", "--x 2 --y 1", [10, 11]),
        ("x,y,analyte,v\n0,0,Zn (total),1\n0,0,pH,7\n", "--where 'analyte=Zn (total)'", [1]),
    ],
    ids=range(6),
)
def test_the_advice_settles_the_doubt(run, call_of, text, advice, values):
    Path("p.csv").write_text(text)
    line = f"krige p.csv {MODEL} -o o.csv"
    message = run(line, 2).stderr
    assert advice in message and "(--" not in message
    assert call_of("krige", f"{line} {advice}")[0][1].tolist() == values


def test_a_unit_column_reaches_the_file_and_a_failed_write_spares_it(run, monkeypatch):
    SITES.assign(zinc=SITES.x, unit="mg/kg").to_csv("p.csv", index=False)
    line = f"krige p.csv {MODEL} --grid 0:40:10,1:41:10 -o"
    run(f"{line} o.nc")
    assert xr.load_dataset("o.nc").estimate.units == "mg/kg"

    def fill_the_disk(*_):
        raise OSError(28, "No space left on device")

    Path("o.grd").write_text("old")
    monkeypatch.setattr(rasters, "_filled", fill_the_disk)
    assert "cannot write o.grd: No space left" in run(f"{line} o.grd", 2).stderr
    assert Path("o.grd").read_text() == "old"
