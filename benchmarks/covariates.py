"""The default with covariates on real surveys: python benchmarks/covariates.py [PUBLIC]

Its held-out RMSE is set over that of scikit-learn's random forest, which is given the covariates and the
coordinates, and over that of the default with no covariates. The surveys are those of surveys.R, and those in
PUBLIC/covariates. The folds, the gaps and --cache are as in accuracy.py.
"""

import time
import warnings
from functools import partial

import accuracy
import numpy as np
import pandas as pd

import krigax as kx


def covariates(table):
    return table.filter(regex="^c_")


def by_forest(table):
    """Return the forest's estimates at the hidden rows. It gives no quantiles and no intervals."""
    from sklearn.ensemble import RandomForestRegressor

    features, hidden = table[["x", "y"]].join(covariates(table)), table.hidden == 1
    forest = RandomForestRegressor(300, random_state=0)
    estimate = forest.fit(features[~hidden], table.value[~hidden]).predict(features[hidden])
    return estimate, np.nan * estimate, (np.nan, np.nan)


def by_krigax(table):
    known, targets = table[table.hidden == 0], table[table.hidden == 1]
    given = {"covariates": covariates(known), "target_covariates": covariates(targets)}
    return accuracy.forecast(kx.krige(known[["x", "y"]], known.value, targets[["x", "y"]], **given))


def with_forest_scores(public):
    """Return the surveys by name, and the forest's RMSE on them."""
    tables = accuracy.from_r("covariates")
    tables = {name: accuracy.with_splits(table, k) for k, (name, table) in enumerate(tables.items())}
    tables |= accuracy.read_folder(public / "covariates") if public else {}
    cases = list(accuracy.trials(tables))
    return tables, accuracy.scores(cases, (by_forest(table) for _, table in cases))[["rmse"]]


def report(ours, without, forest, rows):
    """Print the RMSE over the forest's and over that without covariates, and the coverage."""
    ratios = pd.DataFrame(
        {
            "forest": ours.rmse / forest.rmse[ours.index],
            "without": ours.rmse / without.rmse,
            "coverage": ours.coverage,
        }
    )
    if rows:
        accuracy.print_rows(ratios)
    print(
        "| targets | surveys | RMSE over a forest's | worst | over no covariates | worst | median coverage |"
    )
    print("|---" * 7 + "|")
    for layout, own in ratios.groupby("targets"):
        cells = [
            f"{accuracy.geometric_mean(r):.3f} | {accuracy.worst(r, 2)}" for r in (own.forest, own.without)
        ]
        print(f"| {layout} | {len(own)} | {' | '.join(cells)} | {own.coverage.median():.1%} |")


def main():
    options = accuracy.common_parser(__doc__).parse_args()
    warnings.simplefilter("ignore")
    tables, forest = accuracy.cached(options.cache, "forest", partial(with_forest_scores, options.public))
    cases = list(accuracy.trials(accuracy.matching(tables, options.only)))
    start = time.perf_counter()
    ours = accuracy.scores(cases, (by_krigax(table) for _, table in cases))
    middle = time.perf_counter()
    without = accuracy.scores(cases, (accuracy.by_krigax(table) for _, table in cases))
    end = time.perf_counter()
    report(ours, without, forest, options.rows)
    print(f"\n{len(cases)} maps in {middle - start:.0f} s with covariates, and {end - middle:.0f} s without")


if __name__ == "__main__":
    main()
