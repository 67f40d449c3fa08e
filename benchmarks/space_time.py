"""The default in time on monitoring networks, over the best of three peers.

Usage: python benchmarks/space_time.py FOLDER...

Each folder has a table for each network and `peer_scores.csv`, as `networks.R` writes them.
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
                    "rmse": rmse,
                    "ratio": rmse / peers.loc[name, kind].min(),
                    "coverage": part.inside.mean(),
                    "cpu seconds": seconds,
                }
            )
    return rows


if __name__ == "__main__":
    found = pd.DataFrame([row for folder in sys.argv[1:] for row in scores(Path(folder))])
    for test, part in found.groupby("test"):
        print(part.drop(columns="test").to_string(index=False, float_format="{:.3f}".format))
        print(
            f"{test}: geometric mean {np.exp(np.log(part.ratio).mean()):.3f}, worst {part.ratio.max():.3f}\n"
        )
