"""Positions from one coordinate system to another."""

import numpy as np
from jaxtyping import Float

from krigax.base.checks import check_coords
from krigax.base.labels import in_axis_order
from krigax.base.typing import ArrayLike
from krigax.io import crs
from krigax.problem.frames import moved


def reproject(coords: ArrayLike, source: crs.CrsLike, target: crs.CrsLike) -> Float[np.ndarray, "n d"]:
    """Return positions (n, 2) or (n, 3) in the system `target`.

    East or longitude comes first, and heights are kept.

    Examples
    --------
    >>> reproject([[15, 0]], "EPSG:4326", "EPSG:32633").round()
    array([[500000.,      0.]])
    """
    old, new = crs.check_crs(source), crs.check_crs(target)
    if old is None or new is None:
        raise ValueError("source and target must both be coordinate systems, such as 'EPSG:32633'")
    points = np.array(check_coords(in_axis_order(coords), geographic=False))
    if points.shape[1] < 2:
        raise ValueError(f"coords must have an x and a y, as (n, 2), not the shape {points.shape}")
    if crs.is_geographic(old):
        check_coords(points[:, :2], geographic=True)
    return moved("coords", points, old, new)
