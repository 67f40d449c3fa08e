"""Boundary conditions and measured gradients, as users state them."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from krigax.base.arrays import Array, is_traced, namespace, parameter
from krigax.base.checks import as_floats, check_coords
from krigax.base.labels import axis_order, has_named_axes, in_axis_order


@dataclass(frozen=True, eq=False)
class Line:
    """A polyline in the map plane."""

    vertices: Any
    _: KW_ONLY
    spacing: float | None = None
    name: str | None = None
    _named: ClassVar[bool]  # whether the vertices came with the names of their axes

    def __post_init__(self) -> None:
        self._store("_named", has_named_axes(self.vertices))
        self._store("vertices", check_polyline(self.vertices, self._title))
        self._positive("spacing")

    @property
    def _title(self) -> str:
        """How messages refer to the line."""
        return type(self).__name__ + (f" {self.name!r}" if self.name else "")

    def _store(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _positive(self, name: str) -> None:
        if getattr(self, name) is not None:
            self._store(name, parameter(f"{self._title}: {name}", getattr(self, name)))
            if not is_traced(getattr(self, name)) and not getattr(self, name) > 0:
                raise ValueError(f"{self._title}: {name} must be positive, not {getattr(self, name)}")


@dataclass(frozen=True, eq=False)
class FixedHead(Line):
    """A river, lake shore or other line of known head.

    Parameters
    ----------
    vertices : (n, 2) points along the line.
    head : one head, or one for each vertex, interpolated between them. NaN marks a vertex between gauges,
        whose head is interpolated by distance along the line. Past the end gauges the head stays level.
    spacing : the distance between the points that stand for the line. The default is 1/40 of the span of
        all the lines, whatever the output grid.
    name : used in messages.
    """

    head: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        head = as_floats(f"{self._title}: head", self.head)
        if head.shape not in ((), (len(self.vertices),)):
            raise ValueError(
                f"{self._title}: head has shape {head.shape}; give one, or one for each of the "
                f"{len(self.vertices)} vertices"
            )
        if not is_traced(head) and (np.isinf(head).any() or np.isnan(head).all()):
            raise ValueError(f"{self._title}: heads must be finite, or NaN where unknown; one must be known")
        self._store("head", _between_gauges(self.vertices, head + np.zeros(len(self.vertices))))


@dataclass(frozen=True, eq=False)
class NoFlow(Line):
    """An impermeable edge or wall: contours meet it at right angles, and no target sees data behind it.

    `spacing` and `name` are as for `FixedHead`. For a model with no derivative, heads are compared at
    `step` to either side of the line; the default is the spacing.
    """

    _: KW_ONLY
    step: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._positive("step")


@dataclass(frozen=True, eq=False)
class Flux(Line):
    """A line that a known discharge crosses, evenly along its length.

    Parameters
    ----------
    discharge : the total, positive from the line's left to its right, as seen walking along the vertices.
    transmissivity : of the aquifer at the line. The head falls by discharge / (transmissivity x length)
        for each unit of distance.
    perpendicular : also hold the head level along the line, so that the flow crosses it squarely.

    `spacing`, `step` and `name` are as for `NoFlow`.
    """

    discharge: Any
    transmissivity: Any
    _: KW_ONLY
    step: float | None = None
    perpendicular: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("discharge", "transmissivity"):
            self._store(name, parameter(f"{self._title}: {name}", getattr(self, name)))
        self._positive("transmissivity")
        self._positive("step")


@dataclass(frozen=True, eq=False)
class MeasuredGradient:
    """Gradients of the field, (n, d), measured at `coords` (n, d). NaN marks a component not measured.

    For a model with no derivative, each is a difference over `step` to either side; the default is 1/40 of
    the span of the data.
    """

    coords: Any
    gradient: Any
    _: KW_ONLY
    step: float | None = None
    _named: ClassVar[bool]

    def __post_init__(self) -> None:
        object.__setattr__(self, "_named", has_named_axes(self.coords))
        coords, gradient = (
            check_coords(in_axis_order(self.coords)),
            as_floats("gradient", in_axis_order(self.gradient)),
        )
        if not has_named_axes(self.gradient) and gradient.shape == coords.shape:
            gradient = gradient[:, axis_order(self.coords) or slice(None)]
        gradient = gradient[:, None] if gradient.ndim == 1 else gradient
        if is_traced(coords) or gradient.shape != coords.shape or not len(coords):
            raise ValueError(
                f"MeasuredGradient needs fixed coords and a gradient of one shape (n, d), not {coords.shape} "
                f"and {gradient.shape}"
            )
        if not is_traced(gradient) and np.isinf(gradient).any():
            raise ValueError("MeasuredGradient: a gradient is infinite; use NaN for one not measured")
        if self.step is not None and not parameter("step", self.step) > 0:
            raise ValueError(f"MeasuredGradient: step must be positive, not {self.step}")
        object.__setattr__(self, "coords", coords)
        object.__setattr__(self, "gradient", gradient)


Boundary: TypeAlias = Line | MeasuredGradient


def places_of(boundary: Boundary) -> np.ndarray:
    return boundary.vertices if isinstance(boundary, Line) else boundary.coords


def _between_gauges(vertices: np.ndarray, head: Array) -> Array:
    """Fill the NaNs, without a mask, whose size a traced head would not tell."""
    xp, count = namespace(head), len(head)
    distance = xp.asarray(np.append(0, np.hypot(*np.diff(vertices, axis=0).T).cumsum()))
    before = xp.maximum.accumulate(xp.where(xp.isnan(head), -1, np.arange(count)))
    after = xp.minimum.accumulate(xp.where(xp.isnan(head), count, np.arange(count))[::-1])[::-1]
    before, after = xp.where(before < 0, after, before), xp.where(after == count, before, after)
    reach = distance[after] - distance[before]
    share = (distance - distance[before]) / xp.where(reach > 0, reach, np.inf)
    return head[before] + share * (head[after] - head[before])


def check_polyline(vertices: Any, title: str) -> np.ndarray:
    vertices = as_floats(f"{title}: vertices", in_axis_order(vertices))
    if is_traced(vertices):
        raise ValueError(f"{title}: vertices cannot be traced")
    if vertices.ndim != 2 or vertices.shape[1] != 2 or not len(vertices) or not np.isfinite(vertices).all():
        raise ValueError(
            f"{title}: vertices must be finite, of shape (n, 2); they have shape {vertices.shape}"
        )
    if not np.ptp(vertices, axis=0).any():
        x, y = vertices[0]
        raise ValueError(f"{title} at ({x:g}, {y:g}) has zero length: a line needs two different vertices")
    return vertices.copy()


def segments_of(vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The segments (s, 2, 2) of non-zero length, and the vertex that each starts at."""
    starts = np.flatnonzero(np.diff(vertices, axis=0).any(axis=1))
    return np.stack([vertices[starts], vertices[starts + 1]], axis=1), starts
