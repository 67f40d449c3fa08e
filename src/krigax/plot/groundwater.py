"""A map of head, with its boundaries and the flow."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from krigax.base.checks import as_floats, check_choice
from krigax.base.typing import ArrayLike
from krigax.geometry.lines import segments_of
from krigax.geometry.neighbors.screens import hidden
from krigax.plot.canvas import ACCENT, legend_above, plane
from krigax.plot.maps import plot_map

_LINES: dict[str, str] = {"fixed head": "#56b4e9", "no flow": "black", "flux": "#cc79a7", "barrier": ACCENT}
_ARROWS = 18


def plot_groundwater(
    dataset: xr.Dataset,
    ax: Axes | None = None,
    *,
    boundaries: Iterable[tuple[str, ArrayLike]] = (),
    flow: tuple[np.ndarray, np.ndarray] | None = None,
    coords: ArrayLike | None = None,
    values: ArrayLike | None = None,
    censoring: np.ndarray | None = None,
) -> Axes:
    """Draw the contoured estimate of head, and return the axes.

    Parameters
    ----------
    boundaries : (kind, vertices) for each line; the kind is "fixed head", "no flow", "flux" or "barrier".
    flow : the east and north components of the flow, each shaped like the estimate.
    coords, values, censoring : the wells, as for `plot_map`.
    """
    ax = plot_map(dataset, "estimate", ax, contours=12, coords=coords, values=values, censoring=censoring)
    for text in (text for lines in ax.collections for text in getattr(lines, "labelTexts", ())):
        text.set(alpha=1, path_effects=[withStroke(linewidth=2, foreground="white")])
    in_legend = set()
    walls = [np.empty((0, 2, 2))]
    for kind, vertices in boundaries:
        check_choice("a boundary's kind", kind, tuple(_LINES))
        label = None if kind in in_legend else kind
        line = plane("vertices", vertices)
        ax.plot(
            *line, "--" if kind == "flux" else "-", color=_LINES[kind], linewidth=3, label=label, zorder=2.6
        )
        in_legend.add(kind)
        if kind in ("no flow", "barrier"):
            walls.append(segments_of(line.T)[0])
    if flow is not None:
        _arrows(ax, dataset, np.asarray(as_floats("flow", flow)), np.concatenate(walls))
    # Boundaries often run along the map's edge, where the frame would hide them.
    ax.use_sticky_edges = False
    ax.margins(0.02)
    ax.autoscale()
    legend_above(ax)
    return ax


def _arrows(ax: Axes, dataset: xr.Dataset, flow: np.ndarray, walls: np.ndarray) -> None:
    """Draw a thinned field of flow arrows, leaving out any that would cross one of the segments `walls`."""
    shape = dataset["estimate"].shape
    if flow.shape != (2, *shape) or "y" not in dataset.coords or len(shape) > 2:
        raise ValueError(
            f"flow must be two arrays shaped like a 2-D result's estimate {shape}, not {flow.shape}"
        )
    x, y = dataset["x"].values, dataset["y"].values
    spacing = max(np.ptp(x), np.ptp(y)) / _ARROWS
    if len(shape) == 2:
        steps = [max(1, round(spacing * (len(axis) - 1) / (np.ptp(axis) or 1))) for axis in (y, x)]
        rows, columns = (slice(step // 2, None, step) for step in steps)
        (x, y), flow = np.meshgrid(x[columns], y[rows]), flow[:, rows, columns]
    speed = np.hypot(*flow)
    if (speed > 0).any():
        # A few fast cells at a corner would shrink every other arrow to a dot.
        fast = np.percentile(speed[speed > 0], 90)
        east, north = flow * (0.8 * spacing / np.maximum(speed, fast))
        # No arrow may cross a wall; a node on one would show the jump in head as a flow.
        nodes = np.column_stack([x.ravel(), y.ravel()])
        half = np.column_stack([east.ravel(), north.ravel()]) / 2
        crossing = hidden(walls, nodes - half, (nodes + half)[:, None], 1e-9 * spacing)
        east[crossing.reshape(east.shape)] = np.nan
        ax.quiver(x, y, east, north, color="white", angles="xy", scale_units="xy", scale=1, pivot="middle")
