"""A sampling design, and a ranking of existing sites."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from krigax.base.checks import check_columns
from krigax.base.typing import ArrayLike
from krigax.plot.canvas import (
    ACCENT,
    Panels,
    colour_bar,
    frame_map,
    legend_above,
    map_size,
    marker_area,
    one_axes,
    panels,
    plane,
)

_MOST_NUMBERED = 80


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


def plot_ranking(
    sites: ArrayLike,
    curve: tuple[np.ndarray, np.ndarray],
    loss: str,
    axes: Panels | None = None,
    *,
    lines: Sequence[np.ndarray] = (),
    geographic: bool = False,
) -> np.ndarray:
    """Draw the `curve` of the loss against the number of sites kept, and a map of the sites.

    The `sites` are in the order of dropping, with those that must stay last.
    """
    left, right = panels(axes, 1, 2, (5.6, 4.6))[0]
    kept, losses = curve
    left.plot(kept, losses, marker="." if len(kept) < 100 else "", color=ACCENT)
    left.set(xlabel="sites kept", ylabel=loss, xlim=(0, kept[0] * 1.03))
    # The loss with the last few sites would flatten the part of the curve where the choice is made.
    top = max(losses[kept >= kept[0] / 5].max(), losses[: min(len(losses), 2)].max())
    room = (top - losses.min()) or top or 1
    left.set_ylim(losses.min() - 0.04 * room, top + 0.15 * room)
    left.locator_params(axis="x", integer=True)
    left.grid(alpha=0.3)
    if losses[0] > 0:
        share = left.secondary_yaxis(
            "right", (lambda y: 100 * (y / losses[0] - 1), lambda p: losses[0] * (1 + p / 100))
        )
        share.set_ylabel("rise from that with all the sites (%)")
    (x, y), count = plane("sites", sites), len(kept) - 1
    for line in lines:
        right.plot(*line.T, color="gray", linewidth=0.8)
    numbered = len(x) <= _MOST_NUMBERED
    area, ranks = 170 if numbered else marker_area(len(x)), np.arange(1, count + 1)
    shades = Normalize(1, max(count, 2))
    colours = ListedColormap(mpl.colormaps["YlGnBu"](np.linspace(0.03, 0.55, 64)))
    dots = right.scatter(
        x[:count], y[:count], area, ranks, cmap=colours, norm=shades, edgecolors="gray", zorder=2
    )
    right.scatter(x[count:], y[count:], area / 3, "black", marker="s", label="always kept", zorder=2)
    for rank in ranks if numbered else ():
        right.text(x[rank - 1], y[rank - 1], str(rank), size=7, ha="center", va="center_baseline")
    frame_map(right, geographic)
    colour_bar(right, dots, "order of dropping: 1 is missed least")
    legend_above(right)
    return np.array([left, right])
