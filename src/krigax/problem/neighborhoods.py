"""The `neighbors=` and `barriers=` arguments as searches and screens."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from krigax.base.arrays import whole_number
from krigax.base.labels import is_frame
from krigax.base.messages import Message, Option
from krigax.base.typing import ArrayLike
from krigax.geometry.anisotropy import check_anisotropy
from krigax.geometry.lines import Barriers, Boundary, NoFlow, check_polyline, segments_of
from krigax.geometry.placement import Placement
from krigax.geometry.search import MAX_NEIGHBORS, Neighbors, Search, count_limit
from krigax.geometry.sphere import arc_to_chord, chord_to_arc

DEFAULT_NEIGHBORS = 32
MAX_DENSE = 10_000


def search_for(neighbors: Neighbors | None, takes_all: bool, ndim: int, geographic: bool) -> Search:
    """Return the `neighbors=` argument as a Search. One with no limits stands for all the data."""
    if neighbors is None:
        return Search() if takes_all else Search(DEFAULT_NEIGHBORS)
    if isinstance(neighbors, str) and neighbors == "all":
        return Search()
    if not isinstance(neighbors, Search):
        return Search(whole_number('neighbors, unless "all" or a Search,', neighbors, 1))
    check_anisotropy(neighbors.anisotropy, ndim)
    if ndim == 1 and neighbors.sectors > 2:
        raise ValueError("in 1-D there are at most 2 sectors")
    if geographic and neighbors.radius is not None:
        return replace(neighbors, radius=float(arc_to_chord(neighbors.radius)))
    return neighbors


def sees_all(search: Search, size: int) -> bool:
    """Return whether the search gives every target all of `size` data."""
    unlimited = search.radius is None and search.sectors == 1
    return unlimited and search.min_count <= size <= (search.max_count or size)


def boundary_search(search: Search, size: int, unlimited: bool) -> Search:
    """Return the search for boundary points, which would crowd out the wells if they shared one."""
    if unlimited and sees_all(search, size):
        return Search()
    count = max(count_limit(search) or DEFAULT_NEIGHBORS, 16)
    return Search(count, radius=search.radius, anisotropy=search.anisotropy)


def refuse_oversize(searches: Sequence[Search], sizes: Sequence[int], is_dense: bool) -> None:
    """Refuse searches whose systems would be too large. A search by radius alone is checked as it runs."""
    limits = [count_limit(s) or (0 if s.radius else size) for s, size in zip(searches, sizes, strict=True)]
    width = sum(map(min, limits, sizes))
    if is_dense and width > MAX_DENSE:
        raise ValueError(
            Message(
                Option("neighbors", "all"),
                f" with {width:,} observations is past the limit of {MAX_DENSE:,}: use a moving search, "
                "such as ",
                Option("neighbors", 32),
            )
        )
    if not is_dense and width > MAX_NEIGHBORS:
        raise ValueError(
            Message(
                f"a neighbourhood of {width:,} observations is past the limit of {MAX_NEIGHBORS:,}: use a "
                "smaller count, such as ",
                Option("neighbors", 32),
            )
        )


def screens_for(
    lines: Sequence[np.ndarray], boundaries: Sequence[Boundary], placement: Placement, data: list[np.ndarray]
) -> Float[np.ndarray, "s 2 2"] | None:
    """Return the segments (s, 2, 2) that hide data, in the engine's map plane, or None.

    `data` are the observations known in advance.

    A no-flow segment with everything on one side is an outer edge: it hides nothing, and is left out.
    """
    walls = [line.vertices for line in boundaries if isinstance(line, NoFlow)]
    if not lines and not walls:
        return None
    flat = replace(placement, origin=placement.origin[:2]).flat
    segments = [segment for line in lines for segment in segments_of(np.asarray(flat(line)))[0]]
    for wall in walls:
        segments += [
            segment
            for segment in segments_of(np.asarray(flat(wall)))[0]
            if _divides(segment, np.concatenate(data))
        ]
    return np.array(segments) if segments else None


def checked_barriers(barriers: Barriers | None) -> list[np.ndarray]:
    return [check_polyline(line, f"barrier {number}") for number, line in enumerate(barrier_lines(barriers))]


def barrier_lines(barriers: Barriers | None) -> list[ArrayLike]:
    """Return the `barriers=` argument as a list of lines, still unchecked."""
    if barriers is None:
        return []
    if is_frame(barriers):
        return [barriers]
    if not isinstance(barriers, list | tuple | np.ndarray):
        raise ValueError(
            "barriers must be a list of lines, each an array of vertices (n, 2); "
            "read_lines(path, barriers=True) reads them from a file"
        )
    is_one_line = len(barriers) and np.ndim(barriers[0]) == 1
    return [barriers] if is_one_line else list(barriers)


def _divides(segment: np.ndarray, points: np.ndarray) -> bool:
    """Return whether there are points on both sides of the line through the segment."""
    edge, lag = segment[1] - segment[0], points - segment[0]
    side = edge[0] * lag[:, 1] - edge[1] * lag[:, 0]
    slack = 1e-7 * np.abs(side).max()
    return bool(side.min() < -slack and side.max() > slack)


def describe_search(search: Search, size: int, geographic: bool) -> str:
    """Return the search as a user would write it."""
    if sees_all(search, size):
        return "all"
    if search == Search(search.max_count):
        return str(search.max_count)
    if geographic and search.radius is not None:
        search = replace(search, radius=round(float(chord_to_arc(search.radius)), 6))
    stated = {name: value for name, value in vars(search).items() if value != getattr(Search(), name)}
    return f"Search({', '.join(f'{name}={value}' for name, value in stated.items())})"
