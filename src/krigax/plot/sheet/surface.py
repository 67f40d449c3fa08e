"""A grid made fine enough for smooth contours, which step cleanly at faults and reach the outline."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float
from matplotlib.path import Path
from scipy import ndimage
from scipy.spatial import KDTree

from krigax.geometry.lines import segments_of
from krigax.geometry.neighbors.screens import hidden
from krigax.plot.sheet.content import Surface, Vertices

# About one node for each point of an A4 page.
_NODES_ACROSS = 600
_STENCIL = np.stack(np.meshgrid(np.arange(-1, 3), np.arange(-1, 3)), axis=-1).reshape(-1, 2)


def refined(surface: Surface, walls: Sequence[Vertices], outline: Sequence[Vertices]) -> Surface:
    """Return the surface on a fine grid.

    It is bilinear in each cell. In a cell that a wall crosses, or that the outline has cut a node from, it
    follows the plane through the nearby nodes that are on the same side of the wall.
    """
    surface = _thinned(surface)
    factor = max(1, _NODES_ACROSS // max(surface.values.shape))
    steps = [np.arange((len(axis) - 1) * factor + 1) / factor for axis in (surface.x, surface.y)]
    fine = Surface(
        _between(surface.x, steps[0]),
        _between(surface.y, steps[1]),
        _between(_between(surface.values, steps[1]).T, steps[0]).T,
    )
    index = np.stack(np.meshgrid(*steps), axis=-1)
    cell = np.minimum(index.astype(int), np.array(surface.values.shape[::-1]) - 2)
    redo = (_cut_cells(surface, outline) | _crossed_cells(surface, walls))[cell[..., 1], cell[..., 0]]
    if redo.any():
        planes = _on_planes(surface, fine.nodes[redo], index[redo], cell[redo], walls)
        fine.values[redo] = np.clip(planes, np.nanmin(surface.values), np.nanmax(surface.values))
    return fine


def inside(outline: Sequence[Vertices], points: Float[np.ndarray, "n 2"]) -> Bool[np.ndarray, " n"]:
    """Return which points the rings enclose. A ring that runs clockwise is a hole."""
    turns = sum(np.sign(signed_area(ring)) * Path(ring).contains_points(points) for ring in outline)
    return np.asarray(turns) > 0


def signed_area(ring: Vertices) -> float:
    """Return a ring's area, which is negative if it runs clockwise."""
    x, y = (ring - ring[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def along(vertices: Vertices, step: float) -> Vertices:
    """Return points that are evenly spaced along a line, at most `step` apart."""
    run = np.append(0, np.cumsum(np.linalg.norm(np.diff(vertices, axis=0), axis=1)))
    at = np.linspace(0, run[-1], int(min(run[-1] / step, 200_000)) + 2)
    return np.column_stack([np.interp(at, run, column) for column in vertices.T])


def _between(rows: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Return the rows at fractional indices, by linear interpolation."""
    below = index.astype(int)
    share = (index - below).reshape(-1, *[1] * (rows.ndim - 1))
    return rows[below] + share * (rows[np.ceil(index).astype(int)] - rows[below])


def _thinned(surface: Surface) -> Surface:
    """Return the surface with no more nodes than a page can show, and with its last row and column."""
    rows, columns = (
        np.union1d(np.arange(0, size, -(-size // (2 * _NODES_ACROSS))), size - 1)
        for size in surface.values.shape
    )
    return Surface(surface.x[columns], surface.y[rows], surface.values[np.ix_(rows, columns)])


def _cells_of(nodes: np.ndarray) -> np.ndarray:
    """Return which cells have one of these nodes as a corner."""
    return nodes[:-1, :-1] | nodes[1:, :-1] | nodes[:-1, 1:] | nodes[1:, 1:]


def _cut_cells(surface: Surface, outline: Sequence[Vertices]) -> np.ndarray:
    """Return the cells beside the map whose corners lack a value only for lying outside the outline."""
    blank = np.isnan(surface.values)
    if not outline:
        return _cells_of(np.zeros_like(blank))
    beside = blank & ndimage.binary_dilation(~blank, np.ones((3, 3)), iterations=2)
    outside = np.zeros_like(blank)
    outside[beside] = ~inside(outline, surface.nodes[beside]) | _near(surface, outline, 0.1)[beside]
    return _cells_of(outside) & ~_cells_of(blank & ~outside)


def _crossed_cells(surface: Surface, walls: Sequence[Vertices]) -> np.ndarray:
    """Return the cells with values that a wall may cross."""
    return _cells_of(_near(surface, walls, 0.75)) & ~_cells_of(np.isnan(surface.values))


def _near(surface: Surface, lines: Sequence[Vertices], cells: float) -> np.ndarray:
    """Return which nodes lie within this many cells of a line."""
    if not lines:
        return np.zeros(surface.values.shape, bool)
    size = np.array([np.diff(surface.x).max(), np.diff(surface.y).max()])
    tree = KDTree(np.concatenate([along(line / size, cells / 3) for line in lines]))
    return np.isfinite(tree.query(surface.nodes / size, distance_upper_bound=cells)[0])


def _on_planes(
    surface: Surface, places: np.ndarray, index: np.ndarray, cell: np.ndarray, walls: Sequence[Vertices]
) -> np.ndarray:
    """Return the value at each place of the plane through the nodes that it sees, or NaN if it sees none.

    `index` is the place in units of nodes, and `cell` the first node of its cell.
    """
    nodes = np.clip(cell[:, None] + _STENCIL, 0, np.array(surface.values.shape[::-1]) - 1)
    values, offsets = surface.values[nodes[..., 1], nodes[..., 0]], nodes - index[:, None]
    seen = ~np.isnan(values)
    if walls:
        segments = np.concatenate([segments_of(wall)[0] for wall in walls])
        positions = np.stack([surface.x[nodes[..., 0]], surface.y[nodes[..., 1]]], axis=-1)
        # A node on a wall has the value of one side, and it is not known which.
        seen &= ~_near(surface, walls, 0.03)[nodes[..., 1], nodes[..., 0]]
        seen &= ~hidden(segments, places, positions, 1e-9 * np.ptp(surface.x))
    weights = seen / (0.05 + (offsets**2).sum(axis=-1)) ** 2
    terms = np.concatenate([np.ones_like(offsets[..., :1]), offsets], axis=-1)
    # The ridge levels a plane along any direction that the nodes do not span.
    normal = np.einsum("nk,nki,nkj->nij", weights, terms, terms) + np.diag([1e-30, 1e-7, 1e-7])
    right = np.einsum("nk,nki->ni", weights * np.nan_to_num(values), terms)
    return np.where(seen.any(axis=1), np.linalg.solve(normal, right[..., None])[:, 0, 0], np.nan)
