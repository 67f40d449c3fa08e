"""Maps of kriging results, from an xarray Dataset on a grid or along the dimension "point"."""

from collections.abc import Sequence
from functools import partial
from textwrap import fill
from typing import TypeAlias, TypedDict

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Colormap, LogNorm, Normalize

from krigax.base.checks import check_columns
from krigax.base.typing import ArrayLike
from krigax.geometry.cells import cell_edges
from krigax.plot.canvas import (
    Panels,
    colour_bar,
    frame_map,
    legend_above,
    literal,
    map_size,
    mark_limits,
    marker_area,
    one_axes,
    panels,
    plane,
)

_NORMAL_95 = 1.959963984540054
_DISCRETE = ("order", "status")
_UNCERTAINTY = ("variance", "interval_width", "local_sd")
_CENTRAL = ("estimate", "median")
_IN_DATA_UNITS = (*_CENTRAL, "lower_95", "upper_95")
_LABELS = {
    "interval_width": "95 % interval width",
    "lower_95": "lower end of the 95 % interval",
    "upper_95": "upper end of the 95 % interval",
    "order": "order of the trend",
    "local_sd": "local SD",
}
# A slice marks the data that are within this share of the survey's height from it.
_SLAB = 0.1
_MOST_PANELS_ABREAST = 3
Contours: TypeAlias = int | Sequence[float] | np.ndarray  # True, how many, or the levels


class _Colours(TypedDict):
    cmap: str | Colormap
    norm: Normalize


def plot_map(
    dataset: xr.Dataset,
    variable: str = "estimate",
    ax: Axes | None = None,
    *,
    contours: Contours | None = False,
    coords: ArrayLike | None = None,
    values: ArrayLike | None = None,
    z: float | None = None,
    log_span: tuple[float, float] | None = None,
    censoring: np.ndarray | None = None,
) -> Axes:
    """Draw one variable of a result, and return the axes. A 1-D estimate is a line with its 95 % band.

    Parameters
    ----------
    variable : any variable of `dataset`, or "interval_width".
    contours : True, a number of levels, or the levels. Drawn on grids only.
    coords, values : data points to mark; on a map of the estimate or the median, `values` colour them.
    z : the height of the slice through a 3-D grid; the middle one if left out. Only data near it are marked.
    log_span : the ends of a logarithmic scale, for a variable that is in the units of the data.
    censoring : -1 or +1 for each datum that is only an upper or a lower limit, and so gets a triangle.
    """
    dataset = _horizontal_slice(dataset, z)
    layer = _layer(dataset, variable)
    sites = None if coords is None else plane("coords", coords)
    sides = np.zeros(0 if sites is None else sites.shape[1]) if censoring is None else censoring
    log_span = log_span if variable in _IN_DATA_UNITS else None
    if variable in _CENTRAL and sites is not None and values is not None:
        values = np.reshape(check_columns("values", values, sites.shape[1]), (sites.shape[1], -1))[:, 0]
    else:
        values = None
    if "y" not in dataset.coords:
        return _profile(one_axes(ax), dataset, variable, sites, values, sides, log_span)
    x, y = dataset["x"].values, dataset["y"].values
    ax = one_axes(ax, map_size(x, y))
    title = f"z = {float(dataset['z']):g}" if "z" in dataset.coords and dataset["z"].ndim == 0 else ""
    if title and sites is not None and np.asarray(coords).shape[1:] == (3,):
        rows, reach = _near_level(np.asarray(coords, float)[:, 2], float(dataset["z"]))
        sites, sides, values = sites[:, rows], sides[rows], None if values is None else values[rows]
        title += f", with the data within {reach:.3g}"
    style, ticks = _colours(variable, layer, log_span)
    beyond = _overflow(values, style["norm"])
    if log_span is not None:
        beyond = _overflow(np.append(layer, [] if values is None else values), style["norm"])
        # Zero has no logarithm, and would be left blank.
        layer = np.maximum(layer, log_span[0] / 10)
        values = None if values is None else np.maximum(values, log_span[0])
        contours = _log_levels(contours, log_span)
    if layer.ndim == 1:
        artist: ScalarMappable = ax.scatter(
            x, y, marker_area(len(x)), layer, marker="s", linewidths=0, **style
        )
    else:
        artist = ax.pcolormesh(_cell_edges(x, y), _cell_edges(y, x), layer, rasterized=True, **style)
        # Most of a plume's map is at the dark end of the scale.
        _contours(ax, x, y, layer, contours, "black" if log_span is None else "white")
    if sites is not None:
        _mark_data(ax, sites, values, sides, style)
    frame_map(ax, bool(dataset.attrs.get("geographic", 0)))
    colour_bar(ax, artist, _label(dataset, variable), ticks=ticks, extend=beyond)
    ax.set_title(title, loc="right", fontsize="medium")
    return ax


def plot_overview(
    dataset: xr.Dataset,
    axes: Panels | None = None,
    *,
    coords: ArrayLike | None = None,
    values: ArrayLike | None = None,
    z: float | None = None,
    log_span: tuple[float, float] | None = None,
    censoring: np.ndarray | None = None,
    contours: Contours = True,
    note: str = "",
) -> np.ndarray:
    """The estimate with the data, the 95 % interval width, and each exceedance or else the order.

    With `log_span`: the median with the data, each exceedance, and the upper end of the interval.
    `contours` are those of the first panel, and `note` is written under the figure.

    Returns the panels' axes: stacked for a wide map or a line, else side by side.
    """
    exceedances = [name for name in map(str, dataset.data_vars) if name.startswith("exceedance_")]
    if log_span is None:
        names = ["estimate"]
        names += ["interval_width"] if "variance" in dataset or "interval_width" in dataset else []
        names += exceedances or (["order"] if "order" in dataset else [])
    else:
        names = ["median", *exceedances, "upper_95"]
    size = map_size(dataset["x"].values, dataset["y"].values) if "y" in dataset.coords else (8.0, 2.8)
    rows = len(names) if size[0] > 1.7 * size[1] else -(-len(names) // _MOST_PANELS_ABREAST)
    columns = -(-len(names) // rows)
    grid = panels(axes, *((rows, columns) if axes is None else (1, len(names))), size).ravel()
    for ax, name in zip(grid, names, strict=False):
        lines = contours if name in _CENTRAL else False
        plot_map(
            dataset,
            name,
            ax,
            contours=lines,
            coords=coords,
            values=values,
            z=z,
            log_span=log_span,
            censoring=censoring,
        )
    for ax in grid[len(names) :]:
        ax.remove()
    if note:
        grid[0].figure.supxlabel(fill(note, int(12 * size[0] * columns)), fontsize="medium")
    return grid[: len(names)]


def _horizontal_slice(dataset: xr.Dataset, z: float | None) -> xr.Dataset:
    if "z" in dataset.dims:
        return dataset.isel(z=dataset.sizes["z"] // 2) if z is None else dataset.sel(z=z, method="nearest")
    if z is not None:
        raise ValueError("z picks a slice of a 3-D grid, and this result is not on one")
    return dataset


def _near_level(heights: np.ndarray, level: float) -> tuple[np.ndarray, float]:
    """The rows of the data near a level, the nearest last so that they are drawn on top, and their reach."""
    distance, known = np.abs(heights - level), heights[~np.isnan(heights)]
    reach = _SLAB * float(np.ptp(known)) if known.size else 0.0
    rows = np.argsort(-distance, kind="stable")
    return rows[distance[rows] <= reach + 1e-9 * abs(level)], reach


def _layer(dataset: xr.Dataset, variable: str) -> np.ndarray:
    """One variable as floats, with NaN where there is nothing to draw. The interval width may be derived."""
    if variable == "interval_width" and variable not in dataset and "variance" in dataset:
        low, high = _interval(dataset)
        return high - low
    if variable not in dataset.data_vars:
        raise ValueError(
            f"variable must be one of {', '.join(map(str, dataset.data_vars))}, not {variable!r}"
        )
    if extra := set(dataset[variable].dims) - {"x", "y", "point"}:
        raise ValueError(f"{variable} has several fields: pick one with dataset.isel({extra.pop()}=0)")
    layer = dataset[variable].transpose("y", "x", "point", missing_dims="ignore").values.astype(float)
    # A negative order marks a target where none was identified.
    return np.where(np.isfinite(layer) & ((layer >= 0) | (variable != "order")), layer, np.nan)


def _interval(dataset: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper ends of the 95 % interval: as stored, or else from the variance."""
    if "lower_95" in dataset:
        return _layer(dataset, "lower_95"), _layer(dataset, "upper_95")
    if "log_estimate" in dataset:
        centre, half = _layer(dataset, "log_estimate"), _NORMAL_95 * np.sqrt(_layer(dataset, "log_variance"))
        return np.exp(centre - half), np.exp(centre + half)
    centre, half = _layer(dataset, "estimate"), _NORMAL_95 * np.sqrt(_layer(dataset, "variance"))
    return centre - half, centre + half


def _label(dataset: xr.Dataset, variable: str) -> str:
    name = dataset["field"].item() if "field" in dataset.coords else dataset.attrs.get("value_name")
    if variable in _CENTRAL and name:
        return f"{'median' if variable == 'median' else 'estimated'} {name}"
    if variable.startswith("exceedance_"):
        return f"probability that {name or 'the value'} > {variable.removeprefix('exceedance_')}"
    return _LABELS.get(variable, variable.replace("_", " "))


def _colours(
    variable: str, layer: np.ndarray, log_span: tuple[float, float] | None
) -> tuple[_Colours, np.ndarray | None]:
    """The colour map and scale, and the ticks of a discrete one."""
    if log_span is not None:
        return {"cmap": "viridis", "norm": LogNorm(*log_span)}, None
    known = layer[~np.isnan(layer)]
    known = known if known.size else np.zeros(1)
    if variable in _DISCRETE and (known == np.round(known)).all():
        levels = np.union1d(known, [0, 1, 2] if variable == "order" else [0])
        bounds = np.concatenate([levels[:1] - 0.5, (levels[1:] + levels[:-1]) / 2, levels[-1:] + 0.5])
        colours = mpl.colormaps["cividis"].resampled(len(levels))
        return {"cmap": colours, "norm": BoundaryNorm(bounds, len(levels))}, levels
    if variable.startswith("exceedance_"):
        return {"cmap": "YlOrRd", "norm": Normalize(0, 1)}, None
    low, high = known.min(), known.max()
    margin = 0 if high - low > 1e-12 * abs(high) else abs(high) / 20 or 1
    name = "magma" if variable in _UNCERTAINTY else "viridis"
    return {"cmap": name, "norm": Normalize(low - margin, high + margin)}, None


def _overflow(values: np.ndarray | None, scale: Normalize) -> str:
    """Which ends of the colour scale the data exceed, as matplotlib's `extend`."""
    if values is None:
        return "neither"
    below, above = bool((values < scale.vmin).any()), bool((values > scale.vmax).any())
    return ("neither", "min", "max", "both")[below + 2 * above]


def _cell_edges(axis: np.ndarray, other: np.ndarray) -> np.ndarray:
    return cell_edges(axis, np.ptp(other) / 20 or 1)


def _log_levels(contours: Contours | None, log_span: tuple[float, float]) -> Contours | None:
    """The contours on a logarithmic scale: the powers of ten for True, and even ratios for a count."""
    if contours is True:
        low, high = np.log10(log_span)
        return 10 ** np.arange(np.floor(low) + 1, high)
    if contours is False or not isinstance(contours, int):
        return contours
    return np.unique([float(f"{level:.2g}") for level in np.geomspace(*log_span, contours + 2)[1:-1]])


def _contours(
    ax: Axes, x: np.ndarray, y: np.ndarray, layer: np.ndarray, levels: Contours | None, colour: str
) -> None:
    known = layer[~np.isnan(layer)]
    flat = not known.size or np.ptp(known) <= 1e-12 * np.abs(known).max()
    if levels is False or levels is None or flat or min(layer.shape) < 2:
        return
    levels = 7 if levels is True else levels
    lines = ax.contour(x, y, layer, levels, colors=colour, linewidths=0.5, linestyles="solid", alpha=0.7)
    ax.clabel(lines, fontsize=7, fmt="%g")


def _mark_data(
    ax: Axes, sites: np.ndarray, values: np.ndarray | None, sides: np.ndarray, style: _Colours
) -> None:
    area, limits = marker_area(sites.shape[1]), ax.axis()
    gridded = any(isinstance(artist, mpl.collections.QuadMesh) for artist in ax.collections)
    mark_limits(ax, sites[0], sites[1], sides)
    legend_above(ax)
    x, y = sites[:, sides == 0]
    mark = partial(ax.scatter, x, y, edgecolors="white", linewidths=area / 50, zorder=3)
    if values is None:
        mark(area / 3, "black")
    else:
        mark(area, values[sides == 0], **style)
    if gridded:
        ax.axis(limits)


def _profile(
    ax: Axes,
    dataset: xr.Dataset,
    variable: str,
    sites: np.ndarray | None,
    values: np.ndarray | None,
    sides: np.ndarray,
    log_span: tuple[float, float] | None,
) -> Axes:
    """Draw a 1-D result as a line, with the data and the 95 % band of an estimate."""
    order = np.argsort(dataset["x"].values)
    x, layer = dataset["x"].values[order], _layer(dataset, variable)[order]
    steps = "steps-mid" if variable in _DISCRETE else "default"
    ax.plot(x, layer, marker="." if len(x) < 30 else "", drawstyle=steps, label=variable)
    if variable in _CENTRAL and "variance" in dataset:
        low, high = _interval(dataset)
        ax.fill_between(x, low[order], high[order], alpha=0.25, linewidth=0, label="95 % interval")
    if sites is not None and values is not None:
        measured, area = sides == 0, marker_area(len(values)) / 2
        ax.scatter(sites[0, measured], values[measured], area, "black", zorder=3, label="data")
        mark_limits(ax, sites[0], values, sides)
    if variable in _CENTRAL:
        ax.legend(fontsize="small")
    if log_span is not None:
        ax.set(yscale="log", ylim=(log_span[0] / 2, 2 * log_span[1]))
    ax.set(xlabel="x", ylabel=literal(_label(dataset, variable)))
    return ax
