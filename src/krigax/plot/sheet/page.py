"""Paper, and where the frame of a map stands on it. All lengths are points."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from krigax.base.messages import Message, Option
from krigax.geometry.sphere import EARTH_RADIUS_KM
from krigax.plot.sheet.content import Vertices, View
from krigax.plot.sheet.levels import round_up

_MILLIMETRES = {
    "a4": (210, 297),
    "a3": (297, 420),
    "a2": (420, 594),
    "a1": (594, 841),
    "a0": (841, 1189),
    "letter": (215.9, 279.4),
    "legal": (215.9, 355.6),
    "tabloid": (279.4, 431.8),
}
_POINTS_IN_METRE = 72 / 0.0254
METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
MARGIN, PANEL_WIDTH, PANEL_HEIGHT = 30.0, 150.0, 150.0
# Room for the numbers and the name of an axis.
_AXIS = 28.0
_SCALES = (1, 1.1, 1.25, 1.5, 1.75, 2, 2.25, 2.5, 3, 3.5, 4, 4.5, 5, 5.5, 6, 6.5, 7, 7.5, 8, 9)


class Box(NamedTuple):
    left: float
    bottom: float
    width: float
    height: float

    @property
    def top(self) -> float:
        return self.bottom + self.height


@dataclass(frozen=True)
class Layout:
    """A page, the frame and the panel of the legend on it, and the part of the ground that is framed."""

    size: tuple[float, float]
    margin: float
    frame: Box
    panel: Box
    origin: Float[np.ndarray, " 2"]  # the coordinates of the frame's lower left corner
    scale: Float[np.ndarray, " 2"]  # the points for a unit of each coordinate
    ratio: float | None  # of a length on the ground to that on the page, if it is known

    @property
    def has_side_panel(self) -> bool:
        return self.panel.left > self.frame.left

    def to_points(self, places: Vertices) -> Vertices:
        """Return places as points from the frame's corner."""
        return (np.asarray(places, float) - self.origin) * self.scale

    def to_places(self, points: Vertices) -> Vertices:
        return points / self.scale + self.origin


def page_sizes(page: str) -> list[tuple[float, float]]:
    """Return the width and height of a page such as "A4" or "A4 portrait", for each way that it may turn."""
    name, _, turn = str(page).lower().replace("-", " ").partition(" ")
    if name not in _MILLIMETRES or turn not in ("", "landscape", "portrait"):
        names = ", ".join(name.upper() if len(name) == 2 else name for name in _MILLIMETRES)
        raise ValueError(
            Message(
                Option("page", page),
                f" is not a page size: give one of {names}, with any -landscape or -portrait",
            )
        )
    short, long = (side * _POINTS_IN_METRE / 1000 for side in _MILLIMETRES[name])
    sizes = {"landscape": (long, short), "portrait": (short, long)}
    return [sizes[turn]] if turn else list(sizes.values())


def km_in_degree(view: View) -> Float[np.ndarray, " 2"]:
    """Return the length of a degree east and north, at the middle of a map in longitude and latitude."""
    latitude = np.clip(view.surface.y[[0, -1]].mean(), -80, 80)
    return np.radians(EARTH_RADIUS_KM) * np.array([np.cos(np.radians(latitude)), 1])


def lay_out(
    view: View, size: tuple[float, float], above: float, below: float, beside: bool, fitted: bool
) -> Layout:
    """Return the layout that shows the whole view, with this much room for the title and for the notes.

    The panel stands `beside` the frame, or else below it. A `fitted` page has no margin, and is cut
    to the height that the view needs.
    """
    (width, height), margin = size, 2.0 if fitted else MARGIN
    box = np.array([[view.surface.x[0], view.surface.y[0]], [view.surface.x[-1], view.surface.y[-1]]])
    left, bottom = margin + _AXIS, margin + below + _AXIS + (0 if beside else PANEL_HEIGHT)
    room = np.array([width - margin - left - beside * (PANEL_WIDTH + 16), height - margin - above - bottom])
    stretch = km_in_degree(view) if view.geographic else np.ones(2)
    # The border around the grid is for the labels of the outermost sites.
    most = (room - 44) / (np.ptp(box, axis=0) * stretch)
    scale, ratio = np.full(2, most.min()), None
    if view.locator is not None and most[1] >= 2 * most[0]:
        stretches = np.outer(10.0 ** np.arange(12), [1, 2, 2.5, 3, 4, 5, 6, 8]).ravel()
        scale[1] *= stretches[stretches <= most[1] / most[0]].max()
    elif view.distance_unit in METRES and not (fitted or view.geographic):
        actual = _POINTS_IN_METRE * METRES[view.distance_unit]
        ratio = round_up(actual / scale[0], _SCALES)
        scale[:] = actual / ratio
    scale *= stretch
    needed = float(np.clip(np.ptp(box[:, 1]) * scale[1] + 44, 140, room[1]))
    if fitted:
        height, room[1] = height - (room[1] - needed), needed
    frame = Box(left, bottom, *room)
    if beside:
        panel = Box(width - margin - PANEL_WIDTH, bottom, PANEL_WIDTH, frame.height)
    else:
        panel = Box(left, margin + below, frame.width, PANEL_HEIGHT - 6)
    return Layout((width, height), margin, frame, panel, box.mean(axis=0) - room / scale / 2, scale, ratio)
