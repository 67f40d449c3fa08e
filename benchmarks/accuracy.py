"""Held-out accuracy beside gstat's fitted variogram: python benchmarks/accuracy.py [FOLDER OF PUBLIC TABLES]

Needs Rscript with gstat. gstat fits the better of a spherical and an exponential model and kriges with all
the data. The surveys are simulated fields, gstat's own data sets, and any of `TABLES` in the folder.
"""

import subprocess
import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import krigax as kx

RANDOM = np.random.default_rng(2026)
TABLES = {
    "Oise_Thickness.csv": ({}, ["Thickness"]),
    "Nitrates_LANU.csv": ({"nodata": -99}, ["NO3"]),
    "Scotland_Temperatures.csv": ({}, ["Elevation"]),
    "flanders_pfas.csv": ({}, ["PFOS", "EFSA4"]),
    "colorado_spring.csv": ({}, ["elev_m", "tmin_MAM", "ppt_MAM"]),
    "usgs_soil.csv": ({"detection_limit": "half"}, ["top5_zn", "top5_fe", "top5_k", "top5_cu"]),
}
EXPORT = """library(sp); library(gstat); data(meuse); data(jura); data(coalash); data(sic97)
write.csv(meuse, 'meuse'); write.csv(rbind(prediction.dat, validation.dat), 'jura')
write.csv(coalash, 'coalash'); write.csv(as.data.frame(sic_full), 'sic')"""
GSTAT_SETS = {
    "meuse": (["x", "y"], ["lead", "copper"]),
    "jura": (["Xloc", "Yloc"], ["Ni", "Zn", "Cr"]),
    "coalash": (["x", "y"], ["coalash"]),
    "sic": (["X", "Y"], ["rainfall"]),
}
SCORE = """library(gstat); for (name in list.files(pattern='csv$')) {
d <- read.csv(name); a <- d[d$train == 1, ]; b <- d[d$train == 0, ]
model <- suppressWarnings(fit.variogram(variogram(z~1, ~x+y, a), vgm(c('Sph', 'Exp'))))
error <- tryCatch(krige(z~1, ~x+y, a, b, model, debug.level=0)$var1.pred - b$z, error=function(e) NaN)
write(paste(name, sqrt(mean(error^2)), sep=','), 'scores', append=TRUE) }"""


def simulated():
    """Rough and smooth, clean and noisy; some clustered, anisotropic, skewed or with a trend."""
    for number in range(36):
        size = (60, 120, 250, 500)[number % 4]
        coords = RANDOM.uniform(0, 100, (size + 600, 2))
        if number % 5 == 0:
            coords[:400] = coords[RANDOM.integers(0, 8, 400)] + RANDOM.normal(0, 4, (400, 2))
        stretched = coords @ np.array([[0.8, 0.6], [-0.6, 0.8]]) * [1, 3 if number % 6 == 1 else 1]
        reach, nugget = RANDOM.choice([10, 20, 40, 80]), RANDOM.choice([0.001, 0.1, 0.3, 0.6])
        shapes = kx.Spherical(1, reach), kx.Exponential(1, range=reach), kx.Matern(1, reach / 5)
        matrix = (1 - nugget) * shapes[number % 3].covariance(cdist(stretched, stretched))
        values = np.linalg.cholesky(matrix + nugget * np.eye(len(coords))) @ RANDOM.normal(size=len(coords))
        values += coords[:, 0] / 30 * (number % 8 == 3)
        yield f"simulated {number}", coords, np.exp(values) if number % 7 in (2, 4) else values, size


def measured(folder):
    subprocess.run(["Rscript", "-e", EXPORT], check=True, cwd=folder, capture_output=True)
    surveys = {}
    for name, (axes, columns) in GSTAT_SETS.items():
        table = pd.read_csv(folder / name)
        surveys |= {f"{name} {c}": (table[axes].to_numpy(float), table[c].to_numpy(float)) for c in columns}
    for name, (options, columns) in TABLES.items() if sys.argv[1:] else ():
        for column in columns:
            table = kx.read_points(Path(sys.argv[1], name), value=column, **options)
            surveys[f"{name} {column}"] = table.coords, table.values
    for name, (coords, values) in surveys.items():
        for size in sorted({min(size, len(values) // 2) for size in (100, 400)}):
            yield f"{name} {size}", coords, values, size


def with_gap(table, number):
    """Hide 30 % of the points in one piece: a round hole or a side, in turn. Up to 400 others are data."""
    coords = table[["x", "y"]].to_numpy()
    along = coords @ [np.cos(number), np.sin(number)]
    depth = along if number // 2 % 2 else -np.linalg.norm(coords - coords[0], axis=1)
    hidden = depth > np.quantile(depth, 0.7)
    return table.assign(train=~hidden * 1)[hidden | (np.cumsum(~hidden) <= 400)]


def score(table, automatic):
    known, hidden = table[table.train == 1], table[table.train == 0]
    data = known[["x", "y"]], known.z
    result = kx.krige(
        *data, hidden[["x", "y"]], None if automatic else kx.fit_variogram(kx.variogram(*data)).model
    )
    low, high = result.interval(0.95)
    return np.sqrt(np.mean((result.estimate - hidden.z) ** 2)), np.mean(
        (low <= hidden.z) & (hidden.z <= high)
    )


warnings.simplefilter("ignore")
with tempfile.TemporaryDirectory() as scratch:
    folder, tables = Path(scratch), {}
    for name, coords, values, size in [*simulated(), *measured(folder)]:
        rows = RANDOM.permutation(np.unique(coords, axis=0, return_index=True)[1])[: size + 600]
        table = pd.DataFrame({"x": coords[rows, 0], "y": coords[rows, 1], "z": values[rows]})
        tables[f"{name}.csv"] = table.assign(train=(np.arange(len(rows)) < size) * 1)
        if len(table) >= 300:
            tables[f"gap: {name}.csv"] = with_gap(table, len(tables))
    for name, table in tables.items():
        table.to_csv(folder / name, index=False)
    subprocess.run(["Rscript", "-e", SCORE], check=True, cwd=folder, capture_output=True)
    gstat = pd.read_csv(folder / "scores", header=None, index_col=0)[1].dropna()

for (method, automatic, margin), (layout, own) in product(
    (("default", True, 1.03), ("fit_variogram", False, 1.04)),
    gstat.groupby(lambda name: "in a gap" if name.startswith("gap") else "among the data"),
):
    scores = pd.DataFrame(
        [score(tables[name], automatic) for name in own.index], own.index, ["rmse", "coverage"]
    )
    ratio = scores.rmse / own
    print(
        f"{method}, {layout}: {len(ratio)} surveys, RMSE over gstat's: median {ratio.median():.3f},", end=" "
    )
    print(f"geometric mean {np.exp(np.log(ratio).mean()):.3f}")
    print(f"  above {margin}: {ratio[ratio > margin].round(2).to_dict()}")
    outside = scores.coverage[~scores.coverage.between(0.88, 0.99)].round(3).to_dict()
    print(f"  coverage: median {scores.coverage.median():.3f}, outside 0.88 to 0.99: {outside}")
