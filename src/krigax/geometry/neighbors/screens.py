"""Lines that hide data from a target."""

import numpy as np
from jax import lax
from jaxtyping import Bool, Float

from krigax.base.arrays import namespace
from krigax.base.typing import Array, Scalar


def hidden(
    segments: np.ndarray, targets: Float[Array, "t 2"], data: Float[Array, "t k 2"], tolerance: Scalar
) -> Bool[Array, "t k"]:
    """Whether a segment (s, 2, 2) lies between each target (t, 2) and its data (t, k, 2).

    A point on a segment sees, and is seen from, both sides. A ray that grazes a vertex is blocked, so that
    nothing leaks between two segments of one line.
    """
    xp = namespace(targets, data)
    blocked = xp.zeros(data.shape[:2], dtype=bool)
    if xp is np:
        low = np.minimum(targets, data.min(axis=1)) - tolerance
        high = np.maximum(targets, data.max(axis=1)) + tolerance
        for segment in segments:
            near = np.flatnonzero(((segment.max(axis=0) >= low) & (segment.min(axis=0) <= high)).all(axis=1))
            blocked[near] |= _crosses(segment, targets[near], data[near], tolerance)
        return blocked

    def add(blocked: Bool[Array, "t k"], segment: Float[Array, "2 2"]) -> tuple[Array, None]:
        return blocked | _crosses(segment, targets, data, tolerance), None

    return lax.scan(add, blocked, segments)[0]


def _crosses(
    segment: Float[Array, "2 2"], targets: Float[Array, "t 2"], data: Float[Array, "t k 2"], tolerance: Scalar
) -> Bool[Array, "t k"]:
    """Whether the straight line from each target to each of its data crosses one segment."""
    (ax, ay), (bx, by) = segment
    length = ((bx - ax) ** 2 + (by - ay) ** 2) ** 0.5
    ux, uy = (bx - ax) / length, (by - ay) / length
    tx, ty, dx, dy = targets[:, :1] - ax, targets[:, 1:] - ay, data[..., 0] - ax, data[..., 1] - ay
    target_side, datum_side = ux * ty - uy * tx, ux * dy - uy * dx
    opposite = (
        (abs(target_side) > tolerance)
        & (abs(datum_side) > tolerance)
        & ((target_side > 0) != (datum_side > 0))
    )
    span = abs(target_side) + abs(datum_side)
    along = abs(datum_side) * (ux * tx + uy * ty) + abs(target_side) * (ux * dx + uy * dy)
    return opposite & (along >= -tolerance * span) & (along <= (length + tolerance) * span)
