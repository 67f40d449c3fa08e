"""The `neighbors=` and `barriers=` arguments as searches and screens."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from krigax.base.arrays import concrete, whole_number
from krigax.base.labels import is_frame
from krigax.base.messages import Message, Option
from krigax.base.typing import ArrayLike
from krigax.geometry.anisotropy import check_anisotropy
from krigax.geometry.lines import Barriers, Boundary, NoFlow, check_polyline, segments_of
from krigax.geometry.neighbors.host import Pool
from krigax.geometry.placement import Placement
from krigax.geometry.search import MAX_NEIGHBORS, Neighbors, Search, count_limit
from krigax.geometry.sphere import arc_to_chord, chord_to_arc
from krigax.problem.options import Options
from krigax.problem.samples import Variable
from krigax.problem.table import Rows

DEFAULT_NEIGHBORS = 32
LARGEST_DEFAULT_GLOBAL = 1000
LARGEST_DEFAULT_SCREENED = 250
MAX_GLOBAL = 10_000


class Searches(NamedTuple):
    pools: tuple[Pool, ...]  # one for each variable and each kind of condition
    is_global: bool  # every target sees them all


def build_pools(variables: Sequence[Variable], options: Options, rows: Rows, intrinsic: bool) -> Searches:
    sizes = [len(probe.points) for probe in rows.probes]
    known = [plan for probe in rows.probes if (plan := concrete(probe.plan)) is not None]
    screens = screens_for(options.barriers, options.lines, rows.placement, known)
    searches, is_global = searches_for(variables, sizes, rows.placement, screens is not None, intrinsic)
    pools = tuple(
        Pool(probe, search, rows.tolerance, screens, options.geographic, number == options.predict)
        for number, (probe, search) in enumerate(zip(rows.probes, searches, strict=True))
    )
    return Searches(pools, is_global)


def searches_for(
    variables: Sequence[Variable], sizes: Sequence[int], placement: Placement, screened: bool, intrinsic: bool
) -> tuple[list[Search], bool]:
    """A search for each pool of these sizes, and whether every target sees them all."""
    takes_all = not intrinsic and sum(sizes) <= (
        LARGEST_DEFAULT_SCREENED if screened else LARGEST_DEFAULT_GLOBAL
    )
    ndim, geographic = len(placement.origin), placement.geographic
    searches = [search_for(variable.neighbors, takes_all, ndim, geographic) for variable in variables]
    unlimited = variables[0].neighbors is not None or takes_all
    searches += [boundary_search(searches[0], sizes[0], unlimited)] * (len(sizes) - len(variables))
    is_global = not screened and not intrinsic and all(map(sees_all, searches, sizes))
    refuse_oversize(searches, sizes, is_global)
    return searches, is_global


def search_for(neighbors: Neighbors | None, takes_all: bool, ndim: int, geographic: bool) -> Search:
    """A Search with no limits stands for all the data."""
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
    unlimited = search.radius is None and search.sectors == 1
    return unlimited and search.min_count <= size <= (search.max_count or size)


def boundary_search(search: Search, size: int, unlimited: bool) -> Search:
    """Boundary points are searched apart from the wells, which they would otherwise crowd out."""
    if unlimited and sees_all(search, size):
        return Search()
    count = max(count_limit(search) or DEFAULT_NEIGHBORS, 16)
    return Search(count, radius=search.radius, anisotropy=search.anisotropy)


def refuse_oversize(searches: Sequence[Search], sizes: Sequence[int], is_global: bool) -> None:
    """A search by radius alone is checked as it runs."""
    limits = [count_limit(s) or (0 if s.radius else size) for s, size in zip(searches, sizes, strict=True)]
    width = sum(map(min, limits, sizes))
    if is_global and width > MAX_GLOBAL:
        raise ValueError(
            Message(
                Option("neighbors", "all"),
                f" with {width:,} observations is past the limit of {MAX_GLOBAL:,}: use a moving search, "
                "such as ",
                Option("neighbors", 32),
            )
        )
    if not is_global and width > MAX_NEIGHBORS:
        raise ValueError(
            Message(
                f"a neighbourhood of {width:,} observations is past the limit of {MAX_NEIGHBORS:,}: use a "
                "smaller count, such as ",
                Option("neighbors", 32),
            )
        )


def screens_for(
    barriers: Barriers | None, boundaries: Sequence[Boundary], placement: Placement, data: list[np.ndarray]
) -> Float[np.ndarray, "s 2 2"] | None:
    """Segments (s, 2, 2) in the engine's map plane, or None. `data` are the observations known in advance.

    A no-flow segment with everything on one side is an outer edge: it hides nothing, and is left out.
    """
    lines = checked_barriers(barriers)
    if lines and len(placement.origin) == 1:
        raise ValueError(Message(Option("barriers"), " needs 2-D or 3-D coordinates"))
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
    edge, lag = segment[1] - segment[0], points - segment[0]
    side = edge[0] * lag[:, 1] - edge[1] * lag[:, 0]
    slack = 1e-7 * np.abs(side).max()
    return bool(side.min() < -slack and side.max() > slack)


def describe_search(search: Search, size: int, geographic: bool) -> str:
    if sees_all(search, size):
        return "all"
    if search == Search(search.max_count):
        return str(search.max_count)
    if geographic and search.radius is not None:
        search = replace(search, radius=round(float(chord_to_arc(search.radius)), 6))
    stated = {name: value for name, value in vars(search).items() if value != getattr(Search(), name)}
    return f"Search({', '.join(f'{name}={value}' for name, value in stated.items())})"
