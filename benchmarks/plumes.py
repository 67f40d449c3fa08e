"""The default on made-up contaminant plumes: python benchmarks/plumes.py [SEED] [COUNT]

It scores the area above the standard, the mass, and the chance of exceeding the standard, against the truth.
The intervals of area and mass come from `simulate`. Non-detects are passed as `censored`, or as half their
limit to a release that has no such argument.
"""

import argparse
import inspect
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import sites

import krigax as kx

STANDARD = 5
REALIZATIONS = 200
SITES_DRAWN = 4
TAKES_CENSORED = "censored" in inspect.signature(kx.krige).parameters


def mapped(site, verb, **options):
    """Return the result of `krige` or `simulate` on the site's grid."""
    grid = kx.Grid(x=site.axis, y=site.axis)
    if TAKES_CENSORED:
        return verb(site.coords, site.values, grid, censored=site.censored, **options)
    return verb(site.coords, np.where(site.censored, site.values / 2, site.values), grid, **options)


def holds(draws, truth):
    """Return whether the central 95 % of the draws hold the truth."""
    low, high = np.quantile(draws, [0.025, 0.975])
    return low <= truth <= high


def scores(site, result, simulation):
    """Return the site's scores by name. Areas and the mass are over the true ones."""
    above, cell_area = site.truth > STANDARD, np.diff(site.axis)[0] ** 2
    return {
        "wells": len(site.values),
        "non-detects": site.censored.sum(),
        "median area": np.sum(np.asarray(result.quantile(0.5)) > STANDARD) / above.sum(),
        "mean area": np.sum(np.asarray(result.estimate) > STANDARD) / above.sum(),
        "mass": np.sum(np.asarray(result.estimate)) / site.truth.sum(),
        "holds area": holds(simulation.area_above(STANDARD), cell_area * above.sum()),
        "holds mass": holds(simulation.total(), cell_area * site.truth.sum()),
        "Brier": np.mean((np.ravel(result.exceedance(STANDARD)) - above) ** 2),
    }


def report(table):
    """Print the ratios' medians and ranges over the sites, and the means of the other scores."""
    print(f"| {len(table)} plumes | score | least | greatest |\n" + "|---" * 4 + "|")
    for name, label in (
        ("median area", "area above the standard by the median map, over the truth"),
        ("mean area", "the same by the mean map"),
        ("mass", "mass by the mean map, over the truth"),
    ):
        own = table[name]
        print(f"| {label} | {own.median(skipna=False):.2f} | {own.min():.2f} | {own.max():.2f} |")
    for name in ("area", "mass"):
        print(f"| 95 % intervals hold the {name} | {table[f'holds {name}'].mean():.0%} | | |")
    brier = table.Brier
    print(f"| Brier score | {brier.mean(skipna=False):.3f} | {brier.min():.3f} | {brier.max():.3f} |")


def draw(maps, path):
    """Save a row of maps for each site. The red line is the true standard, and crosses are non-detects."""
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    figure = Figure(figsize=(15, 3.3 * len(maps)), layout="constrained")
    for axes, (seed, site, result) in zip(figure.subplots(len(maps), 4, squeeze=False), maps, strict=True):
        truth = site.truth.reshape(len(site.axis), -1)
        layers = {f"truth, seed {seed}": truth, "median": result.quantile(0.5), "mean": result.estimate}
        for ax, (title, layer) in zip(axes[:3], layers.items(), strict=True):
            mesh = ax.pcolormesh(site.axis, site.axis, np.maximum(layer, 0.1), norm=LogNorm(0.1, 3000))
            ax.contour(site.axis, site.axis, layer, [STANDARD], colors="white", linewidths=1)
            ax.set_title(title)
        figure.colorbar(mesh, ax=axes[2])
        chance = axes[3].pcolormesh(site.axis, site.axis, result.exceedance(STANDARD), vmin=0, vmax=1)
        axes[3].set_title(f"chance of exceeding {STANDARD}")
        figure.colorbar(chance, ax=axes[3])
        for ax in axes:
            ax.contour(site.axis, site.axis, truth, [STANDARD], colors="red", linewidths=1)
            ax.plot(*site.coords[~site.censored].T, "k.", *site.coords[site.censored].T, "wx", markersize=4)
            ax.set(aspect="equal", xticks=[], yticks=[])
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seed", nargs="?", type=int, default=0, help="the first seed")
    parser.add_argument("count", nargs="?", type=int, default=40, help="the number of sites")
    parser.add_argument("--sources", type=int, default=1, help="the number of spills at a site")
    parser.add_argument("--meander", type=float, default=0, help="how far the plume swings, in metres")
    parser.add_argument("--limits", nargs="+", type=float, default=[1.0], help="the reporting limits")
    parser.add_argument("--rows", action="store_true", help="also print a row for each site")
    parser.add_argument("--png", type=Path, help="draw the first few sites to this file")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows, maps, start = {}, [], time.perf_counter()
    for seed in range(options.seed, options.seed + options.count):
        site = sites.plume(seed, options.sources, options.meander, options.limits)
        result = mapped(site, kx.krige)
        rows[seed] = scores(site, result, mapped(site, kx.simulate, size=REALIZATIONS, seed=seed))
        maps.append((seed, site, result))
    table = pd.DataFrame.from_dict(rows, orient="index")
    if options.rows:
        print(table.round(3).to_string(), end="\n\n")
    report(table)
    treatment = "censored" if TAKES_CENSORED else "half their limit"
    print(f"\n{time.perf_counter() - start:.0f} s, with non-detects as {treatment}")
    if options.png:
        draw(maps[:SITES_DRAWN], options.png)


if __name__ == "__main__":
    main()
