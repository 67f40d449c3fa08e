"""Figures as PNG text. Drawn apart from pyplot, so that no window opens and no notebook shows them."""

from base64 import b64encode
from collections.abc import Callable
from io import BytesIO
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from krigax.results.report.blocks import Picture

PANEL = 4.4, 3.0
# More marks than this would only hide one another.
MOST_MARKS = 20_000
_DOTS_AN_INCH = 160


def picture(caption: str, draw: Callable[[Axes], object], inches: tuple[float, float] = PANEL) -> Picture:
    """`inches` are those of the axes; the labels are added around them."""
    figure, drawn, packed = Figure(figsize=inches), BytesIO(), BytesIO()
    ax = figure.add_axes((0, 0, 1, 1))
    draw(ax)
    # Beside a flat map there is no room for a colour bar's label, nor anywhere for a very long one.
    for bar in ax.child_axes:
        ax.set_title(
            _wrapped(bar.get_ylabel(), inches[0]), loc="left", fontsize=10, pad=22 if ax.get_legend() else 6
        )
        bar.set_ylabel("")
    ax.set(xlabel=_wrapped(ax.get_xlabel(), inches[0]), ylabel=_wrapped(ax.get_ylabel(), inches[1]))
    figure.savefig(drawn, format="png", dpi=_DOTS_AN_INCH, bbox_inches="tight", facecolor="white")
    # A palette makes the page a third of the size, which matters to mail.
    image = Image.open(drawn).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(packed, "png")
    return Picture(b64encode(packed.getvalue()).decode(), caption, wide=image.width > 1.9 * image.height)


def inches_for(x: np.ndarray, y: np.ndarray | None) -> tuple[float, float]:
    """Of a map of this extent, or of a profile."""
    if y is None:
        return 7.5, 2.4
    shape = np.sqrt(np.clip(np.ptp(x) / np.ptp(y), 1 / 3, 6)) if np.ptp(x) and np.ptp(y) else 1.0
    return min(3.6 * shape, 7.5), 3.6 / shape


def _wrapped(label: str, inches: float) -> str:
    return fill(label, max(20, int(13 * inches)), max_lines=3, placeholder=" ...")


def some_of(count: int) -> np.ndarray:
    """Every index, or as many as are worth marking."""
    if count <= MOST_MARKS:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, MOST_MARKS, replace=False))
