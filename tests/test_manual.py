"""The code in the docs, the docstrings and the examples runs."""

import doctest
import re
import runpy
from importlib import import_module
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE = {
    page.name: re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    for page in PAGES
}
SOURCES = [path for path in sorted((ROOT / "src").rglob("*.py")) if ">>>" in path.read_text(encoding="utf-8")]


@pytest.fixture(autouse=True)
def as_a_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    jax.config.update("jax_enable_x64", False)
    plt.close("all")


@pytest.mark.parametrize("page", [name for name, blocks in CODE.items() if blocks])
def test_the_code_of_a_page_runs(page):
    names = {"__name__": __name__}
    for block in CODE[page]:
        exec(compile(block, page, "exec"), names)
    assert "kx" in names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE
            )
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.stem)
def test_docstring_examples(path):
    failed, tried = doctest.testmod(
        import_module(".".join(path.relative_to(ROOT / "src").with_suffix("").parts))
    )
    assert tried
    assert not failed


def check_anisotropy(names):
    assert abs(names["learnt"].azimuth - 60) < 10
    assert names["learnt"].ratio < 0.4


def check_network(names):
    assert names["learnt"] < names["linear"] / 3


def check_figures(names):
    assert list(Path().glob("*.png"))


CHECKS = {"learn_anisotropy": check_anisotropy, "neural_drift": check_network}


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_an_example_runs(path):
    CHECKS.get(path.stem, check_figures)(runpy.run_path(str(path), run_name="__main__"))
