"""The rows of a job that the nodes of a tile can need."""

from itertools import product

import numpy as np

from krigax.geometry.grid import Grid
from krigax.geometry.neighbors.host import Pool
from krigax.geometry.placement import Placement
from krigax.geometry.search import candidate_limit, count_limit, search_space
from krigax.geometry.sphere import EARTH_RADIUS_KM
from krigax.problem.job import Job, gap_patterns

# A tile is covered by this many balls: one alone would reach far past its sides.
_BALLS = 64
# Nearly equal distances can form a chain of ties, which may span many tolerances.
_TIE_SLACK = 1000


def needed_rows(job: Job, grid: Grid) -> list[np.ndarray]:
    """Return each pool's rows, ascending, among which every node finds the same neighbours as among all."""
    covers = [_cover(pool, job.placement, grid) for pool in job.pools]
    if not job.has_gaps:
        return [_rows_in_reach(pool, *cover) for pool, cover in zip(job.pools, covers, strict=True)]
    needed = []
    tables = np.split(job.table.values, np.cumsum([pool.size for pool in job.pools])[:-1])
    for pool, cover, values in zip(job.pools, covers, tables, strict=True):
        known_rows = [np.flatnonzero(~np.isnan(values[:, fields[0]])) for fields in gap_patterns(values)]
        needed.append(
            np.unique(np.concatenate([rows[_rows_in_reach(pool.take(rows), *cover)] for rows in known_rows]))
        )
    return needed


def _cover(pool: Pool, placement: Placement, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres and radii, in the space of the search, of balls that hold every node."""
    parts = round(_BALLS ** (1 / grid.ndim))
    spans = [[(run[0], run[-1]) for run in np.array_split(axis, min(parts, len(axis)))] for axis in grid.axes]
    boxes = np.array(list(product(*spans)))
    middle, half = boxes.mean(axis=2), np.ptp(boxes, axis=2) / 2
    centres = np.asarray(pool.in_space(placement.probe(middle).points))
    if placement.geographic:
        # No node is farther than the way along the centre's parallel and then along a meridian.
        path_degrees = half[:, 0] * np.cos(np.radians(middle[:, 1])) + half[:, 1]
        return centres, EARTH_RADIUS_KM * np.radians(path_degrees)
    corners = [search_space(pool.search, half * signs) for signs in product((-1, 1), repeat=grid.ndim)]
    return centres, np.linalg.norm(corners, axis=2).max(axis=0)


def _rows_in_reach(pool: Pool, centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Return the rows of the pool that can be neighbours of a node in any of the balls."""
    search = pool.search
    # A full neighbourhood is kept even where none is in reach, so that all tiles share one compiled program.
    least = _distance_past(pool, centres, max(count_limit(search) or 0, search.min_count))
    ratio = pool.turning_ratio or 1
    reach = np.maximum(_reach(pool, centres, radii) * max(ratio, 1 / ratio) + radii, least)
    if np.isinf(reach).any():
        return np.arange(pool.size)
    needed = np.zeros(pool.size, dtype=bool)
    for centre, distance in zip(centres, reach * (1 + 1e-9) + _TIE_SLACK * pool.tolerance, strict=True):
        needed[pool.tree.query_ball_point(centre, distance)] = True
    return np.flatnonzero(needed)


def _reach(pool: Pool, centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Return, for each ball, how far from any node in it a neighbour can lie."""
    search = pool.search
    takes_nearest = search.sectors == 1 and pool.screens is None
    count = (search.max_count if takes_nearest else None) or candidate_limit(search, pool.size)
    by_count = _distance_past(pool, centres, count) + radii
    if search.radius is None or (search.expand and not takes_nearest):
        return by_count
    expanded = _distance_past(pool, centres, search.min_count) + radii if search.expand else 0
    return np.minimum(by_count, np.maximum(search.radius, expanded))


def _distance_past(pool: Pool, centres: np.ndarray, count: int) -> np.ndarray:
    """Return the distance from each centre that holds `count` data and one more.

    The extra one is needed because `Intrinsic` hides a datum from a node that lies on it.
    """
    if count >= pool.size:
        return np.full(len(centres), np.inf)
    return pool.tree.query(centres, [count + 1])[0][:, 0]
