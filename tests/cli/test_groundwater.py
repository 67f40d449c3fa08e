"""What the command line makes of files of lines, and of transmissivities."""

from pathlib import Path

import numpy as np
import pytest
from support import survey

import krigax as kx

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


def test_lognormal_concerns_t_when_head_is_predicted(run):
    (wells, heads), (sites, log_t) = survey("aquifer_heads", "head"), survey("aquifer_log_t", "log_t")
    for name, table in (("h", np.c_[wells, heads]), ("T", np.c_[sites, np.exp(log_t)])):
        np.savetxt(f"{name}.csv", table, delimiter=",", header=f"x,y,{name}", comments="")
    Path("at.csv").write_text("x,y\n505,495\n300,400\n")
    line = "cokrige h.csv T.csv --model 'aquifer(spherical(0.5, 100))' --lognormal --at at.csv -o o.csv"
    printed = run(line).stdout
    assert "gives a gradient of 0.0" in printed and "predict" not in printed
    variables, mapped = (
        [kx.Variable(wells, heads), kx.Variable(sites, log_t)],
        kx.read_points("o.csv", value=3),
    )
    expected = kx.cokrige(variables, mapped.coords, kx.Aquifer(kx.Spherical(0.5, 100)))
    assert mapped.values == pytest.approx(expected.estimate)
