"""A cross-validation criterion over ranges and drifts."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from krigax.base.checks import as_floats
from krigax.base.typing import ArrayLike, Drift
from krigax.plot.canvas import literal, one_axes

_DRIFT_NAMES = {"0": "constant", "1": "linear", "2": "quadratic"}


def plot_sweep(
    ranges: ArrayLike,
    drifts: Sequence[Drift],
    scores: ArrayLike,
    ax: Axes | None = None,
    *,
    criterion: str = "mean square",
) -> Axes:
    """Draw `scores` (ranges, drifts) as a line for each drift, circle the lowest, and return the axes."""
    ranges, scores = as_floats("ranges", ranges), as_floats("scores", scores)
    if ranges.ndim != 1 or scores.shape != (len(ranges), len(drifts)):
        raise ValueError(f"scores has shape {scores.shape}; it needs a row a range and a column a drift")
    ax = one_axes(ax)
    order = np.argsort(ranges)
    for drift, column in zip(drifts, scores.T, strict=True):
        name = _DRIFT_NAMES.get(str(drift), drift)
        ax.plot(ranges[order], column[order], marker=".", label=literal(f"{name} drift"))
    if np.isfinite(scores).any():
        best = ranges[np.nanargmin(scores) // len(drifts)]
        ax.scatter(best, np.nanmin(scores), 140, facecolors="none", edgecolors="black", label="least")
    ax.set(xlabel="range", ylabel=literal(criterion))
    ax.legend(fontsize="small")
    return ax
