"""Sample variograms with model curves, and the variogram map."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from krigax.models.fault import without_faults
from krigax.models.joint import Coregionalization, Correlated
from krigax.models.model import Covariance, Model
from krigax.plot.canvas import ACCENT, Panels, colour_bar, frame_map, marker_area, one_axes, panels

_Plottable: TypeAlias = Model | Coregionalization | Correlated


def plot_variogram(
    table: pd.DataFrame,
    model: Covariance | None = None,
    ax: Panels | None = None,
    *,
    geographic: bool = False,
) -> Axes | np.ndarray:
    """Draw the table that a sample variogram's `to_frame` gives, with `model` as a curve.

    Sparse classes are hollow. Returns the axes; for cross-variograms, a square array of them.
    """
    variables = 1 if "variable_b" not in table else int(table["variable_b"].max()) + 1
    if not isinstance(model, Model | Coregionalization | Correlated | None):
        raise ValueError(f"model must be a variogram model, Coregionalization or Correlated, not {model}")
    if model is not None and len(model._orders) != variables:
        raise ValueError(f"the model is for {len(model._orders)} variable(s) but the sample for {variables}")
    if variables == 1:
        return _panel(
            one_axes(None if ax is None else np.array(ax, dtype=object).flat[0]),
            table,
            model,
            (0, 0),
            geographic,
        )
    axes = panels(ax, variables, variables, (4.2, 3.2))
    for (row, column), panel in np.ndenumerate(axes):
        if column > row:
            panel.set_axis_off()
            continue
        rows = table[(table["variable_a"] == column) & (table["variable_b"] == row)]
        _panel(panel, rows, model, (column, row), geographic)
        panel.set_title(f"variable {row}" if row == column else f"variables {column} and {row}")
    return axes


def plot_variogram_in_time(
    table: pd.DataFrame, model: Covariance | None, ax: Panels | None, axes: int, geographic: bool
) -> Axes:
    """Draw the semivariance against distance, a colour for each lag in time. `axes` are those of space."""
    if not isinstance(model, Model | None):
        raise ValueError(f"model must be a model of one variable in space and time, not {model}")
    ax = one_axes(None if ax is None else np.array(ax, dtype=object).flat[0])
    groups, distances = table.groupby("time_class"), np.linspace(1e-6, 1.03, 256) * table["distance"].max()
    for colour, (lag, rows) in zip(
        colormaps["viridis"](np.linspace(0, 0.9, len(groups))), groups, strict=True
    ):
        ax.scatter(
            *(rows[name][~rows["sparse"]] for name in ("distance", "gamma")), color=colour, label=f"{lag:.4g}"
        )
        ax.scatter(rows["distance"], rows["gamma"], facecolors="none", edgecolors=colour)
        if model is not None:
            lags = np.zeros((1 + len(distances), axes + 1))
            lags[1:, 0], lags[1:, -1] = distances, np.average(rows["time_lag"], weights=rows["pairs"])
            covariance = model.covariance_at(lags)
            ax.plot(distances, covariance[0] - covariance[1:], color=colour)
    ax.set(xlabel="distance (km)" if geographic else "distance", ylabel="semivariance", ylim=(0, None))
    ax.legend(title="lag in time", fontsize="small", ncols=1 + len(groups) // 10)
    return ax


def _panel(
    ax: Axes, table: pd.DataFrame, model: _Plottable | None, variable_pair: tuple[int, int], geographic: bool
) -> Axes:
    """Draw one direct or cross-variogram: the points of each direction, and the model's curves."""
    cloud = "site_a" in table
    directed = "azimuth" in table and not cloud
    groups = table.groupby(["azimuth", "dip"], sort=False) if directed else [((None, 0), table)]
    lags = np.linspace(1e-6, 1.03, 256) * np.max(table["distance"].to_numpy(), initial=0)
    for number, ((azimuth, dip), rows) in enumerate(groups):
        colour = f"C{number}"
        label = f"azimuth {azimuth:g}°" + (f", dip {dip:g}°" if dip else "") if directed else "sample"
        points = rows["distance"], rows["gamma"]
        if cloud:
            ax.scatter(*points, marker_area(len(rows)), colour, alpha=0.5, linewidths=0, rasterized=True)
        else:
            ax.scatter(*(column[~rows["sparse"]] for column in points), color=colour, label=label)
            ax.scatter(*points, facecolors="none", edgecolors=colour)
        if model is not None:
            curve = _curve(model, lags, variable_pair, azimuth, dip)
            ax.plot(lags, curve, color=colour if directed else ACCENT, label=None if directed else "model")
    if table["sparse"].any():
        ax.scatter([], [], facecolors="none", edgecolors="gray", label="under 30 pairs")
    ax.update_datalim([(0, 0)])
    ax.autoscale()
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=None if (table["gamma"] < 0).any() else 0)
    ax.set(xlabel="distance (km)" if geographic else "distance", ylabel="semivariance")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", loc="upper left" if cloud else "best")
    return ax


def _curve(
    model: _Plottable, lags: np.ndarray, variable_pair: tuple[int, int], azimuth: float | None, dip: float
) -> np.ndarray:
    """The model's semivariance for a pair of variables at the lags, in one direction, faults aside."""
    if isinstance(model, Correlated):
        parts = [(model.model_a, model.model_b)[variable] for variable in variable_pair]
        first, second = (part.covariance(np.append(0, lags), azimuth=azimuth, dip=dip) for part in parts)
        covariance = (
            first
            if variable_pair[0] == variable_pair[1]
            else model.correlation * np.sqrt(np.abs(first * second))
        )
        return np.asarray(covariance[0] - covariance[1:])
    gamma = np.asarray(without_faults(model).variogram(lags, azimuth=azimuth, dip=dip))
    return gamma[:, variable_pair[0], variable_pair[1]] if isinstance(model, Coregionalization) else gamma


def plot_variogram_map(x: np.ndarray, y: np.ndarray, gamma: np.ndarray, ax: Axes | None = None) -> Axes:
    """Draw the semivariances `gamma` (ny, nx) at the lags `x` and `y`, and return the axes."""
    ax = one_axes(ax, (5.8, 4.8))
    mesh = ax.pcolormesh(x, y, gamma, cmap="viridis", vmin=0)
    frame_map(ax)
    ax.set(xlabel="lag east", ylabel="lag north")
    colour_bar(ax, mesh, "semivariance")
    return ax
