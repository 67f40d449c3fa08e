"""Flags reach the library, and its answers reach the files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import case, case_path

import krigax as kx

TEXT = "nugget(0.5) + spherical(7, 300)"
KRIGE = f"krige m.csv --model '{TEXT}' --neighbors 12"
JOINT = "'nugget(1) * [[1e-4, 0.01], [0.01, 5]] + spherical(1, 30) * [[6e-4, 0.08], [0.08, 14]]'"


@pytest.fixture
def gstat():
    rows = case("gstat_kriging").query("case == 'moving'")
    rows[["x", "y"]].to_csv("at.csv", index=False)
    return rows


def test_points_match_gstat(run, gstat):
    run(f"{KRIGE} --at at.csv -o out.csv")
    out = pd.read_csv("out.csv")
    assert list(out) == ["x", "y", "estimate", "variance", "status", "file_row"]
    np.testing.assert_allclose(out[["estimate", "variance"]], gstat[["estimate", "variance"]], atol=1e-7)


def test_sites_keep_their_names(run, gstat):
    names = [f"{n:03}" for n in range(len(gstat))]
    gstat[["x", "y"]].assign(Plot=names).to_csv("at.csv", index=False)
    run(f"{KRIGE} --at at.csv -o out.xlsx")
    out = pd.read_excel("out.xlsx", dtype={"name": str})
    assert out["name"].tolist() == names and out.file_row[0] == 2
    np.testing.assert_allclose(out.estimate, gstat.estimate, atol=1e-7)


def test_a_warning_is_one_line_on_standard_error(run, gstat):
    pd.concat([case("maricopa_moisture")] * 2).to_csv("m.csv", index=False)
    (line,) = run(f"{KRIGE} --at at.csv -o out.csv").stderr.splitlines()
    assert line.startswith("Warning: ") and "75" in line and ".py" not in line


def test_several_values_are_named_in_files_and_figures(run, gstat):
    case("maricopa_moisture").assign(twice=lambda t: 2 * t.moisture).to_csv("m.csv", index=False)
    both = f"{KRIGE} --value moisture --value twice --at at.csv"
    run(f"{both} -o out.csv --plot out.png --plot-variable estimate")
    np.testing.assert_allclose(pd.read_csv("out.csv").estimate_twice, 2 * gstat.estimate, atol=1e-6)
    assert Path("out_moisture.png").exists() and Path("out_twice.png").exists()
    run(f"{both} -o out.nc")
    with xr.open_dataset("out.nc") as result:
        np.testing.assert_allclose(result["estimate"].sel(field="moisture"), gstat.estimate, atol=1e-6)


def test_zarr_equals_the_map_in_memory(run):
    pytest.importorskip("zarr")
    for name in ("map.zarr --tile 32", "map.nc"):
        run(f"{KRIGE} --grid 0:1500:25,0:300:25 -o {name}")
    with xr.open_dataset("map.nc") as whole:
        np.testing.assert_allclose(xr.open_zarr("map.zarr")["estimate"], whole["estimate"], atol=1e-9)


def test_options_reach_krige(call_of):
    case("maricopa_moisture").assign(error=0.25).to_csv("m.csv", index=False)
    (*_, grid, _), given = call_of(
        "krige",
        f"{KRIGE} --value moisture -o o.nc --grid -0.3:0:0.1,5 --drift x,XY --noise error --radius 90 "
        "--min-neighbors 3 --expand-search --sectors 4 --per-sector 2 --block 4x6 --block-points 2x3 "
        "--search-ellipse 30,0.4 --lognormal --local-variance --smoothing 0.5 --dtype float32 --no-progress",
    )
    search = given.pop("neighbors")
    assert grid.shape == (1, 4) and (given.pop("noise") == 0.25).all()
    assert search == kx.Search(12, 3, 90, 4, search.anisotropy, per_sector=2, expand=True)
    assert (search.anisotropy.azimuth, search.anisotropy.ratio) == (30, 0.4)
    assert {name: value for name, value in given.items() if value is not None} == {
        **{
            "drift": ["x", "xy"],
            "block": [4, 6],
            "block_points": [2, 3],
            "smoothing": 0.5,
            "dtype": "float32",
        },
        **dict.fromkeys(("lognormal", "local_variance"), True),
        **dict.fromkeys(("progress", "geographic", "gradient"), False),
    }


@pytest.mark.parametrize(("flags", "drift"), [("", 1), ("--drift 0", 0), ("--mean 19", None)])
def test_a_model_file_brings_its_drift(call_of, flags, drift):
    kx.save_model(kx.parse_model(TEXT), "model.json", details={"drift": 1})
    assert call_of("krige", f"krige m.csv --model model.json -o o.nc {flags}")[1].get("drift") == drift


def test_a_covariate_raster_gives_the_grid_and_is_sampled_at_the_data(call_of):
    Path("dem.asc").write_text("ncols 3\nnrows 2\nxllcenter 0\nyllcenter 0\ncellsize 800\n" + "0 8 16\n" * 2)
    (coords, _, grid, _), given = call_of("krige", f"{KRIGE} --covariate-raster dem.asc -o o.nc")
    assert grid.x.tolist() == [0, 800, 1600] and given["target_covariates"].shape == (2, 3, 1)
    np.testing.assert_allclose(given["covariates"][:, 0], coords[:, 0] / 100)


def test_targets_may_name_their_columns_otherwise_and_hold_a_covariate(call_of):
    Path("d.csv").write_text("p,q,v,h\n0,0,1,5\n900,0,2,6\n0,900,3,8\n")
    Path("at.csv").write_text("h;x;y\n7,5;100;200\n")
    (*_, targets, _), given = call_of(
        "krige", "krige d.csv --x p --y q --value v --covariate h --at at.csv -o o.nc"
    )
    assert targets.tolist() == [[100, 200]] and given["target_covariates"].tolist() == [[7.5]]


def test_degrees_under_plain_names_are_reprojected(call_of):
    pytest.importorskip("pyproj")
    Path("d.csv").write_text("x,y,v\n15,0,1\n15.1,0.1,2\n")
    (coords, *_), given = call_of("krige", "krige d.csv --geographic --crs EPSG:32633 -o o.nc")
    assert coords[0] == pytest.approx([500_000, 0], abs=1e-6) and not given["geographic"]


def test_a_grid_spans_the_date_line(call_of):
    Path("d.csv").write_text("lon,lat,v\n179,0,1\n-179,0,2\n179.5,1,3\n")
    (*_, grid, _), given = call_of("krige", "krige d.csv --cell 1 -o o.nc")
    assert grid.x.tolist() == [179, 180, 181] and given["geographic"]


def test_the_grid_covers_a_polygon_mask(call_of, run):
    Path("field.csv").write_text("x,y\n-100,100\n2000,100\n2000,900\n")
    (*_, grid, _), _ = call_of("krige", f"{KRIGE} --cell 100 --mask field.csv -o o.nc")
    assert grid.points([0, grid.size - 1]).tolist() == [[-100, 100], [2000, 900]]
    Path("field.geojson").write_text('{"type": "Polygon", "coordinates": [[[7, 5], [8, 5], [8, 6], [7, 5]]]}')
    assert "state theirs with --crs" in run(f"{KRIGE} --mask field.geojson -o o.nc", status=2).stderr


def test_a_cell_in_metres_on_degrees_is_refused(run):
    Path("d.csv").write_text("lon,lat,v\n7.71,52,1\n7.72,52,2\n7.72,52.01,3\n")
    message = run("krige d.csv --cell 10 -o o.nc", status=2).stderr
    assert "is in degrees" in message and "--crs EPSG:32632" in message


@pytest.mark.parametrize("command", ["variogram", "fit", "krige --fit reml -o o.nc"])
def test_unlike_variables_are_not_pooled(run, command):
    case("maricopa_moisture").assign(height=lambda t: 9 * t.moisture).to_csv("m.csv", index=False)
    assert "one at a time" in run(f"{command} m.csv --value moisture --value height", status=2).stderr


def test_kod_and_files_of_lines(call_of):
    Path("d.csv").write_text(
        "x,y,head,kod\n100,100,9,0\n300,200,8,0\n0,0,10,1\n0,500,12,1\n500,0,4,-1\n500,500,4,-1\n"
    )
    Path("fault.bln").write_text("2,1\n200,0\n200,300\n")
    Path("slopes.csv").write_text("x,y,gradient_x,gradient_y\n50,50,-0.01,\n")
    lines = "--barriers fault.bln --boundaries fault.bln --measured-gradients slopes.csv --line-spacing 25"
    (_, heads, *_), given = call_of("krige", f"krige d.csv {lines} --transmissivity 2 -o o.nc")
    river, flux, *_ = given["boundaries"]
    assert list(map(type, given["boundaries"])) == [kx.FixedHead, kx.Flux, kx.NoFlow, kx.MeasuredGradient]
    assert heads.tolist() == [9, 8] and river.head.tolist() == [10, 12]
    assert (flux.discharge, flux.transmissivity, flux.spacing) == (4, 2, 25)
    assert given["barriers"][0].tolist() == [[200, 0], [200, 300]]


def test_folds_from_a_column(call_of):
    case("maricopa_moisture").assign(hole=["a", "b", "c"] * 25).to_csv("m.csv", index=False)
    assert call_of("cross_validate", "validate m.csv --folds hole")[1]["folds"][:4].tolist() == list("abca")


def test_a_fit_works_on_logarithms_less_the_monomials(call_of):
    _, given = call_of("variogram", "krige m.csv --fit variogram --lognormal --drift xy -o o.nc")
    data = case("maricopa_moisture")
    np.testing.assert_allclose(given["values"], np.log(data.moisture))
    assert given["drift"] == ["xy"]


@pytest.fixture
def soil_files():
    for name in ("water", "clay"):
        case("auburn_soil")[["x", "y", name]].to_csv(f"{name}.csv", index=False)


def test_cokriging_from_a_file_each_matches_gstat(run, soil_files):
    expected = case("gstat_cokriging")
    run(f"cokrige water.csv clay.csv --model {JOINT} --at '{case_path('gstat_cokriging')}' -o out.csv")
    np.testing.assert_allclose(pd.read_csv("out.csv").estimate, expected.estimate, atol=1e-7)


def test_cokriging_with_no_model_joins_the_files_by_site(call_of, soil_files):
    _, given = call_of("variogram", "cokrige water.csv clay.csv -o o.nc")
    expected = case("auburn_soil").sort_values(["x", "y"]).dropna(how="all", subset=["water", "clay"])
    np.testing.assert_allclose(given["values"], expected[["water", "clay"]])
    assert given["cross"]


def test_cokriging_takes_flags_for_each_variable(call_of, soil_files):
    flags = "--cross-validate --remove site --predict CLAY --neighbors 12 --neighbors 20 --drift 1"
    (variables, _), given = call_of("cross_validate", f"cokrige water.csv clay.csv --model {JOINT} {flags}")
    assert [(v.neighbors, v.drift, len(v.values)) for v in variables] == [(12, 1, 59), (20, 1, 59)]
    assert (given["predict"], given["remove"]) == (1, "site")


def test_design_takes_helpers_and_existing_sites(call_of, soil_files):
    flags = "--max-se 0.02 --helper clay.csv --existing m.csv --neighbors 12 --neighbors 20"
    (candidates, targets, _), given = call_of("design_sampling", f"design water.csv --model {JOINT} {flags}")
    assert (targets == candidates).all() and given["existing"].shape == (75, 2)
    assert (given["max_se"], given["neighbors"], given["helpers"][0].neighbors) == (0.02, 12, 20)
