"""Figures of a cross-validation. A residual is the observed value less its estimate."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from krigax.base.checks import as_floats
from krigax.base.typing import ArrayLike
from krigax.plot.canvas import (
    ACCENT,
    Panels,
    colour_bar,
    frame_map,
    literal,
    map_size,
    mark_limits,
    marker_area,
    one_axes,
    panels,
    plane,
)


def plot_scatter(
    observed: ArrayLike,
    estimate: ArrayLike,
    ax: Axes | None = None,
    *,
    name: str = "value",
    floor: float | None = None,
    censoring: np.ndarray | None = None,
) -> Axes:
    """Draw the estimates against the observed values, and return the axes.

    With a `floor` the axes are logarithmic, and what lies below it is drawn on it. Where `censoring`
    is not 0, the observed value is only a limit, and gets a triangle.
    """
    observed, estimate = _columns(observed=observed, estimate=estimate)
    ax = one_axes(ax, (4.8, 4.8))
    if floor is not None:
        observed, estimate = np.maximum(observed, floor), np.maximum(estimate, floor)
        ax.set(xscale="log", yscale="log")
    sides = np.zeros(len(observed)) if censoring is None else censoring
    ax.scatter(
        observed[sides == 0], estimate[sides == 0], marker_area(len(observed)), alpha=0.7, linewidths=0
    )
    mark_limits(ax, observed, estimate, sides, "<>")
    if sides.any():
        ax.legend(fontsize="small", loc="lower right")
    limits = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot(limits, limits, color="gray", linewidth=1, zorder=0)
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    ax.set(xlabel=literal(f"observed {name}"), ylabel=literal(f"estimated {name}"))
    return ax


def plot_histogram(residual: ArrayLike, ax: Axes | None = None) -> Axes:
    """Draw the histogram of the residuals, and return the axes."""
    known = _known(residual)
    ax = one_axes(ax)
    ax.hist(known, int(np.clip(1.5 * np.sqrt(len(known)), 5, 60)), edgecolor="white", linewidth=0.5)
    ax.axvline(0, color="gray", linewidth=1)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="residual", ylabel="sites")
    return ax


def plot_cumulative_error(residual: ArrayLike, ax: Axes | None = None) -> Axes:
    """Draw the share of sites within each absolute error, and return the axes."""
    errors = np.sort(np.abs(_known(residual)))
    ax = one_axes(ax)
    ax.step(np.append(0, errors), np.linspace(0, 100, len(errors) + 1), where="post")
    ax.set(xlabel="absolute error", ylabel="sites within the error (%)", xlim=(0, None), ylim=(0, 102))
    ax.grid(alpha=0.3)
    return ax


def plot_residual_map(
    coords: ArrayLike,
    residual: ArrayLike,
    ax: Axes | None = None,
    *,
    outliers: ArrayLike | None = None,
    geographic: bool = False,
) -> Axes:
    """Draw the residuals at their sites, ringing those where `outliers` is true, and return the axes."""
    x, y = plane("coords", coords)
    flags = np.zeros(len(x)) if outliers is None else outliers
    _, residual, flags = _columns(coords=x, residual=residual, outliers=flags)
    on_line = np.asarray(coords).size == len(x)
    y = residual if on_line else y
    ax = one_axes(ax) if on_line else one_axes(ax, map_size(x, y))
    area = marker_area(len(x))
    limit = np.abs(_known(residual)).max(initial=0) or 1
    dots = ax.scatter(
        x, y, area, residual, linewidths=area / 70, cmap="RdBu_r", vmin=-limit, vmax=limit, edgecolors="gray"
    )
    if (ringed := flags > 0).any():
        ax.scatter(x[ringed], y[ringed], 4 * area + 10, facecolors="none", edgecolors=ACCENT, label="outlier")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize="small", borderpad=0)
    if on_line:
        ax.set(xlabel="x", ylabel="residual")
    else:
        frame_map(ax, geographic)
        colour_bar(ax, dots, "residual")
    return ax


def plot_validation(
    coords: ArrayLike,
    observed: ArrayLike,
    estimate: ArrayLike,
    axes: Panels | None = None,
    *,
    outliers: ArrayLike | None = None,
    geographic: bool = False,
    name: str = "value",
    censoring: np.ndarray | None = None,
) -> np.ndarray:
    """Draw the scatter, histogram, cumulative error and residual map, and return their (2, 2) axes.

    Where `censoring` is not 0, the observed value is a limit, and an estimate that keeps to it has no error.
    """
    observed, estimate = _columns(observed=observed, estimate=estimate)
    axes = panels(axes, 2, 2, (5.2, 4.0))
    residual = observed - estimate
    residual = residual if censoring is None else np.where(censoring * residual < 0, 0, residual)
    plot_scatter(observed, estimate, axes[0, 0], name=name, censoring=censoring)
    plot_histogram(residual, axes[0, 1])
    plot_cumulative_error(residual, axes[1, 0])
    plot_residual_map(coords, residual, axes[1, 1], outliers=outliers, geographic=geographic)
    return axes


def _columns(**named: ArrayLike) -> list[np.ndarray]:
    """The arrays as floats, after checking that they are 1-D and of one length."""
    columns = [np.asarray(as_floats(name, column)) for name, column in named.items()]
    if any(column.ndim != 1 or column.shape != columns[0].shape for column in columns):
        shapes = ", ".join(f"{name} {column.shape}" for name, column in zip(named, columns, strict=True))
        raise ValueError(f"each array must have one entry a site, and the shapes are: {shapes}")
    return columns


def _known(residual: ArrayLike) -> np.ndarray:
    (residual,) = _columns(residual=residual)
    return residual[np.isfinite(residual)]
