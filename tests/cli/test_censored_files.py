"""Files with non-detects, from the reader to the commands."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import krigax as kx

TEXT = "x,y,lead,zinc\n0,0,3,<1\n1,0,<0.5,\n0,1,ND<2,4\n1,1,>9999,5\n2,1,1.5,6\n2,2,,7\n"
MARKS = ["", "<", "<", ">", ""]
MODEL = "nugget(0.1) + exponential(1, scale=3)"


@pytest.fixture(autouse=True)
def wells(folder):
    Path("w.csv").write_text(TEXT)


def test_the_reader_keeps_limits_as_bounds_and_warns_unless_asked_to():
    with pytest.warns(kx.KrigaxWarning, match="only a limit for 3 values.*censored="):
        table = kx.read_points("w.csv", value="lead")
    assert table.values.tolist() == [3, 0.5, 2, 9999, 1.5] and table.censored.tolist() == MARKS
    assert kx.read_points("w.csv", value="lead", detection_limit="drop").censored is None
    assert kx.read_survey("w.csv", "lead").censored.tolist() == MARKS
    with pytest.raises(ValueError, match=r"'<1', a detection limit.*half, limit, zero, drop"):
        table.column("zinc")


def test_in_a_long_table_a_measurement_outranks_a_limit_of_its_site_and_group():
    Path("long.csv").write_text("x,y,year,v\n0,0,1,<5\n0,0,1,2\n0,0,2,<5\n0,0,2,<1\n1,0,2,>7\n")
    table = kx.read_points("long.csv", value="v", by="year", detection_limit="censored")
    np.testing.assert_array_equal(table.values, [[2, 1], [np.nan, 7]])
    assert table.censored.tolist() == [["", "<"], ["", ">"]]


@pytest.mark.parametrize(
    ("function", "line"),
    [
        ("krige", "krige w.csv --value lead -o m.nc"),
        ("simulate", "simulate w.csv --value lead"),
        ("cross_validate", "validate w.csv --value lead --detection-limit censored"),
        ("fit", "fit w.csv --value lead --method reml --transform normal_score"),
        ("krige_indicators", "indicators w.csv --value lead --threshold 2 -o m.nc"),
    ],
)
def test_each_command_hands_the_bounds_on(call_of, function, line):
    assert call_of(function, line)[1]["censored"].tolist() == MARKS


def test_each_variable_of_cokriging_has_its_own_bounds(call_of):
    line = "cokrige w.csv --value lead --value zinc --fit reml --model c.json -o m.nc"
    kx.save_model(kx.Coregionalization([(kx.Exponential(1, scale=3), np.eye(2))]), "c.json")
    lead, zinc = call_of("fit", line)[0][0]
    assert lead.censored.tolist() == MARKS and zinc.censored.tolist() == ["<", "", "", "", ""]


def test_validation_counts_the_bounds_and_marks_them(run):
    said = run(f"validate w.csv --value lead --lognormal --model '{MODEL}' -o v.csv").output
    assert "2 values of 'lead' below a detection limit as censored" in said and "observed >9999" in said
    assert pd.read_csv("v.csv")["censoring"].tolist() == [0, -1, -1, 1, 0]


def test_a_sample_variogram_says_that_it_takes_limits_as_values(run):
    assert "takes each limit as the value" in run("variogram w.csv --value zinc --cutoff 3").output


def test_a_survey_of_non_detects_alone_is_refused(run):
    Path("n.csv").write_text("x,y,v\n0,0,<1\n1,0,<1\n0,1,<2\n")
    assert "all 3 data are non-detects" in run("krige n.csv -o m.nc", 2).output
