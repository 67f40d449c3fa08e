"""Reference data for the tests."""

import os
from importlib.resources import files
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
SAMPLES = Path(str(files("krigax") / "samples"))


def case_path(name):
    """A table of `tests/cases`, or one of the samples that ship with the package."""
    shipped = SAMPLES / f"{name}.csv"
    return shipped if shipped.exists() else ROOT / "tests" / "cases" / f"{name}.csv"


def case(name):
    return pd.read_csv(case_path(name))


def survey(name, value):
    """Coordinates and one column of a table, without its gaps."""
    table = case(name).dropna(subset=value)
    return table[[axis for axis in "xyz" if axis in table]].to_numpy(float), table[value].to_numpy(float)


def public(name):
    """Other people's files are kept beside the checkout, never in it."""
    path = ROOT.parent / "shared" / "public" / name
    if not path.exists():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"../shared/public/{name} is absent")
    return path
