"""The commands of docs/command-line.md, of the tutorial and of the jobs."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROOT, SAMPLES, case

import krigax as kx

PAGE = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8").replace("\\\n", " ")
BLOCKS = re.findall(r"```(?:bash|sh)\n(.*?)```", PAGE, re.DOTALL)
HERE_DOCUMENT = re.compile(r"cat > (\S+) <<END\n(.*?)END\n", re.DOTALL)


@pytest.fixture
def example(run):
    """Run the one block that holds a text, and give what it printed."""

    def run_block(text):
        (block,) = (block for block in BLOCKS if text in block)
        for name, content in HERE_DOCUMENT.findall(block):
            Path(name).write_text(content)
        lines = HERE_DOCUMENT.sub("", block).splitlines()
        return "".join(run(line.removeprefix("krigax ")).stdout for line in lines)

    for path in SAMPLES.glob("*.csv"):
        shutil.copy(path, ".")
    return run_block


def is_picture(name):
    return Path(name).read_bytes().startswith(b"\x89PNG")


def test_every_example_is_run():
    assert len(BLOCKS) == sum(name.startswith("test_example") for name in globals())


def test_example_main_job_as_a_process(folder):
    environment = os.environ | {"KRIGAX_CACHE_DIR": str(folder / "cache")}
    for line in BLOCKS[0].splitlines():
        done = subprocess.run(
            [sys.executable, "-m", *line.split()], env=environment, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, "")
    assert "Read 75 points" in done.stdout
    with xr.open_dataset("moisture.nc") as result:
        assert {"estimate", "variance", "status", "order"} <= set(result)
        assert result.attrs["value_name"] == "moisture"
        assert result["estimate"].sel(x=50, y=50) == pytest.approx(17.2)
    assert is_picture("moisture.png")
    assert any((folder / "cache" / "compiled").iterdir())


def test_example_masked_exceedance(example):
    assert "The mask keeps" in example("wet.asc")
    estimate, chance = (kx.read_raster(f"wet{name}.asc").values for name in ("", "_exceedance_20"))
    assert estimate.shape == (13, 61)
    assert np.isnan(estimate[0]).all() and np.isnan(chance[0]).all()
    assert ((chance > 0.5) == (estimate > 20)).all()
    assert is_picture("wet.png")


def test_example_regression_kriging_onto_a_projected_raster(example):
    rasterio = pytest.importorskip("rasterio")
    heights = np.add.outer(np.linspace(0, 600, 18), np.linspace(0, 300, 40))
    heights[0, 0] = np.nan
    place = rasterio.Affine(5000, 0, 30_000, 0, -5000, 2_060_000)
    about = {"width": 40, "height": 18, "count": 1, "dtype": "float64", "crs": "EPSG:32620"}
    with rasterio.open("dem.tif", "w", driver="GTiff", transform=place, **about) as file:
        file.write(heights, 1)
    printed = example("rainfall.tif")
    assert "Reprojected the points" in printed
    assert 0.15 < float(re.search(r"  elevation: (\S+)", printed)[1]) < 0.3
    with rasterio.open("rainfall.tif") as file:
        assert (file.transform, file.crs.to_epsg()) == (place, 32620)
        assert (np.isnan(file.read(1)) == np.isnan(heights)).all()


def test_example_groundwater(example):
    assert "1 fixed-head line, 1 no-flow line" in example("edges.csv")
    head = pd.read_csv("head.csv")
    river = head[head.y == 500]
    np.testing.assert_allclose(river.estimate, 45 - 0.08 * river.x, atol=0.1)
    np.testing.assert_allclose(head.flux_x, -50 * head.gradient_x, atol=1e-12)
    assert is_picture("flow.png")


def test_example_variogram_fit_validation_and_sweep(example):
    printed = example("variogram.csv")
    np.testing.assert_allclose(pd.read_csv("variogram.csv").gamma[:3], case("gstat_variogram").gamma[:3])
    assert float(kx.load_model("model.json").structures[1].range) == pytest.approx(176.75, rel=0.02)
    rmse = np.sqrt((pd.read_csv("residuals.csv").residual ** 2).mean())
    assert float(re.search(r"RMSE +(\S+)", printed)[1]) == pytest.approx(rmse, rel=1e-4)
    assert "outlier" in printed and "mean_square" in printed
    assert is_picture("fit.png")


def test_example_cokriging(example):
    assert "water is estimated" in example("water.nc")
    with xr.open_dataset("water.nc") as result:
        assert result["estimate"].sel(x=0, y=0) == pytest.approx(0.2205)
        assert result.attrs["value_name"] == "water"


def test_example_design(example):
    assert "The standard error is at most" in example("sites.csv")
    assert len(pd.read_csv("sites.csv").merge(case("auburn_soil"), on=["x", "y"])) == 6
    assert is_picture("sites.png")


def test_example_simulation(example):
    assert "area_above_20" in example("krigax simulate")
    assert xr.load_dataset("wet.nc").sizes["realization"] == 200
    assert is_picture("draws.png") and is_picture("area.png")


def test_example_polygons(example):
    example("krigax polygons")
    assert pd.read_csv("plots.csv")[["name", "area"]].to_numpy().tolist() == [["west", 210_000]]


def test_example_indicators(example):
    example("krigax indicators")
    chances = xr.load_dataset("chances.nc")
    assert (chances.at_most_18 <= chances.at_most_21).all() and is_picture("chances.png")
    assert chances.at_most_18.sel(x=50, y=50) == pytest.approx(1)


def test_example_long_table(example):
    example("--by date")
    assert xr.load_dataset("days.nc").estimate.sel(x=0, y=0).to_numpy() == pytest.approx([3, 1])


@pytest.fixture
def follow(run):
    """Run all the commands of a page, and give what they printed."""

    def run_page(name):
        page = (ROOT / "docs" / name).read_text(encoding="utf-8").replace("\\\n", " ")
        lines = "".join(re.findall(r"```bash\n(.*?)```", page, re.DOTALL)).splitlines()
        return "".join(run(line.removeprefix("krigax ")).stdout for line in lines)

    return run_page


def number_after(words, text):
    return float(re.search(words + r" +([\d,]*\.?\d+)", text)[1].replace(",", ""))


@pytest.mark.slow
def test_the_tutorial(follow):
    assert "RMSE" in follow("tutorial.md") and is_picture("checks.png")


@pytest.mark.slow
def test_the_water_table(follow):
    printed = follow("water-table.md")
    assert number_after("a step of about", printed) == pytest.approx(2, abs=0.5)
    assert Path("water_table.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_the_plume(follow):
    follow("plume.md")
    page, layers = Path("benzene.html").read_text(encoding="utf-8"), xr.load_dataset("benzene.nc")
    assert "disagreed with those nearby (MW-1)" in page and "22 non-detects" in page and "median" in layers
    assert layers.attrs["findings"].splitlines()[0].replace("%", "") in page.replace("%", "")
    assert number_after("µg/L is about", page) == pytest.approx(
        100 * float(layers.exceedance_5.sum()), rel=0.05
    )
    assert set(pd.read_csv("order.csv").name[-2:]) == {"MW-1", "MW-38"} and is_picture("ranking.png")


@pytest.mark.slow
def test_the_rain(follow):
    printed = follow("rain.md")
    alone, helped = map(float, re.findall(r"RMSE +(\S+)", printed))
    assert helped < alone / 2 and 80 < number_after(": elevation", printed) < 90


@pytest.mark.slow
def test_the_network(follow):
    follow("network.md")
    page = " ".join(re.sub(r"<[^>]*>", " ", Path("nitrate.html").read_text(encoding="utf-8")).split())
    mean = xr.load_dataset("nitrate.nc").estimate.mean(["x", "y"])
    assert number_after("over the map changed by", page) == pytest.approx(
        np.polyfit(range(4), mean, 1)[0], abs=0.05
    )
    assert re.search(r"W-3 8 (\S+ ){4}rising", page) and re.search(r"W-1 8 (\S+ ){4}falling", page)
    assert (
        "At 2024-09-15, the area where nitrate" in page
        and len(list(Path().glob("nitrate_202?-09-15.pdf"))) == 4
    )
