"""What all figures share: axes, labels and colour bars."""

from collections.abc import Sequence
from typing import TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm

from krigax.base.checks import as_floats
from krigax.base.typing import ArrayLike

Panels: TypeAlias = Axes | Sequence[Axes] | Sequence[Sequence[Axes]] | np.ndarray

ACCENT = "#d55e00"
_MAP_INCHES = 5.0


def literal(text: object) -> str:
    """The text with its dollar signs escaped, so that matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def one_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.4)) -> Axes:
    """The given axes, or those of a new figure of `size` inches."""
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def panels(axes: Panels | None, rows: int, columns: int, size: tuple[float, float]) -> np.ndarray:
    """The given axes, or a new figure of panels of `size` inches each, as a (rows, columns) array."""
    if axes is None:
        inches = (size[0] * columns, size[1] * rows)
        return plt.subplots(rows, columns, figsize=inches, layout="constrained", squeeze=False)[1]
    if (given := np.array(axes, dtype=object)).size != rows * columns:
        raise ValueError(f"this figure has {rows * columns} panels: give as many axes, not {given.size}")
    return given.reshape(rows, columns)


def map_size(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Inches for a map of this extent, with room for its labels and colour bar."""
    width, height = np.ptp(x), np.ptp(y)
    shape = np.sqrt(np.clip(width / height, 1 / 4, 6)) if width and height else 1.0
    return 0.8 * _MAP_INCHES * shape + 1.8, 0.8 * _MAP_INCHES / shape + 0.9


def frame_map(ax: Axes, geographic: bool = False) -> None:
    """Label the axes, and give a distance the same length along both."""
    latitude = np.clip(np.mean(ax.get_ylim()), -80, 80) if geographic else 0
    ax.set_aspect(1 / np.cos(np.radians(latitude)))
    ax.set(xlabel="longitude" if geographic else "x", ylabel="latitude" if geographic else "y")
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    ax.locator_params(nbins=5)


def colour_bar(
    ax: Axes, artist: ScalarMappable, label: str, ticks: np.ndarray | None = None, extend: str = "neither"
) -> None:
    """Add a colour bar as tall as the map itself, whatever the map's shape."""
    shape = np.ptp(ax.get_ylim()) / np.ptp(ax.get_xlim())
    width = 0.04 * np.sqrt(np.clip(shape, 1 / 6, 16))
    ax.figure.colorbar(
        artist,
        cax=ax.inset_axes((1 + width / 2, 0, width, 1)),
        label=literal(label),
        ticks=ticks,
        extend=extend,
        format="%g" if isinstance(artist.norm, LogNorm) else None,
    )


def legend_above(ax: Axes) -> None:
    """Put the legend above the axes, where it hides nothing of a map."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize="small")


def marker_area(count: int) -> float:
    """A marker area, in points squared, that shrinks as the markers become more numerous."""
    return float(np.clip(8000 / max(count, 1), 1, 36))


def mark_limits(ax: Axes, x: np.ndarray, y: np.ndarray, censoring: np.ndarray, markers: str = "v^") -> None:
    """Mark the censored data with white triangles, which point to where the true value lies.

    `censoring` is -1 for a value that is an upper limit, +1 for a lower limit, and 0 for a measurement.
    """
    area = marker_area(len(x))
    for side, name, marker in zip((-1, 1), ("non-detect", "above its limit"), markers, strict=True):
        if (rows := censoring == side).any():
            ax.scatter(
                x[rows],
                y[rows],
                0.8 * area,
                "white",
                marker=marker,
                edgecolors="black",
                linewidths=area / 70,
                label=name,
                zorder=3,
            )


def plane(name: str, given: ArrayLike) -> Float[np.ndarray, "2 n"]:
    """The x and y of each point, as two rows. Points on a line get y = 0."""
    coords = np.asarray(as_floats(name, given))
    coords = coords[:, None] if coords.ndim == 1 else coords
    if coords.ndim != 2 or not 1 <= coords.shape[1] <= 3:
        raise ValueError(f"{name} has shape {coords.shape}; it must be (n, d), with one row a point")
    return np.vstack([coords.T, np.zeros(len(coords))])[:2]
