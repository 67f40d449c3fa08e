"""A map of head, with its boundaries and the flow."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from krigax.base.checks import as_floats, check_choice
from krigax.plot.canvas import ACCENT, legend_above, plane
from krigax.plot.maps import plot_map

_LINES: dict[str, dict[str, Any]] = {
    "fixed head": {"color": "#56b4e9"},
    "no flow": {"color": "black"},
    "flux": {"color": "#cc79a7", "linestyle": "--"},
    "barrier": {"color": ACCENT},
}
_ARROWS = 18


def plot_groundwater(
    dataset: Any,
    ax: Axes | None = None,
    *,
    boundaries: Iterable[tuple[str, Any]] = (),
    flow: tuple[Any, Any] | None = None,
    coords: Any = None,
    values: Any = None,
) -> Axes:
    """Draw the contoured estimate of head, and return the axes.

    Parameters
    ----------
    boundaries : (kind, vertices) for each line; the kind is "fixed head", "no flow", "flux" or "barrier".
    flow : the east and north components of the flow, each shaped like the estimate.
    coords, values : the wells.
    """
    ax = plot_map(dataset, "estimate", ax, contours=12, coords=coords, values=values)
    if flow is not None:
        _arrows(ax, dataset, as_floats("flow", flow))
    named = set()
    for kind, vertices in boundaries:
        check_choice("a boundary's kind", kind, tuple(_LINES))
        label = None if kind in named else kind
        ax.plot(*plane("vertices", vertices), linewidth=3, label=label, zorder=2.6, **_LINES[kind])
        named.add(kind)
    # Boundaries often run along the map's edge, where the frame would hide them.
    ax.use_sticky_edges = False
    ax.margins(0.02)
    ax.autoscale()
    legend_above(ax)
    return ax


def _arrows(ax: Axes, dataset: Any, flow: np.ndarray) -> None:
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
        x, y, flow = x[columns], y[rows], flow[:, rows, columns]
    speed = np.hypot(*flow)
    if (speed > 0).any():
        # A few fast cells at a corner would shrink every other arrow to a dot.
        fast = np.percentile(speed[speed > 0], 90)
        east, north = flow * (0.8 * spacing / np.maximum(speed, fast))
        ax.quiver(x, y, east, north, color="white", angles="xy", scale_units="xy", scale=1, pivot="middle")
