"""Fixed-head lines must agree wherever they meet."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from krigax.base.arrays import concrete
from krigax.geometry.lines import Boundary, FixedHead


def refuse_conflicting_heads(boundaries: Sequence[Boundary], tolerance: float) -> None:
    """Raise where two lines, or two parts of one, give different heads at one point."""
    lines = {
        i: b for i, b in enumerate(boundaries) if isinstance(b, FixedHead) and concrete(b.head) is not None
    }
    if not lines:
        return
    owner = np.concatenate([np.full(len(line.head) - 1, number) for number, line in lines.items()])
    rows = [np.column_stack([line.vertices, line.head]) for line in lines.values()]
    start = np.concatenate([row[:-1] for row in rows])
    edge = np.concatenate([np.diff(row, axis=0) for row in rows])
    first, second = _nearby_segments(start[:, :2], edge[:, :2], tolerance)
    # Segments meet at an end of one of them, or where they cross.
    skew = _cross(edge[first], edge[second])
    crossing = np.clip(
        _cross(start[second] - start[first], edge[second]) / np.where(skew, skew, np.inf), 0, 1
    )
    allowed = 1e-6 * (np.ptp(np.concatenate(rows)[:, 2]) + 1e-3 * np.abs(start[:, 2]).max())
    for fraction in (0, 1, crossing[:, None]):
        here = start[first] + fraction * edge[first]
        along = ((here - start[second]) * edge[second])[:, :2].sum(axis=1)
        squared = (edge[second, :2] ** 2).sum(axis=1)
        there = start[second] + np.clip(along / np.where(squared, squared, 1), 0, 1)[:, None] * edge[second]
        clash = (np.hypot(*(here - there)[:, :2].T) <= tolerance) & (np.abs(here - there)[:, 2] > allowed)
        for pair in np.flatnonzero(clash)[:1]:
            numbers = sorted({owner[first[pair]], owner[second[pair]]})
            names = " and ".join(f"boundary line {n} ({lines[n]._title})" for n in numbers)
            raise ValueError(
                f"{names}: two different heads, {here[pair, 2]:g} and {there[pair, 2]:g}, at the point "
                f"({here[pair, 0]:g}, {here[pair, 1]:g}); make them agree there"
            )


def _nearby_segments(start: np.ndarray, edge: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The indices of all pairs of segments that are near enough to meet, in both orders."""
    middle = start + edge / 2
    near = cKDTree(middle).query_ball_point(middle, np.hypot(*edge.T) + tolerance)
    first, second = np.repeat(np.arange(len(near)), [len(found) for found in near]), np.concatenate(near)
    return np.concatenate([first, second]), np.concatenate([second, first])


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
