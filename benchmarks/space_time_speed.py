"""Kriging in space and time beside gstat's krigeST, and on up to a million observations.

Usage: python benchmarks/space_time_speed.py [peer | scaling]. The peer needs R with gstat and spacetime.
The data are made up. Times are CPU seconds.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import krigax as kx

MODEL = kx.SumMetric(
    kx.Exponential(1, scale=30), kx.Exponential(1, scale=5), kx.Nugget(0.1) + kx.Exponential(1, scale=20), 4
)
PEER = """
suppressMessages({library(sp); library(spacetime); library(gstat)})
table <- read.csv(commandArgs(TRUE)[1]); days <- as.POSIXct("2020-01-01", tz = "UTC") + 86400 * 0:99
data <- as(STFDF(SpatialPoints(table[1:100, 1:2]), days, table["value"]), "STSDF")
axis <- seq(2.5, 97.5, 5); targets <- STF(SpatialPoints(expand.grid(axis, axis)), days[50:54])
model <- vgmST("sumMetric", space = vgm(1, "Exp", 30), time = vgm(1, "Exp", 5),
               joint = vgm(1, "Exp", 20, 0.1), stAni = 4)
attr(model, "temporal unit") <- "days"
run <- function(at) krigeST(value ~ 1, data, at, model, nmax = 50, stAni = 4 / 86400,
                            computeVar = TRUE, progress = FALSE)
invisible(run(targets[1:2, 1:2]))
cat(sum(system.time(found <- run(targets))[1:2]), found$var1.pred)
"""


def network(stations: int, days: int) -> pd.DataFrame:
    """Return daily values at random stations, day by day."""
    random = np.random.default_rng(0)
    x, y, offset = (np.tile(column, days) for column in random.uniform(0, 100, (3, stations)))
    day = np.arange(days).repeat(stations)
    return pd.DataFrame({"x": x, "y": y, "day": day}).assign(
        value=truth(x, y, day) + offset / 300 + 0.3 * random.normal(size=len(x))
    )


def truth(x: np.ndarray, y: np.ndarray, day: np.ndarray) -> np.ndarray:
    return np.sin(x / 15 + day / 4) + np.cos(y / 20 - day / 7)


def beside_the_peer() -> None:
    table, grid, days = network(100, 100), kx.Grid(*[np.arange(2.5, 100, 5)] * 2), np.arange(49, 54)
    for _ in range(2):
        start = time.process_time()
        result = kx.krige(
            table[["x", "y"]], table.value, grid, MODEL, times=table.day, target_times=days, neighbors=50
        )
        ours = time.process_time() - start
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(data := Path(folder) / "data.csv", index=False)
        (script := Path(folder) / "peer.R").write_text(PEER)
        printed = subprocess.run(["Rscript", script, data], capture_output=True, text=True, check=True).stdout
    theirs, *estimates = map(float, printed.split())
    known = truth(*grid.points().T[..., None], days[None]).reshape(result.estimate.shape) + 1 / 6
    for name, seconds, estimate in (
        ("krigax", ours, result.estimate),
        ("krigeST", theirs, np.moveaxis(np.reshape(estimates, (5, 20, 20)), 0, -1)),
    ):
        print(f"{name}: {seconds:.2f} s, RMSE {np.sqrt(np.mean((estimate - known) ** 2)):.3f}")
    print(f"{theirs / ours:.0f} times as fast")


def scaling() -> None:
    """Fit the default, and estimate a hundredth as many scattered points as there are data."""
    for stations, days in ((100, 100), (100, 100), (250, 400), (1000, 1000)):
        table, start = network(stations, days), time.process_time()
        site = kx.condition(table[["x", "y"]], table.value, times=table.day)
        targets = np.random.default_rng(1).uniform(0, [100, 100, days], (len(table) // 100, 3))
        site.predict(targets[:, :2], target_times=targets[:, 2])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{len(table):>9,} data: {time.process_time() - start:5.1f} s, {peak:.2f} GB", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("peer", "scaling"):
        {"peer": beside_the_peer, "scaling": scaling}[name]()
