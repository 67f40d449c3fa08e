"""--figure, and `krigax rank`."""

from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

import krigax as kx
from krigax.cli.steps.labels import value_name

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


def test_a_laboratorys_table_names_the_sites_and_the_analyte():
    rows = [
        f"GWM {n},S{n}{day},{day}.03.2024,{10 * n},{n**2},benzene,{n + day},{1 + n % 2},ug/L"
        for n in range(6)
        for day in range(13, 21)
    ]
    Path("lab.csv").write_text("\n".join(["Messstelle,sample,date,x,y,analyte,result,RL,unit", *rows]))
    table = kx.read_points("lab.csv", by="date")
    assert table.meanings["Messstelle"] == "the names of the sites"
    assert "third" not in table.meanings["RL"]
    assert value_name(table) == "benzene (ug/L)"
    assert table.labels(table._names + 1)[0] == "GWM 0"


def test_a_figure_names_its_quantity_and_its_pumps(run):
    Path("pumps.csv").write_text("well,x,y,Q (gpm)\nEW-1,400,100,-450\n")
    said = run(
        "krige m.csv --model 'linear(1)' --cell 50 --wells pumps.csv --figure m.svg --quantity Wetness"
    )
    assert "MODFLOW" in said.output
    assert "EW-1, Q = -450" in Path("m.svg").read_text()
    assert "Wetness" in Path("m.svg").read_text()


def test_all_the_words_for_a_gap_are_advised_at_once(run):
    Path("levels.csv").write_text("x,y,head\n0,0,1\n1,0,DRY\n0,1,NM\n1,1,2\n2,2,3\n")
    assert "--nodata DRY --nodata NM" in run("krige levels.csv -o a.nc", 2).output


@pytest.mark.parametrize("unit", [1, 0.3048])
def test_a_covariates_column_is_checked_against_its_raster(run, unit):
    Path("dem.asc").write_text(
        "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\n100 200 300\n400 500 650\n"
    )
    rows = [
        f"{x},{y},{x + y},{(height + 9) / unit}"
        for x, y, height in [(5, 15, 100), (25, 15, 300), (15, 5, 500), (25, 5, 650)]
    ]
    Path("rain.csv").write_text("\n".join(["x,y,rain,height", *rows]))
    said = run("krige rain.csv --value rain --covariate height=dem.asc --dry-run -o a.nc").output
    assert ("one quantity in one unit" in said) == (unit != 1)
