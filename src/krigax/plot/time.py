"""Figures in time: a panel of maps, a place's series, and the course of a total."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from krigax.base.times import time_labels
from krigax.plot.canvas import (
    ACCENT,
    Panels,
    colour_bar,
    frame_map,
    literal,
    map_size,
    marker_area,
    one_axes,
    panels,
)

MOST_PANELS, MOST_SERIES = 12, 8


class Visits(NamedTuple):
    """The data to mark on a figure. Their times are of the same type as the figure's."""

    coords: Float[np.ndarray, "n d"]
    times: np.ndarray
    values: Float[np.ndarray, " n"]


def plot_dates(
    maps: xr.DataArray, label: str, axes: Panels | None, visits: Visits | None, geographic: bool
) -> np.ndarray:
    """Draw up to 12 of the maps (y, x, time) on one colour scale, and return the axes.

    Each shows the data that are nearer to its time than to any other map's.
    """
    times, x, y = (maps[name].to_numpy() for name in ("time", "x", "y"))
    shown = np.unique(np.linspace(0, len(times) - 1, min(len(times), MOST_PANELS)).round().astype(int))
    columns = len(shown) if axes is not None else math.ceil(math.sqrt(len(shown)))
    width, height = map_size(x * np.cos(np.radians(y.mean())) if geographic else x, y)
    shrink = max(0.6, 1 / columns)
    grid = panels(
        axes, -(-len(shown) // columns), columns, (shrink * (width - 1.7) + 1.7 / columns, shrink * height)
    ).ravel()
    layers = maps.transpose("time", "y", "x").to_numpy()[shown]
    known = layers[np.isfinite(layers)]
    norm = Normalize(*(np.quantile(known, [0.002, 0.998]) if known.size else (0, 1)))
    steps = np.diff(np.unique(times))
    reach = steps.min() / 2 if steps.size else times[0] - times[0]
    for ax, layer, time, title in zip(grid, layers, times[shown], time_labels(times[shown]), strict=False):
        artist = ax.pcolormesh(x, y, layer, norm=norm, shading="nearest", rasterized=True)
        if visits is not None:
            rows = np.abs(visits.times - time) <= reach
            size = shrink * marker_area(int(rows.sum()))
            ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
            ax.scatter(
                *visits.coords[rows, :2].T,
                size,
                visits.values[rows],
                norm=norm,
                edgecolors="white",
                linewidths=0.4,
            )
        frame_map(ax, geographic)
        ax.locator_params(nbins=3)
        ax.set_title(title, fontsize="medium")
        ax.label_outer()
    for ax in grid[len(shown) :]:
        ax.set_visible(False)
    grid[0].figure.colorbar(artist, ax=grid.tolist(), label=literal(label), shrink=0.7, extend="both")
    return grid[: len(shown)]


def plot_series(
    dataset: xr.Dataset,
    variable: str,
    label: str,
    axes: Panels | None,
    visits: Visits | None,
    names: Sequence[str] = (),
) -> np.ndarray:
    """Draw the series at each of up to 8 places among the points, and return the axes.

    The estimate and the median come with their 95 % interval and the data of that place.
    """
    places = np.column_stack([dataset[axis] for axis in "xyz" if axis in dataset.coords])
    firsts = np.sort(np.unique(places, axis=0, return_index=True)[1])[:MOST_SERIES]
    grid = panels(axes, len(firsts), 1, (8.0, 2.2 if len(firsts) > 1 else 3.4)).ravel()
    for ax, first in zip(grid, firsts, strict=True):
        series = dataset.isel(point=(places == places[first]).all(axis=1)).sortby("time")
        times = series["time"].to_numpy()
        ax.plot(times, series[variable], marker="." if len(times) < 3 else "", label=variable)
        if variable in ("estimate", "median"):
            ax.fill_between(
                times, series["lower_95"], series["upper_95"], alpha=0.25, linewidth=0, label="95 % interval"
            )
            if visits is not None:
                rows = (
                    (visits.coords == places[first]).all(axis=1)
                    & (visits.times >= times[0])
                    & (visits.times <= times[-1])
                )
                ax.plot(visits.times[rows], visits.values[rows], ".", color=ACCENT, label="data")
        at = f"({', '.join(f'{x:.8g}' for x in places[first])})"
        ax.set_title(literal(names[first]) if len(names) else at, loc="left", fontsize="medium")
        _frame_series(ax, times, label)
    grid[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize="small")
    return grid


def plot_course(times: np.ndarray, totals: Float[np.ndarray, "size k"], label: str, ax: Axes | None) -> Axes:
    """Draw the median of the realizations' totals through time, with their 95 % interval."""
    ax, order = one_axes(ax, (8.0, 3.4)), np.argsort(times)
    low, median, high = np.quantile(totals[:, order], [0.025, 0.5, 0.975], axis=0)
    ax.plot(times[order], median, label="median")
    ax.fill_between(times[order], low, high, alpha=0.25, linewidth=0, label="95 % interval")
    _frame_series(ax, times, label)
    ax.legend(frameon=False)
    return ax


def plot_trend(slope: xr.DataArray, chance: xr.DataArray, label: str, geographic: bool) -> np.ndarray:
    """Draw a map of a trend beside one of the chance that it is a rise, and return the axes."""
    grid = panels(None, 1, 2, map_size(slope["x"].to_numpy(), slope["y"].to_numpy())).ravel()
    layers = (slope, CenteredNorm(), label), (chance, Normalize(0, 1), "chance of a rise")
    for ax, (layer, norm, text) in zip(grid, layers, strict=True):
        artist = ax.pcolormesh(
            layer["x"], layer["y"], layer.transpose("y", "x"), norm=norm, cmap="RdBu_r", rasterized=True
        )
        frame_map(ax, geographic)
        colour_bar(ax, artist, text)
    return grid


def _frame_series(ax: Axes, times: np.ndarray, label: str) -> None:
    ax.set_ylabel(literal(label))
    ax.ticklabel_format(axis="y", useOffset=False)
    if times.dtype.kind == "M":
        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        ax.set_xlabel("time")
