"""What the command line makes of files of lines, and of transmissivities."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import krigax as kx
from krigax.cli.output.map_files import MapFiles

WELLS = "x,y,head\n500000,5300000,10\n504000,5300000,11\n502000,5303000,12\n"


def test_a_line_in_degrees_is_refused_before_a_grid_is_made(run):
    Path("d.csv").write_text(WELLS)
    Path("fault.csv").write_text("x,y\n15,47.8\n15.05,47.9\n")
    assert "looks like degrees" in run("krige d.csv --barriers fault.csv -o o.nc", 2).stderr


def test_heads_from_z_are_shown(run):
    Path("d.csv").write_text(WELLS)
    Path("river.bln").write_text("2\n500000,5303000,13\n504000,5303000,9\n")
    printed = run("krige d.csv --boundaries river.bln", 2).stdout
    assert "from the Z coordinate, run from 9 to 13" in printed


def test_lognormal_concerns_t_when_head_is_predicted(run, monkeypatch):
    def cokrige(variables, targets, model, lognormal, **_):
        assert not lognormal and variables[0].values.tolist() == [9, 8, 7]
        assert variables[1].values == pytest.approx(np.log([300, 500]))
        return SimpleNamespace(model=kx.Aquifer(model.log_t, 0.01, -90))

    monkeypatch.setitem(vars(kx), "cokrige", cokrige)
    monkeypatch.setattr(MapFiles, "write", lambda *_: None)
    Path("d.csv").write_text("x,y,h,T\n0,0,9,300\n900,0,8,\n0,900,7,500\n")
    model = "--model 'aquifer(spherical(0.5, 100))'"
    printed = run(f"cokrige d.csv --value h --value T {model} --lognormal -o o.nc").stdout
    assert "a gradient of 0.01 and a flow toward azimuth 270" in printed


EDGES = "line,kind,x,y,head\nriver,fixed head,500000,5304000,13\nriver,fixed head,504000,5304000,9\n"


@pytest.mark.parametrize(
    ("function", "line"),
    [
        ("fit", "fit d.csv --method reml"),
        ("fit", "krige d.csv --fit reml -o o.nc"),
        ("design_sampling", "design d.csv --size 1"),
    ],
)
def test_fits_and_designs_take_lines(call_of, function, line):
    Path("d.csv").write_text(WELLS)
    Path("edges.csv").write_text(EDGES)
    Path("fault.csv").write_text("x,y\n501000,5300000\n501000,5302000\n")
    given = call_of(function, f"{line} --model 'linear(1)' --boundaries edges.csv --barriers fault.csv")[1]
    assert given["boundaries"][0].head.tolist() == [13, 9] and given["barriers"][0][0, 0] == 501000


def test_a_raster_gives_the_covariate_along_a_line(call_of):
    Path("d.csv").write_text(WELLS)
    Path("edges.csv").write_text(EDGES)
    Path("dem.asc").write_text("ncols 2\nnrows 2\nxllcenter 5e5\nyllcenter 53e5\ncellsize 4e3\n3 4\n1 2\n")
    given = call_of("cross_validate", "validate d.csv --boundaries edges.csv --covariate-raster dem.asc")[1]
    assert given["boundary_covariates"](np.array([[502_000, 5_304_000]])).tolist() == [[3.5]]


def test_a_flow_plot_in_degrees_has_arrows(call_of):
    Path("d.csv").write_text("lon,lat,head\n7.71,52,1\n7.72,52,2\n7.72,52.01,3\n")
    assert call_of("krige", "krige d.csv --plot o.png --plot-variable flow")[1]["gradient"]


PUMPS = "x,y,rate,radius\n501000,5301000,500,0.3\n503000,5301000,-200,\n"


@pytest.mark.parametrize(
    ("function", "line"),
    [
        ("krige", "krige d.csv -o o.nc"),
        ("fit", "fit d.csv --method reml"),
        ("cross_validate", "validate d.csv"),
        ("simulate", "simulate d.csv -o o.nc"),
        ("design_sampling", "design d.csv --size 1 --model 'linear(1)'"),
    ],
)
def test_pumping_wells_are_read(call_of, function, line):
    Path("d.csv").write_text(WELLS)
    Path("pumps.csv").write_text(PUMPS)
    wells = call_of(function, f"{line} --wells pumps.csv")[1]["wells"]
    assert [(w.x, w.y, w.rate, w.radius) for w in wells] == [
        (501000, 5301000, 500, 0.3),
        (503000, 5301000, -200, None),
    ]


@pytest.mark.parametrize(("rate", "said"), [(500, "a transmissivity of 80."), (-500, "has a positive rate")])
def test_a_map_says_what_the_drawdown_implies(run, rng, rate, said):
    coords = rng.uniform(0, 1000, (40, 2))
    heads = 500 / (2 * np.pi * 80) * np.log(np.hypot(*(coords - 500).T))
    np.savetxt("d.csv", np.column_stack([coords, heads]), delimiter=",", header="x,y,head", comments="")
    Path("pumps.csv").write_text(f"x,y,rate\n500,500,{rate}\n")
    assert said in run("krige d.csv --wells pumps.csv --model 'linear(1)' --cell 250 -o o.csv").stdout
