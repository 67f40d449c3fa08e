"""The distribution of a survey's values: weights that undo its clustering, and its transforms."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from krigax.base.arrays import concrete, parameter, precision, refuse_traced
from krigax.base.typing import Array, ArrayLike
from krigax.models.transforms import TransformName
from krigax.problem.alignment import shape_of
from krigax.problem.options import Options
from krigax.problem.request import Request
from krigax.problem.samples import Variable, checked, on_scale
from krigax.validation.spatial_folds import map_plane

_CELL_SIZES, _GRID_ORIGINS = 24, 8
# Cells are sized on a sample of this many data at most.
_MOST_DATA_FOR_SIZING = 20_000


def decluster(
    coords: ArrayLike, values: ArrayLike, cell: float | None = None, *, geographic: bool = False
) -> Float[np.ndarray, "n *fields"]:
    """Return weights that undo preferential sampling, by cell declustering.

    Each occupied cell of a grid shares one weight among its data. The weights are shaped like the values,
    average 1, and are 0 where a value is NaN.

    Parameters
    ----------
    coords, values, geographic : as for `krige`.
    cell : the side of a cell; km for lon/lat. Left out, it is the side, up to half the survey's, that
        moves the mean farthest from the values that were sampled most densely.

    Examples
    --------
    >>> decluster([0, 0.001, 50], [9, 9, 1], cell=10).round(2)
    array([0.75, 0.75, 1.5 ])
    """
    refuse_traced(
        "decluster counts data in cells, and so cannot run under jit, vmap or grad", coords, values, cell
    )
    request = Request.of([Variable(coords, values)], None, Options(geographic=geographic))
    given = checked(request.variables[0], request.options.geographic)
    side = None if cell is None else concrete(parameter("cell", cell))
    if side is not None and side <= 0:
        raise ValueError(f"cell must be positive, not {cell}")
    points = map_plane(np.asarray(given.coords), request.options.geographic)
    columns = np.asarray(given.values).reshape(len(points), -1)
    weights = np.zeros(columns.shape)
    for field, column in enumerate(columns.T):
        if (known := ~np.isnan(column)).any():
            field_side = _best_side(points[known], column[known]) if side is None else float(side)
            weights[known, field] = _cell_weights(points[known], field_side)
    return weights.reshape(given.values.shape)


def transform_values(
    values: ArrayLike, transform: TransformName, weights: ArrayLike | None = None
) -> Float[Array, "n *fields"]:
    """Return the values as `transform=` kriges them. A model given with it must describe these values.

    Examples
    --------
    >>> transform_values([5, 1, 20], "normal_score").round(3)
    array([ 0.   , -0.967,  0.967])
    """
    with precision("float64", values, weights):
        given = checked(Variable(np.zeros(shape_of(values)[:1]), values, weights=weights), False)
        return on_scale(given, Options(transform=transform).transform_name)[0].reshape(given.values.shape)


def _best_side(points: Float[np.ndarray, "n d"], values: Float[np.ndarray, " n"]) -> float:
    """Return the cell size that moves the declustered mean farthest, in the way that most sizes move it."""
    order = np.lexsort((values, *points.T))[:: -(-len(points) // _MOST_DATA_FOR_SIZING)]
    points, values = points[order], values[order]
    sides = (np.ptp(points, axis=0).max() or 1) / 2 * np.linspace(0, 1, _CELL_SIZES + 1)[1:] ** 1.5
    shifts = (
        np.array([np.average(values, weights=_cell_weights(points, side)) for side in sides]) - values.mean()
    )
    return float(sides[np.argmax(shifts * np.sign(shifts.sum()))])


def _cell_weights(points: Float[np.ndarray, "n d"], side: float) -> Float[np.ndarray, " n"]:
    """Return the declustering weights for cells of this size.

    They are averaged over grids shifted along the diagonal, since one grid alone cuts clusters at random.
    """
    scaled, total = (points - points.min(axis=0)) / side, np.zeros(len(points))
    for shift in (np.arange(_GRID_ORIGINS) + 0.5) / _GRID_ORIGINS:
        cell = np.zeros(len(points), np.int64)
        for axis in np.floor(scaled + shift).T:
            cell = np.unique(
                cell * len(points) + np.unique(axis, return_inverse=True)[1], return_inverse=True
            )[1]
        counts = np.bincount(cell)
        total += 1 / (counts[cell] * len(counts))
    return total * len(points) / _GRID_ORIGINS
