"""The code in the docs, the docstrings and the examples runs."""

import doctest
import re
import runpy
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import ROOT

import krigax as kx

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
# A block that only includes an example is run with the examples.
CODE = {
    page.name: re.findall(r"```python\n(?! *--8<--)(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    for page in PAGES
}
SOURCES = [path for path in sorted((ROOT / "src").rglob("*.py")) if ">>>" in path.read_text(encoding="utf-8")]


@pytest.fixture(autouse=True)
def as_a_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    jax.config.update("jax_enable_x64", False)
    plt.close("all")


@pytest.mark.slow_except("README.md", "architecture.md", "variograms.md")
@pytest.mark.parametrize("page", [name for name, blocks in CODE.items() if blocks])
def test_the_code_of_a_page_runs(page):
    names = {"__name__": __name__}
    for block in CODE[page]:
        exec(compile(block, page, "exec"), names)
    assert "kx" in names


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_links_lead_somewhere():
    links = [
        (page, page.parent / target if target else page, anchor)
        for page in PAGES
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    ]
    assert any(anchor for _, _, anchor in links)
    for page, target, anchor in links:
        assert target.exists(), page.name
        assert not anchor or anchor in anchors_of(target), page.name


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.stem)
def test_docstring_examples(path):
    failed, tried = doctest.testmod(
        import_module(".".join(path.relative_to(ROOT / "src").with_suffix("").parts))
    )
    assert tried
    assert not failed


def has_a_picture(names):
    return any(Path().glob("*.png"))


# What each example claims, from the names that it leaves behind.
CLAIMS = {
    "area_above": lambda n: (
        n["low"] < n["middle"] < n["high"] and (n["drawn"].mean > 23).sum() / 100 < n["middle"]
    ),
    "bayesian_fit": lambda n: n["draws"]["nugget"].std() > 0 and np.median(n["draws"]["nugget"]) < 1,
    "bayesian_optimisation": lambda n: n["values"][:5].max() < 0.8 and n["values"].max() > 0.98,
    "sharded_training": lambda n: n["errors"][-20:].mean() < 0.6 * n["errors"][:20].mean(),
    "daily_maps": lambda n: 0.3 < n["error"] < 0.45,
    "learn_anisotropy": lambda n: abs(n["learnt"].azimuth - 60) < 10 and n["learnt"].ratio < 0.4,
}


@pytest.mark.exhaustive(
    "air_quality", "bayesian_fit", "auburn_study", "thesing_table", "daily_maps", "groundwater_study"
)
@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [pytest.param(path, marks=[pytest.mark.tuned] * (path.stem == "auburn_study")) for path in EXAMPLES],
    ids=lambda path: path.stem,
)
def test_an_example_runs(path):
    assert CLAIMS.get(path.stem, has_a_picture)(runpy.run_path(str(path), run_name="__main__"))
    assert Path(f"{path.stem}.png").exists() or not (ROOT / "docs" / "pictures" / f"{path.stem}.png").exists()


@pytest.mark.slow
def test_the_site_builds_strictly_and_leaves_nothing_out(tmp_path):
    for name in ("docs", "examples", "src", "tools"):
        shutil.copytree(ROOT / name, tmp_path / name)
    menu = Path(shutil.copy(ROOT / "mkdocs.yml", tmp_path)).read_text(encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "zensical", "build", "--strict"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert [page.name for page in PAGES[1:] if f"- {page.name}" not in menu] == []
    reference, gallery = (
        (tmp_path / "build" / "site" / f"{name}.html").read_text(encoding="utf-8")
        for name in ("reference", "gallery")
    )
    assert [name for name in kx.__all__ if f'id="krigax.{name}"' not in reference] == []
    assert "<dt><code>coords</code></dt>" in reference
    assert gallery.count(">krigax<") == len(EXAMPLES)
