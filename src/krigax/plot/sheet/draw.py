"""Drawing a sheet."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from krigax.base.numbers import plain_number
from krigax.plot.canvas import literal
from krigax.plot.sheet.content import Sheet, View
from krigax.plot.sheet.drawing import Drawing
from krigax.plot.sheet.labels import text_width, wrapped
from krigax.plot.sheet.page import MARGIN, Layout, lay_out, page_sizes
from krigax.plot.sheet.panel import INK, draw_panel, write

_TITLE, _SUBTITLE, _NOTE, _TICK = 15.0, 9.5, 7.0, 6.5
_GREY = "#55616d"
# The width of a report's text, and the height that leaves room for a caption on its page.
_FITTED = 500.0, 620.0


@contextmanager
def sheet_style() -> Iterator[None]:
    """Set aside the user's style but for its fonts, and keep text as text in a PDF or SVG file."""
    fonts = {name: mpl.rcParams[name] for name in ("font.family", "font.sans-serif", "font.serif")}
    with mpl.style.context(["default", fonts, {"pdf.fonttype": 42, "svg.fonttype": "none"}]):
        yield


def draw_sheet(sheet: Sheet, page: str | None) -> Figure:
    """Return the sheet as a figure on this page, or with None, in a size that suits a report.

    The figure is made without pyplot, so no window opens.
    """
    sizes = [_FITTED] if page is None else page_sizes(page)
    choices = [(size, size[0] > size[1]) for size in sizes]
    # A long, low map gains from the whole width of the page. A section is stretched to any shape.
    choices += [(size, False) for size in sizes if size[0] > size[1] and sheet.view.locator is None]
    layouts = [_layout(sheet, size, beside, page is None) for size, beside in choices]
    layout = max(layouts, key=lambda layout: layout.scale[0])
    size = np.array(layout.size)
    figure = Figure(figsize=tuple(size / 72), dpi=200, facecolor="white")
    frame = figure.add_axes(tuple(np.array(layout.frame) / np.tile(size, 2)), label="map")
    paper = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(0, size[1]), label="page")
    paper.set_axis_off()
    _frame_axes(frame, sheet.view, layout)
    drawing = Drawing(frame, sheet, layout)
    drawing.draw()
    draw_panel(paper, sheet, layout, drawing.colours, drawing.legend)
    title, subtitle, notes = _words(
        replace(sheet, notes=[*sheet.notes, drawing.omissions]), size[0], page is None
    )
    below = write(paper, layout.margin, size[1] - layout.margin, title, _TITLE, "bold")
    write(paper, layout.margin, below, subtitle, _SUBTITLE, colour=_GREY)
    write(paper, layout.margin, layout.margin + 1.3 * _NOTE * len(notes) - 4, notes, _NOTE, colour=_GREY)
    return figure


def _words(sheet: Sheet, width: float, fitted: bool) -> tuple[list[str], list[str], list[str]]:
    """Return the lines of the title, of the subtitle and of the notes."""
    width -= 4 if fitted else 2 * MARGIN
    notes = wrapped(" ".join(sheet.notes), width, _NOTE)
    title, subtitle = wrapped(sheet.title, width, _TITLE, True), wrapped(sheet.subtitle, width, _SUBTITLE)
    if len(title) + len(subtitle) > 6 or len(notes) > 12:
        raise ValueError(
            "the title or the notes leave no room for the map: shorten them, or use a larger page"
        )
    return title, subtitle, notes


def _layout(sheet: Sheet, size: tuple[float, float], beside: bool, fitted: bool) -> Layout:
    title, subtitle, notes = _words(sheet, size[0], fitted)
    above = 1.3 * (_TITLE * len(title) + _SUBTITLE * len(subtitle)) + 6
    # One more line is kept for saying that labels were left out.
    return lay_out(sheet.view, size, above, 1.3 * _NOTE * (len(notes) + 1), beside, fitted)


def _frame_axes(ax: Axes, view: View, layout: Layout) -> None:
    """Set the frame's extent, and number and name its axes."""
    low, high = layout.to_places(np.array([[0, 0], [layout.frame.width, layout.frame.height]]))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), autoscale_on=False)
    unit = f" ({literal(view.distance_unit)})" if view.distance_unit else ""
    names = ("Easting", "Northing") if view.locator is None else ("Distance from A", "Elevation")
    names, unit = (("Longitude", "Latitude"), " (°)") if view.geographic else (names, unit)
    for number, (axis, name) in enumerate(zip((ax.xaxis, ax.yaxis), names, strict=True)):
        ticks = _ticks(low[number], high[number], layout.scale[number])
        axis.set_ticks(list(ticks), list(ticks.values()))
        axis.set_label_text(name + unit, size=7, color=_GREY)
    ax.tick_params(labelsize=_TICK, labelcolor=_GREY, length=3, width=0.6, pad=2, top=True, right=True)
    ax.tick_params(direction="in")
    ax.tick_params(axis="y", labelrotation=90)
    for label in ax.get_yticklabels():
        label.set_verticalalignment("center")
    ax.spines[:].set(color=INK, linewidth=0.8)


def _ticks(low: float, high: float, scale: float) -> dict[float, str]:
    """Return round numbers along an axis, with their labels. A label that would pass an end is left blank."""
    locator = MaxNLocator(max(2, int((high - low) * scale / 70)), steps=[1, 2, 5, 10])
    labels = {
        tick: plain_number(round(tick, 10)) for tick in locator.tick_values(low, high) if low <= tick <= high
    }
    return {
        tick: label if text_width(label, _TICK) / 2 <= min(tick - low, high - tick) * scale + 2 else ""
        for tick, label in labels.items()
    }
