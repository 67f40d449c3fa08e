"""Figures of a simulation."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from jaxtyping import Float
from matplotlib.axes import Axes

from krigax.plot.canvas import ACCENT, literal, map_size, one_axes, panels
from krigax.plot.maps import plot_map


def plot_realizations(
    dataset: xr.Dataset,
    names: Sequence[str],
    axes: np.ndarray | None,
    coords: Float[np.ndarray, "n d"] | None,
    z: float | None,
) -> np.ndarray:
    """Draw the named layers on one colour scale, with the data's sites marked, and return the axes."""
    is_map = "y" in dataset.coords
    size = map_size(dataset["x"].values, dataset["y"].values) if is_map else (8.0, 2.2)
    columns = 1 if size[0] > 1.7 * size[1] else math.ceil(math.sqrt(len(names)))
    columns = columns if axes is None else len(names)
    grid = panels(axes, -(-len(names) // columns), columns, size).ravel()
    values = np.stack([dataset[name].values for name in names])
    known = values[np.isfinite(values)]
    # One extreme node would leave the rest of a map in a single colour.
    low, high = np.quantile(known, [0.002, 0.998] if is_map else [0, 1]) if known.size else (0, 0)
    label = str(dataset.attrs["value_name"])
    for ax, name in zip(grid, names, strict=False):
        layer = xr.Dataset({"simulated": dataset[name]}, attrs=dataset.attrs)
        plot_map(layer, "simulated", ax, coords=coords, z=z)
        ax.set_title(name.replace("_", " "), loc="left", fontsize="medium")
        (ax.child_axes[-1] if is_map else ax).set_ylabel(literal(label))
        if low < high and is_map:
            ax.collections[0].set_clim(low, high)
        elif low < high:
            ax.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
    for ax in grid[len(names) :]:
        ax.remove()
    return grid[: len(names)]


def plot_distribution(totals: Float[np.ndarray, " size"], label: str, ax: Axes | None) -> Axes:
    """Draw a histogram with its median and central 95 %, and return the axes."""
    ax = one_axes(ax)
    low, median, high = np.quantile(totals, [0.025, 0.5, 0.975])
    ax.axvspan(low, high, color=ACCENT, alpha=0.12, linewidth=0, label=f"95 %: {low:,.5g} to {high:,.5g}")
    ax.hist(totals, bins=min(40, math.ceil(math.sqrt(len(totals)))), edgecolor="white", linewidth=0.5)
    ax.axvline(median, color=ACCENT, label=f"median: {median:,.5g}")
    ax.set(xlabel=literal(label), ylabel="realizations")
    ax.margins(y=0.2)
    ax.locator_params(nbins=6)
    ax.legend(fontsize="small", loc="upper right")
    return ax
