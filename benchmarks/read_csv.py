"""Time `read_points` against `pandas.read_csv` on a million rows. The aim is at most 3 times as long."""

import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from krigax.io.tables.points import read_points

ROWS = 1_000_000
DIALECTS = {"commas": {"sep": ","}, "semicolons, decimal commas": {"sep": ";", "decimal": ","}}


def seconds(call):
    return min(timeit.repeat(call, number=1, repeat=3))


def main():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.uniform(0, 1e5, (ROWS, 3)).round(4), columns=["x", "y", "value"])
    frame.loc[::100, "value"] = np.nan
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "points.csv"
        for name, dialect in DIALECTS.items():
            frame.to_csv(path, index=False, na_rep="NA", **dialect)
            ours, theirs = seconds(partial(read_points, path)), seconds(partial(pd.read_csv, path, **dialect))
            print(f"{name}: read_points {ours:.2f} s, pandas {theirs:.2f} s, ratio {ours / theirs:.1f}")


if __name__ == "__main__":
    main()
