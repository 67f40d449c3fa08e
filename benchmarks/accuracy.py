"""Held-out accuracy on real surveys, beside gstat's fitted variogram: python benchmarks/accuracy.py [PUBLIC]

Needs Rscript, with gstat and the packages that surveys.R reads. PUBLIC is a folder with more surveys: the
`TABLES` in tables/, and hard ones, with their own folds and gaps, in surveys/. gstat fits the best of a
spherical, an exponential and a Matérn model, and kriges with all the data. With --cache, the surveys and
gstat's scores are made once, and later runs need neither R nor PUBLIC.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

import krigax as kx

MOST_POINTS = 750
LEVELS = (np.arange(200) + 0.5) / 200
PARTS = ("development", "public", "held-back")
# Surveys of one source share their sites, so they stay together. Sources that overlap a public survey
# are for development. So is every third of the others in alphabetical order, and these are the rest.
HELD_BACK = {
    *("america", "baltimore", "coal", "flanders", "jura", "nitrates", "oise"),
    *("radiation", "reef", "scotland", "swiss", "trial", "usgs", "wheat"),
}
TABLES = {
    "Oise_Thickness.csv": ({}, ["Thickness"]),
    "Nitrates_LANU.csv": ({"nodata": -99}, ["NO3"]),
    "Scotland_Temperatures.csv": ({}, ["Elevation"]),
    "flanders_pfas.csv": ({}, ["PFOS"]),
    "usgs_soil.csv": ({"detection_limit": "half"}, ["top5_zn", "top5_fe", "top5_k", "top5_pb"]),
}
GSTAT = """library(gstat); d <- read.csv('trials.csv'); answers <- lapply(split(d, d$trial), function(d) {
a <- d[!d$hidden, ]; b <- d[d$hidden > 0, ]
tryCatch({
  model <- suppressWarnings(fit.variogram(variogram(value~1, ~x+y, a), vgm(c('Sph', 'Exp', 'Mat'))))
  cbind(trial=b$trial, krige(value~1, ~x+y, a, b, model, debug.level=0)[3:4])
}, error=function(e) data.frame(trial=b$trial, var1.pred=NaN, var1.var=NaN)) })
write.csv(do.call(rbind, answers), 'answers.csv', row.names=FALSE)"""


def in_r(folder, *arguments):
    done = subprocess.run(["Rscript", *arguments], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"R failed:\n{done.stderr}")


def read_folder(folder):
    """Return the folder's surveys by name, without its tables of scores."""
    paths = [path for path in sorted(Path(folder).glob("*.csv")) if not path.stem.endswith("_scores")]
    return {path.stem: pd.read_csv(path) for path in paths}


def from_r(*arguments):
    """Return the tables that surveys.R writes, by name."""
    with tempfile.TemporaryDirectory() as folder:
        in_r(folder, Path(__file__).with_name("surveys.R").resolve(), *arguments)
        return read_folder(folder)


def surveys(public):
    """Return tables of x, y, value, fold and gap by name, and the part that each belongs to."""
    tables = from_r()
    for name, (options, columns) in TABLES.items() if public else ():
        for column in columns:
            points = kx.read_points(public / "tables" / name, value=column, **options)
            table = pd.DataFrame(points.coords, columns=["x", "y"]).assign(value=points.values)
            tables[f"{name.split('_')[0].lower()}_{column}"] = table.dropna()
    tables = {name: with_splits(table, number) for number, (name, table) in enumerate(tables.items())}
    parts = {name: "held-back" if name.split("_")[0] in HELD_BACK else "development" for name in tables}
    hard = read_folder(public / "surveys") if public else {}
    return tables | hard, parts | dict.fromkeys(hard, "public")


def with_splits(table, number):
    """Return the table with three random folds, and a quarter hidden as a round hole or a side, in turn."""
    table = table.drop_duplicates(["x", "y"]).sample(frac=1, random_state=number)[:MOST_POINTS]
    coords = table[["x", "y"]].to_numpy()
    side, hole = coords @ [np.cos(number), np.sin(number)], -np.linalg.norm(coords - coords[0], axis=1)
    depth = side if number % 2 else hole
    return table.assign(fold=np.arange(len(table)) % 3, gap=depth > np.quantile(depth, 0.75))


def trials(tables):
    """Yield each layout and survey, with a table whose column `hidden` marks the targets."""
    for name, table in tables.items():
        for fold in range(3):
            yield ("among the data", name), table.assign(hidden=(table.fold == fold) * 1)
        yield ("in a gap", name), table.assign(hidden=table.gap * 1)


def by_gstat(tables):
    """Yield, for each table, the estimates, quantiles at `LEVELS` and 95 % intervals at its hidden rows."""
    with tempfile.TemporaryDirectory() as folder:
        numbered = [own[["x", "y", "value", "hidden"]].assign(trial=k) for k, own in enumerate(tables)]
        pd.concat(numbered).to_csv(Path(folder, "trials.csv"), index=False)
        in_r(folder, "-e", GSTAT)
        answers = pd.read_csv(Path(folder, "answers.csv"))
    for _, answer in answers.groupby("trial"):
        mean, deviation = answer["var1.pred"].to_numpy(), np.sqrt(answer["var1.var"].to_numpy())
        yield mean, mean + np.outer(ndtri(LEVELS), deviation), mean + np.outer([-1.96, 1.96], deviation)


def forecast(result):
    """Return the estimates, quantiles at `LEVELS` and 95 % intervals of a result."""
    return np.asarray(result.estimate), np.asarray(result.quantile(LEVELS)).T, np.array(result.interval(0.95))


def by_krigax(table, fitted=False):
    known, targets = table[table.hidden == 0], table[table.hidden == 1][["x", "y"]]
    data = known[["x", "y"]], known.value
    return forecast(kx.krige(*data, targets, kx.fit_variogram(kx.variogram(*data)).model if fitted else None))


def scores(cases, forecasts):
    """Return the scores for each layout and survey. The CRPS is twice the quantiles' mean pinball loss."""
    parts = {}
    for (key, table), (estimate, quantiles, (low, high)) in zip(cases, forecasts, strict=True):
        truth = table.value[table.hidden == 1].to_numpy()
        pinball = (quantiles - truth) * ((truth < quantiles) - LEVELS[:, None])
        errors = (estimate - truth) ** 2, 2 * pinball.mean(axis=0), (low <= truth) & (truth <= high)
        parts.setdefault(key, []).append(errors)
    means = [np.hstack(own).mean(axis=1) for own in parts.values()]
    index = pd.MultiIndex.from_tuples(parts, names=["targets", "survey"])
    table = pd.DataFrame(means, index, ["rmse", "crps", "coverage"])
    return table.assign(rmse=np.sqrt(table.rmse))


def with_gstat_scores(public):
    """Return the surveys by name, and gstat's scores on them with the part of each."""
    tables, parts = surveys(public)
    cases = list(trials(tables))
    gstat = scores(cases, by_gstat([table for _, table in cases]))
    return tables, gstat.assign(part=gstat.index.get_level_values("survey").map(parts))


def cached(folder, peer, make):
    """Return the tables and the peer's scores that `make` gives, from the folder if it holds them."""
    if folder is None:
        return make()
    path = folder / f"{peer}_scores.csv"
    if not path.exists():
        tables, peer_scores = make()
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in tables.items():
            table.to_csv(folder / f"{name}.csv", index=False)
        peer_scores.to_csv(path)
    return read_folder(folder), pd.read_csv(path, index_col=["targets", "survey"])


def matching(tables, patterns):
    """Return the tables whose names match any of the patterns."""
    chosen = {name: table for name, table in tables.items() if any(fnmatch(name, own) for own in patterns)}
    if not chosen:
        raise SystemExit(f"No survey matches {' '.join(patterns)}. There are: {', '.join(tables)}")
    return chosen


def geometric_mean(ratios):
    """Return the geometric mean, which is NaN if any ratio is, so that a failure cannot improve it."""
    return np.exp(np.log(ratios).mean(skipna=False))


def worst(ratios, count=3):
    """Return the greatest ratios with their surveys' names, as text. Failures come first."""
    ranked = ratios.sort_values(ascending=False, na_position="first")[:count]
    return ", ".join(f"{name} {ratio:.2f}" for (_, name), ratio in ranked.items())


def print_rows(table):
    """Print a row for each survey, with the layouts side by side."""
    print(table.unstack("targets").swaplevel(axis=1).sort_index(axis=1).round(3).to_string(), end="\n\n")


def report(ours, gstat, rows):
    """Print the scores over gstat's, where it gave an answer, for each part and for all together."""
    gstat = gstat.loc[ours.index]
    ratios = ours.assign(rmse=ours.rmse / gstat.rmse, crps=ours.crps / gstat.crps)
    if rows:
        print_rows(ratios)
    groups = dict(list(ratios.groupby(gstat.part)))
    print("| part | targets | surveys | RMSE | CRPS | median coverage | least | worst RMSE |")
    print("|---" * 8 + "|")
    for part, group in (groups | {"together": ratios} if len(groups) > 1 else groups).items():
        for layout, own in group[gstat.rmse[group.index].notna()].groupby("targets"):
            errors = f"{geometric_mean(own.rmse):.3f} | {geometric_mean(own.crps):.3f}"
            coverage = f"{own.coverage.median():.1%} | {own.coverage.min():.0%}"
            print(f"| {part} | {layout} | {len(own)} | {errors} | {coverage} | {worst(own.rmse)} |")


def common_parser(description):
    """Return a parser of the arguments that the benchmarks on real surveys share."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("public", nargs="?", type=Path)
    parser.add_argument("--cache", type=Path, help="a folder for the surveys and the peer's scores")
    parser.add_argument("--only", nargs="+", default=["*"], help="names of surveys, or patterns: 'meuse*'")
    parser.add_argument("--rows", action="store_true", help="also print a row for each survey")
    return parser


def main():
    parser = common_parser(__doc__)
    parser.add_argument(
        "--part", nargs="+", choices=[*PARTS, "all"], default=PARTS[:2], help="default: development public"
    )
    parser.add_argument("--gaps", action="store_true", help="score only the gaps, a quarter of the work")
    parser.add_argument("--fitted", action="store_true", help="score fit_variogram in place of the default")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    tables, gstat = cached(options.cache, "gstat", partial(with_gstat_scores, options.public))
    names = gstat[gstat.part.isin(PARTS if "all" in options.part else options.part)].index.unique("survey")
    tables = matching({name: tables[name] for name in names}, options.only)
    cases = [(key, table) for key, table in trials(tables) if key[0] == "in a gap" or not options.gaps]
    start, cpu_start = time.perf_counter(), time.process_time()
    ours = scores(cases, (by_krigax(table, options.fitted) for _, table in cases))
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    report(ours, gstat, options.rows)
    print(f"\n{len(cases)} maps in {seconds:.0f} s, with {cpu_seconds:.0f} s of processor time")


if __name__ == "__main__":
    main()
