"""What `krigax design` chooses from, and how it reports the choice."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from krigax.cli.flags.files import Places, Reading
from krigax.cli.steps import sites, tables

TRIANGLE = "4,0\n0,0\n100,0\n0,100\n0,0\n"


def test_a_chosen_site_has_the_name_and_the_row_of_its_file():
    Path("plots.csv").write_text("Plot,x,y\nP1,0,0\n\nP2,5,0\nnorth field,,\nP3,9,9\n")
    field = sites.read_field(Path("plots.csv"), None, Reading(), Places())
    plan = SimpleNamespace(sites=[0, 2], to_frame=lambda: pd.DataFrame({"candidate": [0, 2]}))
    table = tables.SiteTable.of(plan, field.listed).to_frame()
    assert table.to_dict("list") == {"name": ["P1", "P3"], "file_row": [2, 6]}


def test_the_masked_grid_serves_as_candidates(monkeypatch, capsys):
    Path("field.bln").write_text(TRIANGLE)
    places = Places(cell="10", mask=["field.bln"])
    field = sites.read_field(None, None, Reading(), places)
    assert len(field.targets) == 66 and (field.candidates == field.targets).all()
    assert field.contains(np.array([[60, 60], [40, 40]])).tolist() == [False, True]
    assert not field.contains(np.array([[60, 60]])).any()
    monkeypatch.setattr(sites, "MAX_PAIRS", 66 * 30)
    thinned = sites.read_field(None, None, Reading(), places).candidates
    assert 15 <= len(thinned) <= 30 and (np.diff(np.unique(thinned[:, 0])) == 20).all()
    assert "1 in 2 along each axis" in capsys.readouterr().out


def test_candidates_that_all_exist(run):
    line = "design m.csv --existing m.csv --cell 50 --model 'spherical(1, 100)' --size 2"
    assert "leave out the file of candidates" in run(line, 2).stderr
