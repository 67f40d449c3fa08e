"""What stands beside the frame: the colour key, the legend, the scale bar and the north arrow.

Each is drawn on axes that cover the page, in points.
"""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Polygon, Rectangle

from krigax.base.numbers import plain_number
from krigax.plot.canvas import literal
from krigax.plot.sheet.content import Locator, Sheet
from krigax.plot.sheet.labels import wrapped
from krigax.plot.sheet.levels import round_up
from krigax.plot.sheet.page import PANEL_WIDTH, Layout, km_in_degree

Legend: TypeAlias = dict[str, Artist]
INK = "#1d2630"
_SIZE, _LINE = 7.5, 9.5
_FOOT = 100.0  # the height of the scale bar with the arrow or the locator above it


def write(
    page: Axes,
    left: float,
    top: float,
    lines: Sequence[str],
    size: float = _SIZE,
    weight: Literal["normal", "bold"] = "normal",
    colour: str = INK,
) -> float:
    """Write lines of text downward from `top`, and return the height below them."""
    for line in lines:
        page.text(left, top - size, literal(line), size=size, weight=weight, color=colour)
        top -= 1.3 * size
    return top


def draw_panel(page: Axes, sheet: Sheet, layout: Layout, colours: np.ndarray, legend: Legend) -> None:
    """Draw the panel's three parts: one below the other beside the frame, or abreast below it."""
    panel, width = layout.panel, PANEL_WIDTH
    entries = {
        "\n".join(map(literal, wrapped(words, width - 26, _SIZE)[:3])): mark for words, mark in legend.items()
    }
    if layout.has_side_panel:
        listed = sum(_LINE * (words.count("\n") + 1) + 3 for words in entries)
        room = min(panel.height - listed - _FOOT - 24, 190)
        below_key = _colour_key(page, sheet, colours, panel.left, panel.top, width, room)
        corner, foot = (panel.left, below_key - 14), panel.left
    else:
        of_key = min(panel.width - 2 * width - 45, width)
        _colour_key(page, sheet, colours, panel.left, panel.top, of_key, panel.height)
        foot = panel.left + panel.width - width
        corner = panel.left + of_key + 15, panel.top
    page.legend(
        entries.values(),
        entries.keys(),
        loc="upper left",
        bbox_to_anchor=corner,
        bbox_transform=page.transData,
        frameon=False,
        fontsize=_SIZE,
        labelcolor=INK,
        labelspacing=0.45,
        borderpad=0,
        borderaxespad=0,
        handlelength=2.4,
    )
    base = panel.bottom if layout.has_side_panel else panel.top - _FOOT
    _scale_bar(page, sheet, layout, foot, base)
    if sheet.view.locator is None:
        _north_arrow(page, foot + 8, base + 48)
    else:
        _locator(page, sheet.view.locator, foot, base + 42)


def _colour_key(
    page: Axes, sheet: Sheet, colours: np.ndarray, left: float, top: float, width: float, room: float
) -> float:
    """Draw a box for each band with the levels between them, and return the height below the last."""
    below = write(page, left, top, wrapped(sheet.key_title, width, 8, True)[:3], 8, "bold") - 4
    each = min(14, max(room - (top - below), 30) / len(colours))
    bottom = below - each * len(colours)
    for number, colour in enumerate(colours):
        page.add_patch(Rectangle((left, bottom + number * each), 18, each, fc=colour, ec="#666666", lw=0.3))
    for number in range(0, len(sheet.levels), int(np.ceil(8 / each))):
        level, height = plain_number(sheet.levels[number]), bottom + (number + 1) * each
        page.plot([left + 18, left + 21], [height] * 2, color=INK, linewidth=0.5)
        page.text(left + 24, height, level, size=_SIZE, color=INK, va="center_baseline")
    if not len(sheet.levels) and np.isfinite(values := sheet.view.surface.values).any():
        page.text(left + 24, bottom + 4, f"{np.nanmean(values):.6g} throughout", size=_SIZE, color=INK)
    return bottom


def _scale_bar(page: Axes, sheet: Sheet, layout: Layout, left: float, bottom: float) -> None:
    view, scale, unit = sheet.view, layout.scale[0], sheet.view.distance_unit or "map units"
    words = "" if layout.ratio is None else f"1:{layout.ratio:,.10g} when printed at full size"
    if view.geographic:
        scale, unit = scale / km_in_degree(view)[0], "km"
        words = f"true at latitude {np.clip(view.surface.y[[0, -1]].mean(), -80, 80):.3g}°"
    elif view.locator is not None:
        stretch = layout.scale[1] / scale
        words = f"vertical exaggeration {stretch:.3g} times" if stretch > 1.01 else "no vertical exaggeration"
    length = round_up(55 / scale, (1, 2, 4, 6))
    if unit in ("m", "km") and (length >= 1000 if unit == "m" else length < 1):
        factor, unit = (1000, "km") if unit == "m" else (0.001, "m")
        length, scale = length / factor, scale * factor
    quarter = length * scale / 4
    for part, colour in enumerate([INK, "white"] * 2):
        corner = left + part * quarter, bottom + 13
        page.add_patch(Rectangle(corner, quarter, 4, fc=colour, ec=INK, lw=0.6, gid=f"scale-bar-{part}"))
    for share in (0, 0.5, 1) if len(plain_number(length)) < 6 else (0, 1):
        at = left + 4 * quarter * share
        page.text(at, bottom + 20.5, plain_number(length * share), size=7, color=INK, ha="center")
    page.text(left + 4 * quarter + 4, bottom + 12.5, literal(unit), size=7, color=INK)
    page.text(left, bottom + 1, words, size=7, color=INK)


def _north_arrow(page: Axes, middle: float, bottom: float) -> None:
    for side, colour in ((-1, INK), (1, "white")):
        half = np.array([[0, 30], [7 * side, 0], [0, 7]]) + np.array([middle, bottom])
        page.add_patch(Polygon(half, fc=colour, ec=INK, lw=0.6))
    page.text(middle, bottom + 33, "N", size=10, weight="bold", color=INK, ha="center")


def _locator(page: Axes, locator: Locator, left: float, bottom: float) -> None:
    """Draw the sites from above, with the line of the section."""
    every = np.concatenate([locator.line, locator.sites, *locator.outline])
    scale = (np.array([100, 62]) / np.maximum(np.ptp(every, axis=0), 1e-300)).min()

    def placed(places: np.ndarray) -> np.ndarray:
        return ((places - every.min(axis=0)) * scale + np.array([left + 10, bottom])).T

    for ring in locator.outline:
        page.plot(*placed(ring), color=INK, linewidth=0.5)
    for shown, colour in ((False, "#b0b6bc"), (True, INK)):
        page.plot(*placed(locator.sites[locator.shown == shown][:2000]), "o", ms=2.2, mew=0, color=colour)
    page.plot(*(line := placed(locator.line)), color="#b2182b", linewidth=1)
    for name, end, before in (("A", 0, 1), ("A′", -1, -2)):
        outward = line[:, end] - line[:, before]
        x, y = line[:, end] + 6 * outward / (np.hypot(*outward) or 1)
        page.text(x, y, name, size=7, weight="bold", color=INK, ha="center", va="center")
    _north_arrow(page, left + 135, bottom + 10)
