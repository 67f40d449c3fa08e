"""The default in time on monitoring networks, over the best of three peers.

Usage: python benchmarks/space_time.py FOLDER...

Each folder has a table for each network and `peer_scores.csv`, as `networks.R` writes them. A network that
is in several folders, with other data hidden in each, counts once, by its mean over them.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import krigax as kx


def scores(folder: Path) -> list[dict[str, object]]:
    """Return the error over the best peer's, and the coverage, in outages and at new stations."""
    peers, rows = pd.read_csv(folder / "peer_scores.csv").set_index(["set", "test"]), []
    for name in peers.index.unique("set"):
        table = pd.read_csv(folder / f"{name}.csv", parse_dates=["time"])
        train, test = table[table.test == 0], table[table.test > 0]
        start = time.process_time()
        result = kx.krige(
            train[["x", "y"]], train.value, test[["x", "y"]], times=train.time, target_times=test.time
        )
        seconds, (low, high) = time.process_time() - start, result.interval()
        test = test.assign(square=(result.estimate - test.value) ** 2, inside=test.value.between(low, high))
        for kind, part in test.groupby("test"):
            rmse = np.sqrt(part.square.mean())
            rows.append(
                {
                    "test": {1: "outages", 2: "new stations"}[kind],
                    "network": name,
                    "ratio": rmse / peers.loc[name, kind].min(),
                    "coverage": part.inside.mean(),
                    "cpu seconds": seconds,
                }
            )
    return rows


def geometric_mean(ratios: pd.Series) -> float:
    return float(np.exp(np.log(ratios).mean()))


if __name__ == "__main__":
    found = pd.DataFrame([row for folder in sys.argv[1:] for row in scores(Path(folder))])
    for test, part in found.groupby("test"):
        summary = part.groupby("network", sort=False).agg(
            splits=("ratio", "size"),
            ratio=("ratio", geometric_mean),
            worst=("ratio", "max"),
            coverage=("coverage", "mean"),
            least_coverage=("coverage", "min"),
            cpu_seconds=("cpu seconds", "min"),
        )
        print(summary.to_string(float_format="{:.3f}".format))
        print(f"{test}: geometric mean {geometric_mean(summary.ratio):.3f}\n")
