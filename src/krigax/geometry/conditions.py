"""Boundary lines as observations: point values, and changes along a direction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.spatial import cKDTree

from krigax.base.arrays import concrete, namespace, refuse_traced
from krigax.base.notices import warn
from krigax.base.typing import Array
from krigax.geometry.head_conflicts import refuse_conflicting_heads
from krigax.geometry.line_checks import refuse_distant, warn_of_remote_heads
from krigax.geometry.lines import (
    Boundary,
    FixedHead,
    Flux,
    Line,
    MeasuredGradient,
    NoFlow,
    places_of,
    segments_of,
)
from krigax.geometry.placement import LinePlane

POINTS_PER_SPAN = 40
MAX_CONDITIONS = 200_000


class Conditions(NamedTuple):
    """Conditions at points: each is a head, or a change of head along a direction."""

    position: np.ndarray
    direction: np.ndarray  # zero for a head; on the sphere, km east and north
    value: Float[Array, " n"]  # a head, or the change of head over the direction vector
    clearance: np.ndarray  # a condition of the same kind within this distance is redundant

    def take(self, rows: Bool[np.ndarray, " n"]) -> "Conditions":
        return Conditions(self.position[rows], self.direction[rows], self.value[rows], self.clearance[rows])


def discretize(
    boundaries: Sequence[Boundary],
    wells: Float[Array, "n d"],
    heads: Float[Array, "n r"],
    exact: bool,
    geographic: bool,
) -> tuple[Conditions, ...]:
    """The fixed heads and the gradient conditions, less any that repeat others. Empty groups are left out."""
    lines = [item for item in boundaries if isinstance(item, Line)]
    for line in lines:
        refuse_distant(line._title, line.vertices, wells)
        if isinstance(line, FixedHead):
            warn_of_remote_heads(line, wells, heads)
    refuse_conflicting_heads(boundaries, 1e-9 * _span([line.vertices for line in lines]))
    plane, span = _plane_and_span(boundaries, geographic)
    wells = plane.forward(wells)
    fixed = [_line_conditions(line, span, plane) for line in lines if isinstance(line, FixedHead)]
    changes = [
        _gradient_conditions(item, wells, plane) for item in boundaries if isinstance(item, MeasuredGradient)
    ]
    changes += [_line_conditions(line, span, plane) for line in lines if not isinstance(line, FixedHead)]
    groups = []
    known_head_sites = [] if (places := concrete(wells)) is None else [places]
    if fixed:
        groups.append(_clear_of_wells(_thinned(_joined(fixed)), wells, heads, plane))
        known_head_sites.append(groups[0].position)
    if changes:
        thinned = _thinned(_joined(changes))
        groups.append(thinned if exact else _without_cycles(thinned, known_head_sites))
    return tuple(
        group._replace(
            position=plane.back(group.position), direction=group.direction * plane.stretch(group.position)
        )
        for group in groups
        if len(group.position)
    )


def displacing(lines: Sequence[Line], wells: np.ndarray, geographic: bool) -> np.ndarray:
    """Which wells are so near a point of a fixed-head line as to take its place."""
    plane, span = _plane_and_span(lines, geographic)
    fixed = _joined([_line_conditions(line, span, plane) for line in lines if isinstance(line, FixedHead)])
    distance, nearest = cKDTree(fixed.position).query(plane.forward(wells))
    return distance <= fixed.clearance[nearest] / 10


def _plane_and_span(boundaries: Sequence[Boundary], geographic: bool) -> tuple[LinePlane, float]:
    """The plane in which the lines are discretized, and their overall diameter in it."""
    plane = LinePlane.around(np.concatenate([*map(places_of, boundaries)])) if geographic else LinePlane()
    return plane, _span([plane.forward(item.vertices) for item in boundaries if isinstance(item, Line)])


def _span(parts: Sequence[np.ndarray]) -> float:
    """Twice the greatest distance from the points' centroid: a diameter that rotation does not change."""
    points = np.concatenate(parts or [np.zeros((1, 2))])
    return 2 * np.linalg.norm(points - points.mean(axis=0), axis=1).max()


def _line_conditions(line: Line, span: float, plane: LinePlane) -> Conditions:
    """The conditions at evenly spaced points along a line.

    Each segment has its own end points, so a corner gets one condition for each of its sides.
    """
    spacing = line.spacing or span / POINTS_PER_SPAN
    segments, starts = segments_of(plane.forward(line.vertices))
    edges = segments[:, 1] - segments[:, 0]
    lengths = np.linalg.norm(edges, axis=1)
    if lengths.sum() / spacing > MAX_CONDITIONS:
        raise ValueError(f"{line._title} would need over {MAX_CONDITIONS:,} points: give it a larger spacing")
    pieces = np.maximum(np.ceil(lengths / spacing - 1e-6).astype(int), 1)
    segment = np.repeat(np.arange(len(edges)), pieces + 1)
    fraction = np.concatenate([np.linspace(0, 1, count + 1) for count in pieces])
    position = segments[segment, 0] * (1 - fraction[:, None]) + segments[segment, 1] * fraction[:, None]
    clearance = np.full(len(segment), spacing / 4.1)
    if isinstance(line, FixedHead):
        head = line.head[starts[segment]] * (1 - fraction) + line.head[starts[segment] + 1] * fraction
        return Conditions(position, 0 * position, head, clearance)
    assert isinstance(line, NoFlow | Flux)
    step = line.step or spacing
    stretch = plane.stretch(position)
    length = np.linalg.norm(edges * plane.stretch(segments.mean(axis=1)), axis=1).sum()
    tangent = (edges / lengths[:, None])[segment] * step
    slope = 0 if isinstance(line, NoFlow) else -line.discharge / (line.transmissivity * length)
    normal = (tangent * stretch)[:, ::-1] * [1, -1]
    normal = normal * (np.linalg.norm(tangent, axis=1) / np.linalg.norm(normal, axis=1))[:, None] / stretch
    across = Conditions(position, normal, slope * step * np.ones(len(segment)), clearance)
    if isinstance(line, Flux) and line.perpendicular:
        return _joined([across, Conditions(position, tangent, np.zeros(len(segment)), clearance)])
    return across


def _gradient_conditions(item: MeasuredGradient, wells: Float[Array, "n d"], plane: LinePlane) -> Conditions:
    """One condition for each component of each measured gradient, without those that are NaN."""
    coords = plane.forward(item.coords)
    count, ndim = item.coords.shape
    if item.step is None:
        refuse_traced("with traced coordinates, MeasuredGradient needs step=", wells)
    step = item.step or _span([coords, np.asarray(wells)]) / POINTS_PER_SPAN or 1.0
    position, direction = np.repeat(coords, ndim, axis=0), np.tile(np.eye(ndim) * step, (count, 1))
    measured = Conditions(
        position,
        direction / plane.stretch(position),
        item.gradient.ravel() * step,
        np.full(count * ndim, 1e-6 * step),
    )
    return measured if concrete(item.gradient) is None else measured.take(~np.isnan(measured.value))


def _joined(parts: Sequence[Conditions]) -> Conditions:
    return Conditions(*(namespace(column).concatenate(column) for column in zip(*parts, strict=True)))


def _thinned(conditions: Conditions) -> Conditions:
    """Drop a condition where those kept before it, close by, already fix its direction."""
    position, direction = conditions.position, conditions.direction
    size = np.linalg.norm(direction, axis=1, keepdims=True)
    unit = np.where(size > 0, direction / np.where(size > 0, size, 1), np.eye(1, direction.shape[1]))
    kept = np.zeros(len(position), dtype=bool)
    for row, near in enumerate(cKDTree(position).query_ball_point(position, conditions.clearance)):
        earlier = unit[[other for other in near if kept[other]]].T
        rest = unit[row] - earlier @ np.linalg.lstsq(earlier, unit[row])[0] if earlier.size else unit[row]
        # Two sides within 20 degrees are a bend, not a corner: both would force a flat spot.
        kept[row] = np.linalg.norm(rest) > np.sin(np.radians(20.5))
    return conditions.take(kept)


def _clear_of_wells(
    fixed: Conditions, wells: Float[Array, "n d"], heads: Float[Array, "n r"], plane: LinePlane
) -> Conditions:
    """The fixed heads without those next to a well, whose measured head takes precedence."""
    if concrete(wells) is None:
        return fixed
    distance, nearest = cKDTree(wells).query(fixed.position)
    if concrete(heads) is not None and concrete(fixed.value) is not None:
        differs = np.abs(heads[nearest] - fixed.value[:, None]).max(axis=1) > 1e-3 * np.ptp(heads) + 1e-9
        for row in np.flatnonzero(differs & (distance <= 1e-6 * fixed.clearance))[:1]:
            x, y = plane.back(fixed.position)[row]
            warn(
                f"the well at ({x:g}, {y:g}) lies on a fixed-head line, whose head there is "
                f"{fixed.value[row]:g}; the well's {heads[nearest[row], 0]:g} is kept"
            )
    return fixed.take(distance > fixed.clearance / 10)


def _without_cycles(changes: Conditions, known: Sequence[np.ndarray]) -> Conditions:
    """Drop a difference whose two ends are already tied, through known heads or other differences."""
    from scipy.cluster.hierarchy import DisjointSet

    count = len(changes.position)
    points = np.concatenate(
        [changes.position + changes.direction, changes.position - changes.direction, *known]
    )
    tied = DisjointSet(range(len(points)))
    for a, b in cKDTree(points).query_pairs(1e-6 * changes.clearance.min(initial=1)):
        tied.merge(a, b)
    for row in range(2 * count + 1, len(points)):
        tied.merge(2 * count, row)
    return changes.take(np.array([tied.merge(row, row + count) for row in range(count)], dtype=bool))
