"""What `krigax design` chooses from, and how it reports the choice."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from krigax.cli.messages import Notes
from krigax.cli.steps import design
from krigax.cli.steps.area import Area

TRIANGLE = "4,0\n0,0\n100,0\n0,100\n0,0\n"


def test_a_chosen_site_has_the_name_and_the_row_of_its_file():
    Path("plots.csv").write_text("Plot,x,y\nP1,0,0\n\nP2,5,0\nnorth field,,\nP3,9,9\n")
    field = design.read_sites("plots.csv", None, Area(), {}, Notes())
    plan = SimpleNamespace(sites=[0, 2], to_frame=lambda: pd.DataFrame({"candidate": [0, 2]}))
    table = field.table(plan, False, Notes())
    assert table.to_dict("list") == {"name": ["P1", "P3"], "file_row": [2, 6]}


def test_the_masked_grid_serves_as_candidates(monkeypatch):
    Path("field.bln").write_text(TRIANGLE)
    area, notes = Area(cell=10, masks=["field.bln"]), Notes()
    field = design.read_sites(None, None, area, {}, notes)
    assert len(field.targets) == 66 and (field.candidates == field.targets).all()
    assert field.contains(np.array([[60, 60], [40, 40]])).tolist() == [False, True]
    assert not field.contains(np.array([[60, 60]])).any()
    monkeypatch.setattr(design, "MAX_PAIRS", 66 * 30)
    thinned = design.read_sites(None, None, area, {}, notes).candidates
    assert 15 <= len(thinned) <= 30 and (np.diff(np.unique(thinned[:, 0])) == 20).all()
    assert "1 in 2 along each axis" in notes[-1]


def test_candidates_that_all_exist(run):
    line = "design m.csv --existing m.csv --cell 50 --model 'spherical(1, 100)' --size 2"
    assert "leave out the file of candidates" in run(line, 2).stderr
