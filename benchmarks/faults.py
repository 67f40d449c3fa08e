"""The default on made-up aquifers with a sealing fault: python benchmarks/faults.py [SEED] [COUNT]

It scores the heads against the truth, with the fault passed as `barriers` and with the fault ignored. It also
looks along transects for the greatest jump of the map off the fault, in standard deviations of the data.
"""

import argparse
import time
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import sites

import krigax as kx

STEP = 0.5
# The true head is steep at a fault's tips, so jumps are sought only beyond this many metres from the fault.
CLEARANCE = 10
SITES_DRAWN = 4


def transects():
    """Return points (lines, steps, 2) on five lines each way across the site. No well lies on one."""
    eastward = np.stack(np.meshgrid(np.arange(0, 1000, STEP), np.arange(100, 1000, 200)), axis=-1)
    return np.concatenate([eastward, eastward[..., ::-1]])


def distance_to(line, points):
    """Return the distance from each point to the polyline."""
    distances = []
    for start, end in pairwise(line):
        share = np.clip((points - start) @ (end - start) / np.sum((end - start) ** 2), 0, 1)
        distances.append(np.linalg.norm(points - start - share[..., None] * (end - start), axis=-1))
    return np.min(distances, axis=0)


def greatest_jump(heads, points, fault):
    """Return the most that a step along a transect, off the fault, differs from its neighbours' mean."""
    steps = np.diff(heads, axis=1)
    jumps = np.abs(steps[:, 1:-1] - (steps[:, :-2] + steps[:, 2:]) / 2)
    return jumps[distance_to(fault, points[:, 1:-2]) > CLEARANCE].max()


def trial(site, barriers):
    """Return the map at the site's nodes, and its scores by name."""
    lines, count = transects(), len(site.nodes)
    targets = np.vstack([site.nodes, lines.reshape(-1, 2)])
    result = kx.krige(site.coords, site.values, targets, barriers=barriers)
    heads, along = np.split(np.asarray(result.estimate), [count])
    low, high = np.array(result.interval(0.95))[:, :count]
    return heads, {
        "rmse": np.sqrt(np.mean((heads - site.truth) ** 2)),
        "jump": greatest_jump(along.reshape(lines.shape[:2]), lines, site.fault) / site.values.std(),
        "coverage": np.mean((low <= site.truth) & (site.truth <= high)),
    }


def report(table):
    """Print the mean RMSE and coverage over the sites, and the median and the greatest of their jumps."""
    print("| fault | aquifers | RMSE | worst | greatest jump off the fault, sd: median | worst | coverage |")
    print("|---" * 7 + "|")
    for treatment, own in table.groupby(level=0):
        errors = f"{own.rmse.mean(skipna=False):.3f} | {own.rmse.max():.3f}"
        jumps = f"{own.jump.median(skipna=False):.4f} | {own.jump.max():.4f}"
        print(f"| {treatment} | {len(own)} | {errors} | {jumps} | {own.coverage.mean():.1%} |")


def draw(maps, path):
    """Save a row of maps for each site. Seams show best in the last, the size of the gradient."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(15, 3.2 * len(maps)), layout="constrained")
    for axes, (seed, site, heads) in zip(figure.subplots(len(maps), 4, squeeze=False), maps, strict=True):
        truth, heads = (own.reshape(len(site.axis), -1) for own in (site.truth, heads))
        slope = np.hypot(*np.gradient(heads, site.axis, site.axis))
        layers = {
            f"truth, seed {seed}": (truth, "viridis", 100, 110),
            "estimate": (heads, "viridis", 100, 110),
            "error": (heads - truth, "RdBu_r", -0.5, 0.5),
            "gradient of the estimate": (slope, "magma", 0, 0.03),
        }
        for ax, (title, (layer, colours, low, high)) in zip(axes, layers.items(), strict=True):
            figure.colorbar(ax.pcolormesh(site.axis, site.axis, layer, cmap=colours, vmin=low, vmax=high))
            ax.plot(*site.fault.T, "r-", *site.coords.T, "k.", markersize=3)
            ax.set(title=title, aspect="equal", xticks=[], yticks=[])
        for ax, layer in zip(axes[:2], (truth, heads), strict=True):
            ax.contour(site.axis, site.axis, layer, np.arange(100, 110, 0.5), colors="white", linewidths=0.6)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seed", nargs="?", type=int, default=0, help="the first seed")
    parser.add_argument("count", nargs="?", type=int, default=10, help="the number of sites")
    parser.add_argument("--bend", type=float, default=0, help="the offset of the fault's middle, in metres")
    parser.add_argument("--wells", type=int, default=60, help="the number of wells at a site")
    parser.add_argument("--rows", action="store_true", help="also print a row for each site")
    parser.add_argument("--png", type=Path, help="draw the first few sites to this file")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows, maps, start = {}, [], time.perf_counter()
    for seed in range(options.seed, options.seed + options.count):
        site = sites.faulted_aquifer(seed, options.bend, options.wells)
        heads, rows["as a barrier", seed] = trial(site, [site.fault])
        _, rows["ignored", seed] = trial(site, None)
        maps.append((seed, site, heads))
    table = pd.DataFrame.from_dict(rows, orient="index").sort_index()
    if options.rows:
        print(table.round(4).to_string(), end="\n\n")
    report(table)
    print(f"\n{time.perf_counter() - start:.0f} s")
    if options.png:
        draw(maps[:SITES_DRAWN], options.png)


if __name__ == "__main__":
    main()
