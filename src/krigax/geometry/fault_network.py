"""From the lines on a map to faults: which lines are one fault, and where each fault has its tips."""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np
from jaxtyping import Float

from krigax.geometry.faults import Tips

Polyline = Float[np.ndarray, "n 2"]

# An end touches a line that is within this share of its own line's length.
_TOUCHING = 0.005
_DIRECTIONS = np.array([np.cos(np.arange(32) * np.pi / 16), np.sin(np.arange(32) * np.pi / 16)])
_TIPS: dict[tuple[bool, ...], Tips] = {
    (True, True): "both",
    (True, False): "first",
    (False, True): "last",
    (False, False): "neither",
}


def faults_along(
    lines: Sequence[Polyline], sites: Float[np.ndarray, "m 2"] | None
) -> list[tuple[Polyline, Tips]]:
    """Return the line and the tips of each fault.

    Lines that meet end to end are one fault. One that ends on another goes on along it, and so keeps its step
    there. An end outside the hull of the `sites` is no tip, since no datum lies beyond it.
    """
    distinct = {min(line.tobytes(), line[::-1].tobytes()): line for line in lines}
    lines, faults = _joined(list(distinct.values())), []
    for number, line in enumerate(lines):
        others, reach = [*lines[:number], *lines[number + 1 :]], _reach(line)
        line = _continued(_continued(line, others, reach)[::-1], others, reach)[::-1]
        inside = np.ones(2, bool)
        if sites is not None:
            inside = (line[[0, -1]] @ _DIRECTIONS < (sites @ _DIRECTIONS).max(axis=0)).all(axis=1)
        faults.append((line, _TIPS[tuple(inside.tolist())]))
    return faults


def _length(line: Polyline) -> float:
    return float(np.hypot(*np.diff(line, axis=0).T).sum())


def _reach(line: Polyline) -> float:
    return _TOUCHING * _length(line)


def _is_ring(line: Polyline) -> bool:
    return np.array_equal(line[0], line[-1])


def _chained(first: Polyline, second: Polyline) -> Polyline:
    """Return one line after the other, without repeating a vertex where they meet."""
    return np.concatenate([first, second[int(np.array_equal(first[-1], second[0])) :]])


def _joined(lines: list[Polyline]) -> list[Polyline]:
    """Return the lines, with those that meet end to end as one."""
    for (i, first), (j, second) in combinations(enumerate(lines), 2):
        before, after = lines[:i], [*lines[i + 1 : j], *lines[j + 1 :]]
        for a, b in product((first, first[::-1]), (second, second[::-1])):
            if not (_is_ring(a) or _is_ring(b)) and np.hypot(*(a[-1] - b[0])) <= min(_reach(a), _reach(b)):
                return _joined([*before, _chained(a, b), *after])
    return lines


def _continued(line: Polyline, others: Sequence[Polyline], reach: float) -> Polyline:
    """Return the line, carried on from its last vertex to the farther end of any line that it touches."""
    for other in () if _is_ring(line) else others:
        starts, steps = other[:-1], np.diff(other, axis=0)
        shares = ((line[-1] - starts) * steps).sum(axis=1) / np.maximum((steps**2).sum(axis=1), 1e-300)
        nearest = starts + shares.clip(0, 1)[:, None] * steps
        gaps = np.hypot(*(nearest - line[-1]).T)
        if gaps[at := int(gaps.argmin())] <= reach:
            ways = (np.vstack([nearest[at], way]) for way in (other[at + 1 :], other[at::-1]))
            return _chained(line, max(ways, key=_length))
    return line
