"""--figure, and `krigax rank`."""

from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

MODEL = "--model 'nugget(0.5) + spherical(7, 300)'"


@pytest.fixture
def named():
    table = pd.read_csv("m.csv").rename(columns={"x": "x_ft", "y": "y_ft", "moisture": "water (%)"})
    table.assign(well=[f"W{row}" for row in range(75)]).to_csv("named.csv", index=False)


def test_one_flag_gives_a_figure_with_what_the_file_states(run, named):
    run(f"krige named.csv {MODEL} --cell 25 --mask hull --standard 20 --note Draft --figure a.svg -o a.csv")
    words = {" ".join(text.split()) for text in ElementTree.parse("a.svg").getroot().itertext()}
    assert {"Water", "Water (%)", "W0", "17.2", "ft", "Standard, 20 %", "Extent of the survey"} <= words
    assert any(text.startswith("Draft") for text in words) and "exceedance_20" in pd.read_csv("a.csv")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-o map.nc --title T", "--title needs --figure or --report"),
        ("--report r.html --page A3", "--page needs --figure"),
        ("--figure f.pdf --page A9", "--page A9 is not a page size"),
        ("--figure f.pdf --level 3", "for a 3-D grid"),
        ("--figure f.pdf --section 0,0,5", "two or more places"),
        ("--figure f.pdf --at m.csv", "needs a 2-D or 3-D grid"),
        ("--figure f.pdf --plot f.pdf", "same name"),
        ("--figure f.pdf -o map.zarr", "--figure does not combine"),
    ],
)
def test_a_wrong_flag_is_refused_before_kriging(run, stand_in, flags, words):
    stand_in("krige", None)
    assert words in run(f"krige m.csv {flags}", 2).stderr


def test_a_ranking_names_its_sites_and_keeps_those_asked_for(run, named):
    printed = run(f"rank named.csv {MODEL} --cell 100 --keep W3 -o order.csv --plot order.png").stdout
    table = pd.read_csv("order.csv")
    assert table.name.iloc[-1] == "W3" and table.kept[:-1].tolist() == list(range(74, 0, -1))
    assert (table.file_row == table.name.str[1:].astype(int) + 2).all() and Path("order.png").exists()
    assert "of the 75 sites can go before the mean standard error rises by 5 %" in printed
    assert "names no site" in run(f"rank named.csv {MODEL} --keep W99", 2).stderr
