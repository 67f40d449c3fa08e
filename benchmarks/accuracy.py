"""Held-out accuracy on real surveys, beside gstat's fitted variogram: python benchmarks/accuracy.py [PUBLIC]

Needs Rscript, with gstat and the packages that surveys.R reads. PUBLIC is a folder with more of them: the
`TABLES` in tables/, and six hard ones, with their own folds and gaps, in surveys/. gstat fits the best of a
spherical, an exponential and a Matérn model, and kriges with all the data.
"""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

import krigax as kx

MOST_POINTS = 750
LEVELS = (np.arange(200) + 0.5) / 200
TABLES = {
    "Oise_Thickness.csv": ({}, ["Thickness"]),
    "Nitrates_LANU.csv": ({"nodata": -99}, ["NO3"]),
    "Scotland_Temperatures.csv": ({}, ["Elevation"]),
    "flanders_pfas.csv": ({}, ["PFOS"]),
    "usgs_soil.csv": ({"detection_limit": "half"}, ["top5_zn", "top5_fe", "top5_k", "top5_pb"]),
}
GSTAT = """library(gstat); for (name in list.files(pattern='csv$')) {
d <- read.csv(name); a <- d[!d$hidden, ]; b <- d[d$hidden > 0, ]
answer <- tryCatch({
  model <- suppressWarnings(fit.variogram(variogram(value~1, ~x+y, a), vgm(c('Sph', 'Exp', 'Mat'))))
  krige(value~1, ~x+y, a, b, model, debug.level=0)[3:4]
}, error=function(e) data.frame(var1.pred=NaN * b$x, var1.var=NaN))
write.csv(answer, paste0(name, '.gstat'), row.names=FALSE) }"""


def in_r(folder, *arguments):
    subprocess.run(["Rscript", *arguments], check=True, cwd=folder, capture_output=True)


def surveys(public):
    """Tables of x, y, value, fold and gap, by name."""
    with tempfile.TemporaryDirectory() as folder:
        in_r(folder, Path(__file__).with_name("surveys.R").resolve())
        tables = {path.stem: pd.read_csv(path) for path in sorted(Path(folder).iterdir())}
    for name, (options, columns) in TABLES.items() if public else ():
        for column in columns:
            points = kx.read_points(public / "tables" / name, value=column, **options)
            table = pd.DataFrame(points.coords, columns=["x", "y"]).assign(value=points.values)
            tables[f"{name.split('_')[0].lower()}_{column}"] = table.dropna()
    tables = {name: with_splits(table, number) for number, (name, table) in enumerate(tables.items())}
    hard = sorted((public / "surveys").glob("*.csv")) if public else ()
    return tables | {path.stem: pd.read_csv(path) for path in hard if path.stem != "gstat_scores"}


def with_splits(table, number):
    """Three random folds, and a quarter hidden in one piece: a round hole or a side, in turn."""
    table = table.drop_duplicates(["x", "y"]).sample(frac=1, random_state=number)[:MOST_POINTS]
    coords = table[["x", "y"]].to_numpy()
    side, hole = coords @ [np.cos(number), np.sin(number)], -np.linalg.norm(coords - coords[0], axis=1)
    depth = side if number % 2 else hole
    return table.assign(fold=np.arange(len(table)) % 3, gap=depth > np.quantile(depth, 0.75))


def trials(tables):
    for name, table in tables.items():
        for fold in range(3):
            yield ("among the data", name), table.assign(hidden=(table.fold == fold) * 1)
        yield ("in a gap", name), table.assign(hidden=table.gap * 1)


def by_gstat(tables):
    """For each table, the estimates, quantiles at `LEVELS` and 95 % intervals at its hidden rows."""
    with tempfile.TemporaryDirectory() as folder:
        for number, table in enumerate(tables):
            table[["x", "y", "value", "hidden"]].to_csv(Path(folder, f"{number}.csv"), index=False)
        in_r(folder, "-e", GSTAT)
        answers = [pd.read_csv(Path(folder, f"{number}.csv.gstat")) for number in range(len(tables))]
    for answer in answers:
        mean, deviation = answer["var1.pred"].to_numpy(), np.sqrt(answer["var1.var"].to_numpy())
        yield mean, mean + np.outer(ndtri(LEVELS), deviation), mean + np.outer([-1.96, 1.96], deviation)


def by_krigax(table, fitted):
    known, targets = table[table.hidden == 0], table[table.hidden == 1][["x", "y"]]
    data = known[["x", "y"]], known.value
    result = kx.krige(*data, targets, kx.fit_variogram(kx.variogram(*data)).model if fitted else None)
    return result.estimate, np.array([result.quantile(p) for p in LEVELS]), result.interval(0.95)


def scores(cases, forecasts):
    """For each layout and survey. The CRPS is twice the mean pinball loss of the quantiles."""
    parts = {}
    for (key, table), (estimate, quantiles, (low, high)) in zip(cases, forecasts, strict=True):
        truth = table.value[table.hidden == 1].to_numpy()
        pinball = (quantiles - truth) * ((truth < quantiles) - LEVELS[:, None])
        errors = (estimate - truth) ** 2, 2 * pinball.mean(axis=0), (low <= truth) & (truth <= high)
        parts.setdefault(key, []).append(errors)
    means = [np.hstack(own).mean(axis=1) for own in parts.values()]
    table = pd.DataFrame(means, pd.MultiIndex.from_tuples(parts), ["rmse", "crps", "coverage"])
    return table.assign(rmse=np.sqrt(table.rmse))


def report(method, ours, gstat):
    ratios = (ours / gstat).assign(coverage=ours.coverage)[gstat.rmse.notna()]
    for layout, own in ratios.groupby(level=0):
        (rmse, crps), own = np.exp(np.log(own[["rmse", "crps"]]).mean()), own.droplevel(0)
        worst = ", ".join(f"{name} {ratio:.2f}" for name, ratio in own.rmse.nlargest(3).items())
        figures = f"{rmse:.3f} | {crps:.3f} | {own.coverage.median():.1%}"
        print(f"| {method} | {layout} | {len(own)} | {figures} | {worst} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("public", nargs="?", type=Path)
    warnings.simplefilter("ignore")
    cases = list(trials(surveys(parser.parse_args().public)))
    gstat = scores(cases, by_gstat([table for _, table in cases]))
    print("| method | targets | surveys | RMSE | CRPS | median coverage | worst RMSE |\n" + "|---" * 7 + "|")
    for method, fitted in (("the default", False), ("fit_variogram", True)):
        report(method, scores(cases, (by_krigax(table, fitted) for _, table in cases)), gstat)
