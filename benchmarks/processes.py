"""Whole processes on a survey of 112 points, over gstat's time for its job: python benchmarks/processes.py

gstat reads the file, fits a variogram, kriges 200 x 200 nodes and writes a CSV. Each round starts from an
empty cache of compiled programs, and each figure is the median of the rounds.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from workloads import survey

GSTAT = """
suppressMessages(library(gstat)); a <- read.csv('a.csv')
model <- fit.variogram(variogram(z~1, ~x+y, a), vgm(c('Sph', 'Exp', 'Gau')))
at <- expand.grid(x=seq(0, 250, length=200), y=seq(0, 250, length=200))
write.csv(krige(z~1, ~x+y, a, at, model, debug.level=0), 'gstat.csv', row.names=FALSE)
"""
SCRIPT = """
import numpy as np, krigax as kx
table = np.loadtxt('a.csv', delimiter=',', skiprows=1)
coords, values = table[:, :2], table[:, 2]
model = kx.fit_variogram(kx.variogram(coords, values)).model
print(kx.cross_validate(coords, values, model).rmse)
kx.krige(coords, values, kx.Grid(*[np.linspace(0, 250, 200)] * 2), model).save('script.nc')
"""
MAP = [sys.executable, "-m", "krigax", "krige", "-o"]
# In the order that they run: each later job finds the programs of the earlier ones.
JOBS = {
    "gstat": ["Rscript", "-e", GSTAT],
    "the first default map": [*MAP, "first.nc", "a.csv"],
    "the same again": [*MAP, "again.nc", "a.csv"],
    "another survey, of 97 points": [*MAP, "other.nc", "b.csv"],
    "a script that fits, validates and kriges": [sys.executable, "-c", SCRIPT],
    "that script again": [sys.executable, "-c", SCRIPT],
}


def write_surveys(folder):
    for name, count, seed in (("a.csv", 112, 0), ("b.csv", 97, 1)):
        table = np.column_stack(survey(count, seed, side=250))
        np.savetxt(Path(folder, name), table, "%.3f", ",", header="x,y,z", comments="")


def one_round():
    with tempfile.TemporaryDirectory() as folder:
        write_surveys(folder)
        for command in JOBS.values():
            environment = os.environ | {"KRIGAX_CACHE_DIR": str(Path(folder, command[1]))}
            start = time.perf_counter()
            subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
            yield time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    seconds = np.median([list(one_round()) for _ in range(parser.parse_args().rounds)], axis=0)
    print("| job | seconds | over gstat's |\n|---|---|---|")
    for name, own in zip(JOBS, seconds, strict=True):
        print(f"| {name} | {own:.2f} | {own / seconds[0]:.2f} |")


if __name__ == "__main__":
    main()
