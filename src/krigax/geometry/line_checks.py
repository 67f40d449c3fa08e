"""Checks that boundary lines are in the same coordinates and units as the data."""

import numpy as np
from jaxtyping import Float

from krigax.base.arrays import concrete, concrete_only
from krigax.base.messages import Message, with_flag
from krigax.base.notices import warn
from krigax.base.typing import Array
from krigax.geometry.lines import FixedHead


def fits_degrees(coords: Float[Array, "n d"]) -> np.ndarray:
    """For each point, whether it could be a longitude and a latitude."""
    return (np.abs(coords[:, 0]) <= 360) & (np.abs(coords[:, 1]) <= 90)


@concrete_only
def refuse_distant(title: str, vertices: np.ndarray, data: Float[Array, "n d"]) -> None:
    """Raise if the line seems to be in another coordinate system than the data."""
    if data.shape[1] < 2:
        return
    degrees, data_in_degrees = fits_degrees(vertices).all(), fits_degrees(data).all()
    gap, size, span = _gap(vertices, data), _size(vertices), _size(data)
    # Beside a survey hundreds of km wide, a line in degrees is only a few survey widths away. It shows by
    # being tiny compared with that distance.
    far = gap > 100 * max(size, span) or (degrees and gap > max(1e4 * size, span))
    # Longitudes may differ by 360°.
    if not far or (degrees and data_in_degrees):
        return
    advice = "check that they share a coordinate system, or leave it out"
    if degrees or data_in_degrees:
        advice = Message(
            f"{'it looks' if degrees else 'they look'} like degrees. Give the projected system as ",
            with_flag("crs=", "--crs"),
            " when reading, which converts GIS layers and columns named lon and lat",
        )
    x, y = vertices[0]
    raise ValueError(Message(f"{title}, at ({x:.7g}, {y:.7g}), lies {gap:,.0f} from the data: ", advice))


@concrete_only
def warn_of_remote_heads(line: FixedHead, wells: Float[Array, "n d"], heads: Float[Array, "n r"]) -> None:
    """Warn if a line's heads lie far outside the range of the wells' heads."""
    if concrete(line.head) is None or not np.ptp(heads):
        return
    low, high = heads.min(), heads.max()
    # Allow more for a distant line, since the regional slope continues beyond the wells.
    allowed = 3 * (high - low) * (1 + _gap(line.vertices, wells) / (_size(wells) or np.inf))
    if line.head.min() < low - allowed or line.head.max() > high + allowed:
        warn(
            f"{line._title} has heads of {line.head.min():g} to {line.head.max():g}, far outside the wells' "
            f"{low:g} to {high:g}; check that they are heads, in the wells' unit and datum"
        )


def _gap(vertices: np.ndarray, data: Float[Array, "n d"]) -> float:
    """The distance between the bounding boxes of the line and of the data."""
    apart = np.maximum(vertices.min(0) - data[:, :2].max(0), data[:, :2].min(0) - vertices.max(0))
    return np.hypot(*apart.clip(0))


def _size(points: Float[Array, "n d"]) -> float:
    """The diagonal of the points' bounding box."""
    return np.hypot(*np.ptp(points[:, :2], axis=0))
