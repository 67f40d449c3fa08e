"""A sampling design."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from krigax.base.checks import check_columns
from krigax.base.typing import ArrayLike
from krigax.plot.canvas import (
    ACCENT,
    colour_bar,
    frame_map,
    legend_above,
    map_size,
    marker_area,
    one_axes,
    plane,
)


def plot_design(
    candidates: ArrayLike,
    chosen: np.ndarray,
    targets: ArrayLike,
    standard_error: np.ndarray,
    ax: Axes | None = None,
    *,
    existing: np.ndarray | None = None,
    geographic: bool = False,
) -> Axes:
    """Draw the sites over the standard error at the targets, and return the axes.

    `candidates`, `chosen`, `targets` and `existing` are all coordinates (n, d).
    """
    candidates, targets = plane("candidates", candidates), plane("targets", targets)
    errors = check_columns("standard_error", np.ravel(standard_error), targets.shape[1])
    ax = one_axes(ax, map_size(*np.hstack([candidates, targets])))
    x, y = np.unique(targets[0]), np.unique(targets[1])
    if min(len(x), len(y)) > 5 and len(x) * len(y) == len(errors):
        layer = errors[np.lexsort(targets)].reshape(len(y), len(x))
        shading: ScalarMappable = ax.pcolormesh(x, y, layer, cmap="viridis", rasterized=True)
    else:
        area = 3 * marker_area(len(errors))
        shading = ax.scatter(
            targets[0], targets[1], s=area, c=errors, marker="s", linewidths=0, cmap="viridis"
        )
    area = marker_area(candidates.shape[1]) / 2
    ax.scatter(
        candidates[0],
        candidates[1],
        s=area,
        c="lightgray",
        edgecolors="gray",
        linewidths=0.4,
        label="candidate",
    )
    for name, sites, marker, colour in (
        ("existing", existing, "^", "white"),
        ("chosen", chosen, "o", ACCENT),
    ):
        if sites is not None and len(sites):
            x, y = plane(name, sites)
            ax.scatter(x, y, s=50, c=colour, marker=marker, edgecolors="black", label=name)
    frame_map(ax, geographic)
    colour_bar(ax, shading, "standard error at the targets")
    legend_above(ax)
    return ax
