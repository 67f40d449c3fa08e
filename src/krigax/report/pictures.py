"""Figures as PNG text. They are drawn without pyplot, so no window opens and no notebook shows them."""

from base64 import b64encode
from collections.abc import Callable
from dataclasses import replace
from io import BytesIO
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image, ImageOps

from krigax.plot.sheet.content import Sheet
from krigax.plot.sheet.draw import draw_sheet
from krigax.report.blocks import Picture

PANEL = 4.4, 3.0
# More marks than this would only hide one another.
MOST_MARKS = 20_000
_DOTS_PER_INCH, _DOTS_OF_SHEET = 160, 230


def picture(caption: str, draw: Callable[[Axes], object], inches: tuple[float, float] = PANEL) -> Picture:
    """Return the picture that `draw` makes. `inches` is the size of the axes, without their labels."""
    figure = Figure(figsize=inches)
    ax = figure.add_axes((0, 0, 1, 1))
    draw(ax)
    # A colour bar's label becomes the title, since it would not fit beside a wide, low map.
    for bar in ax.child_axes:
        # The caption names the level of a slice, which would run into the title here.
        ax.set_title("", loc="right")
        ax.set_title(
            _wrapped(bar.get_ylabel(), inches[0]), loc="left", fontsize=10, pad=22 if ax.get_legend() else 6
        )
        bar.set_ylabel("")
    ax.set(xlabel=_wrapped(ax.get_xlabel(), inches[0]), ylabel=_wrapped(ax.get_ylabel(), inches[1]))
    image = _image(figure, _DOTS_PER_INCH, "tight")
    return Picture(_as_text(image), caption, wide=image.width > 1.9 * image.height)


def sheet_picture(caption: str, sheet: Sheet) -> Picture:
    """Return the picture of a finished map or section, which is as wide as the text."""
    image = _image(draw_sheet(replace(sheet, title="", subtitle="", notes=()), None), _DOTS_OF_SHEET, None)
    bottom = (ImageOps.invert(image).getbbox() or (0, 0, *image.size))[3]
    return Picture(
        _as_text(image.crop((0, 0, image.width, min(bottom + 8, image.height)))), caption, wide=True
    )


def _image(figure: Figure, dots_per_inch: int, cut: str | None) -> Image.Image:
    figure.savefig(
        drawn := BytesIO(),
        format="png",
        dpi=dots_per_inch,
        bbox_inches=cut,
        facecolor="white",
        pil_kwargs={"compress_level": 0},
    )
    return Image.open(drawn).convert("RGB")


def _as_text(image: Image.Image) -> str:
    # A palette makes the page a third of the size, which matters when it is sent by email.
    image.quantize(256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE).save(packed := BytesIO(), "png")
    return b64encode(packed.getvalue()).decode()


def inches_for(x: np.ndarray, y: np.ndarray | None) -> tuple[float, float]:
    """Return the width and height for a map of these coordinates, or for a profile if `y` is None."""
    if y is None:
        return 7.5, 2.4
    shape = np.sqrt(np.clip(np.ptp(x) / np.ptp(y), 1 / 3, 6)) if np.ptp(x) and np.ptp(y) else 1.0
    return min(3.6 * shape, 7.5), 3.6 / shape


def _wrapped(label: str, inches: float) -> str:
    """Return the label wrapped to fit this length, on three lines at most."""
    return fill(label, max(20, int(13 * inches)), max_lines=3, placeholder=" ...")


def some_of(count: int) -> np.ndarray:
    """Return the indices of the points to draw: all of them, or a random `MOST_MARKS` if there are more."""
    if count <= MOST_MARKS:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, MOST_MARKS, replace=False))
