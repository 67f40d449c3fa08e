"""Finding room for labels. All lengths are points on the page."""

import re
from collections.abc import Iterator, Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from krigax.plot.sheet.content import Vertices
from krigax.plot.sheet.surface import along

MARK_RADIUS = 3.0
# From the site to the nearest edge of its label. Past the first, a leader joins them.
_GAPS = (3.5, 9, 15, 22, 30, 40, 52, 66, 82)
# In the order of preference, which is that of printed maps.
_BEARINGS = np.radians([45, 0, 135, 180, -45, -135, 90, -90, 22, 158, -22, -158, 68, 112, -68, -112])
_BETWEEN_CONTOUR_LABELS = 230
_TRIALS = 5


class Placed(NamedTuple):
    """The middle of a site's label, and the end of its leader if it needs one."""

    centre: Float[np.ndarray, " 2"]
    leader: Float[np.ndarray, " 2"] | None
    crosses: bool  # another leader, so that the two seem to swap their labels


def text_width(text: str, size: float, bold: bool = False) -> float:
    """Return the width of one line of text."""
    font = FontProperties(size=size, weight="bold" if bold else "normal")
    return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0])


def wrapped(text: str, width: float, size: float, bold: bool = False) -> list[str]:
    """Return the text as lines that fit the width. A word that is too long for it is broken."""
    lines: list[str] = []
    for word in re.findall(r"[^ \t\r\n]+", text):
        if lines and text_width(f"{lines[-1]} {word}", size, bold) <= width:
            lines[-1] += f" {word}"
        else:
            most = max(1, int(len(word) * width / max(1.1 * text_width(word, size, bold), 1e-9)))
            lines += [word[start : start + most] for start in range(0, len(word), most)]
    return lines


class Room:
    """What each square point of a map's frame holds so far, with (0, 0) at its lower left corner."""

    def __init__(self, width: float, height: float) -> None:
        shape = int(width) + 1, int(height) + 1
        self.text, self.marks, self.leaders = (np.zeros(shape, bool) for _ in range(3))
        self.lines = np.zeros(shape)  # the cost of covering them

    def add_marks(self, centres: Vertices, radius: float = MARK_RADIUS) -> None:
        for centre in centres:
            self.marks[_box(centre, np.full(2, radius - 0.5))] = True

    def add_line(self, vertices: Vertices, cost: float) -> None:
        self.lines[self._cells(along(vertices, 0.7))] = cost

    def is_under_text(self, points: Vertices) -> np.ndarray:
        return self.text[self._cells(points)]

    def is_clear(self, points: Vertices) -> bool:
        """Return whether all the points are in the frame, and on no label, mark, leader or line."""
        cells = self._cells(points)
        taken = any(layer[cells].any() for layer in (self.text, self.marks, self.leaders, self.lines))
        return not taken and self._holds(points)

    def place_beside(self, site: np.ndarray, size: np.ndarray, others: Vertices) -> Placed | None:
        """Take the best free box of this size near a site, or return None. `others` are the other sites."""
        best, least = None, np.inf
        for gap, centre, edge, cost in _boxes_around(site, size / 2):
            if cost >= least:
                break
            box = _box(centre, size / 2)
            if not self._holds(centre + np.outer([-1, 1], size / 2)):
                continue
            if self.text[box].any() or self.marks[box].any() or self.leaders[box].any():
                continue
            # With no leader, a reader takes a label for that of the nearest site.
            nearest = np.linalg.norm(np.maximum(np.abs(others - centre) - size / 2, 0), axis=1)
            if gap == _GAPS[0] and (nearest < gap + 3).any():
                continue
            # A label that presses on other sites leaves no way out for their own leaders.
            cost += self.lines[box].sum() + 20 * np.count_nonzero(nearest < 7)
            crosses = False
            if gap > _GAPS[0]:
                leader = along(np.array([site, edge]), 1)[4:]
                if self.is_under_text(leader).any():
                    continue
                cost += 8 * np.count_nonzero(self.marks[self._cells(leader)])
                # One row of cells alone could slip through a crossing.
                crosses = any(self.leaders[self._cells(leader + shift)].any() for shift in ([0, 0], [1, 0]))
                cost += 100 * crosses
            if cost < least:
                best, least = Placed(centre, edge if gap > _GAPS[0] else None, crosses), cost
        if best is not None:
            self.text[_box(best.centre, size / 2)] = True
            if best.leader is not None:
                self.leaders[self._cells(along(np.array([site, best.leader]), 0.7))] = True
        return best

    def place_along(
        self, line: Vertices, size: np.ndarray, earlier: Sequence[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, float]]:
        """Take boxes on the straightest free parts of a contour, and yield the middle and angle of each.

        The line has a vertex at each point of its length. `earlier` are the labels that its level has.
        """
        reach, placed = int(size[0] / 2) + 1, list[np.ndarray]()
        if len(line) < 5 * reach:
            return
        middles = np.arange(reach, len(line) - reach, 3)
        chords = line[middles + reach] - line[middles - reach]
        bends = 1 - np.linalg.norm(chords, axis=1) / (2 * reach)
        # Labels are kept from the ends, where contours meet the frame or one another.
        ends = np.minimum(middles, len(line) - middles) < min(60, len(line) / 3)
        across = np.stack(np.meshgrid(*(np.arange(-half, half + 0.1, 0.6) for half in size / 2)), axis=-1)
        around = (across[::2, ::2] * (1 + np.array([7, 4]) / size)).reshape(-1, 2)
        for at in np.argsort(bends + 0.02 * ends, kind="stable"):
            centre = line[middles[at]]
            if bends[at] > 0.15 or _within(centre, placed, _BETWEEN_CONTOUR_LABELS):
                continue
            angle = (np.arctan2(chords[at, 1], chords[at, 0]) + np.pi / 2) % np.pi - np.pi / 2
            turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            covered = centre + across.reshape(-1, 2) @ turn
            if not _within(centre, earlier, 60) and self.is_clear(centre + around @ turn):
                self.text[self._cells(covered)] = True
                placed.append(centre)
                yield centre, float(np.degrees(angle))

    def _holds(self, points: Vertices) -> bool:
        return bool((points >= 1).all() and (points <= np.array(self.text.shape) - 2).all())

    def _cells(self, points: Vertices) -> tuple[np.ndarray, np.ndarray]:
        columns, rows = np.clip(points, 0, np.array(self.text.shape) - 1).astype(int).T
        return columns, rows


def place_labels(
    room: Room, sites: Vertices, sizes: Float[np.ndarray, "n 2"], order: list[int]
) -> tuple[Room, dict[int, Placed]]:
    """Return the room with the sites' labels in it, and the place of each label that found one.

    The sites choose in `order`. If some find no place, or cross a leader, all choose again, with those first.
    """
    trials = []
    for _ in range(_TRIALS if len(sites) < 150 else 1):
        filled, found = deepcopy(room), {}
        for number in order:
            others = sites[np.linalg.norm(sites - sites[number], axis=1) > 0.5]
            if (placed := filled.place_beside(sites[number], sizes[number], others)) is not None:
                found[number] = placed
        clear = {number for number, placed in found.items() if not placed.crosses}
        trials.append(((len(found), len(clear)), (filled, found)))
        if len(clear) == len(sites):
            break
        order = sorted(order, key=clear.__contains__)
    return max(trials, key=lambda trial: trial[0])[1]


def _box(centre: np.ndarray, half: np.ndarray) -> tuple[slice, slice]:
    low, high = np.maximum(centre - half, 0).astype(int), np.maximum(np.ceil(centre + half), 0).astype(int)
    return slice(low[0], high[0]), slice(low[1], high[1])


def _boxes_around(
    site: np.ndarray, half: np.ndarray
) -> Iterator[tuple[float, np.ndarray, np.ndarray, float]]:
    """Yield the gap, the middle, the point nearest the site and the cost of each box that is tried."""
    for gap in _GAPS:
        for rank, bearing in enumerate(_BEARINGS):
            direction = np.array([np.cos(bearing), np.sin(bearing)])
            edge = site + (gap + 0.6) * direction / np.abs(direction).max() ** 0.5
            yield gap, edge + half * np.clip(1.5 * direction, -1, 1), edge, 1.5 * gap + rank / 4


def _within(point: np.ndarray, others: Sequence[np.ndarray], distance: float) -> bool:
    return any(np.hypot(*(point - other)) < distance for other in others)
