"""Boundary conditions and measured gradients, as users state them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
from jaxtyping import Float

from krigax.base.arrays import certainly, concrete, namespace, parameter
from krigax.base.checks import as_floats, check_coords, host_floats
from krigax.base.labels import axis_order, has_named_axes, in_axis_order
from krigax.base.pytrees import register_by_attributes
from krigax.base.typing import Array, ArrayLike, Scalar, ScalarLike


@dataclass(frozen=True, eq=False, init=False)
class Line:
    """A polyline in the map plane."""

    vertices: Float[np.ndarray, "n 2"]
    spacing: Scalar | None
    name: str | None
    _named: ClassVar[bool]  # whether the vertices came with the names of their axes

    def __init__(self, vertices: ArrayLike, *, spacing: float | None = None, name: str | None = None) -> None:
        vars(self).update(name=name, _named=has_named_axes(vertices))
        vars(self).update(
            vertices=check_polyline(vertices, self._title), spacing=self._positive("spacing", spacing)
        )

    @property
    def _title(self) -> str:
        """How messages refer to the line."""
        return type(self).__name__ + (f" {self.name!r}" if self.name else "")

    def _positive(self, name: str, value: ScalarLike | None) -> Float[Array, ""] | None:
        number = None if value is None else parameter(f"{self._title}: {name}", value)
        if number is not None and certainly(number <= 0):
            raise ValueError(f"{self._title}: {name} must be positive, not {number}")
        return number


@dataclass(frozen=True, eq=False, init=False)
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

    head: Float[Array, " n"]

    def __init__(
        self,
        vertices: ArrayLike,
        head: ArrayLike | float,
        *,
        spacing: float | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(vertices, spacing=spacing, name=name)
        head = as_floats(f"{self._title}: head", head)
        if head.shape not in ((), (len(self.vertices),)):
            raise ValueError(
                f"{self._title}: head has shape {head.shape}; give one, or one for each of the "
                f"{len(self.vertices)} vertices"
            )
        if (known := concrete(head)) is not None and (np.isinf(known).any() or np.isnan(known).all()):
            raise ValueError(f"{self._title}: heads must be finite, or NaN where unknown; one must be known")
        vars(self).update(head=_between_gauges(self.vertices, head + np.zeros(len(self.vertices))))


@dataclass(frozen=True, eq=False, init=False)
class NoFlow(Line):
    """An impermeable edge or wall: contours meet it at right angles, and no target sees data behind it.

    `spacing` and `name` are as for `FixedHead`. For a model with no derivative, heads are compared at
    `step` to either side of the line; the default is the spacing.
    """

    step: Scalar | None

    def __init__(
        self,
        vertices: ArrayLike,
        *,
        spacing: float | None = None,
        name: str | None = None,
        step: float | None = None,
    ) -> None:
        super().__init__(vertices, spacing=spacing, name=name)
        vars(self).update(step=self._positive("step", step))


@dataclass(frozen=True, eq=False, init=False)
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

    discharge: Float[Array, ""]
    transmissivity: Float[Array, ""]
    step: Scalar | None
    perpendicular: bool

    def __init__(
        self,
        vertices: ArrayLike,
        discharge: ScalarLike,
        transmissivity: ScalarLike,
        *,
        spacing: float | None = None,
        name: str | None = None,
        step: float | None = None,
        perpendicular: bool = False,
    ) -> None:
        super().__init__(vertices, spacing=spacing, name=name)
        vars(self).update(
            discharge=parameter(f"{self._title}: discharge", discharge),
            transmissivity=self._positive(
                "transmissivity", parameter(f"{self._title}: transmissivity", transmissivity)
            ),
            step=self._positive("step", step),
            perpendicular=perpendicular,
        )


@dataclass(frozen=True, eq=False, init=False)
class MeasuredGradient:
    """Gradients of the field, (n, d), measured at `coords` (n, d). NaN marks a component not measured.

    For a model with no derivative, each is a difference over `step` to either side; the default is 1/40 of
    the span of the data.
    """

    coords: Float[np.ndarray, "n d"]
    gradient: Float[Array, "n d"]
    step: float | None
    _named: ClassVar[bool]

    def __init__(self, coords: ArrayLike, gradient: ArrayLike, *, step: float | None = None) -> None:
        places, slopes = check_coords(in_axis_order(coords)), as_floats("gradient", in_axis_order(gradient))
        if not has_named_axes(gradient) and slopes.shape == places.shape:
            slopes = slopes[:, axis_order(coords) or slice(None)]
        slopes = slopes[:, None] if slopes.ndim == 1 else slopes
        if concrete(places) is None or slopes.shape != places.shape or not len(places):
            raise ValueError(
                f"MeasuredGradient needs fixed coords and a gradient of one shape (n, d), not {places.shape} "
                f"and {slopes.shape}"
            )
        if certainly(abs(slopes) == np.inf):
            raise ValueError("MeasuredGradient: a gradient is infinite; use NaN for one not measured")
        if step is not None and not parameter("step", step) > 0:
            raise ValueError(f"MeasuredGradient: step must be positive, not {step}")
        vars(self).update(coords=places, gradient=slopes, step=step, _named=has_named_axes(coords))


register_by_attributes(FixedHead, ("head",))
register_by_attributes(NoFlow, ())
register_by_attributes(Flux, ("discharge", "transmissivity"))
register_by_attributes(MeasuredGradient, ("gradient",))

Boundary: TypeAlias = Line | MeasuredGradient
Boundaries: TypeAlias = Boundary | Sequence[Boundary]
Barriers: TypeAlias = ArrayLike | Sequence[ArrayLike]  # one line of vertices (n, 2), or several


def places_of(boundary: Boundary) -> np.ndarray:
    return boundary.vertices if isinstance(boundary, Line) else boundary.coords


def _between_gauges(vertices: np.ndarray, head: Float[Array, " n"]) -> Float[Array, " n"]:
    """Fill the NaNs, without a mask, whose size a traced head would not tell."""
    xp, count = namespace(head), len(head)
    distance = xp.asarray(np.append(0, np.hypot(*np.diff(vertices, axis=0).T).cumsum()))
    before = xp.maximum.accumulate(xp.where(xp.isnan(head), -1, np.arange(count)))
    after = xp.minimum.accumulate(xp.where(xp.isnan(head), count, np.arange(count))[::-1])[::-1]
    before, after = xp.where(before < 0, after, before), xp.where(after == count, before, after)
    gap = distance[after] - distance[before]
    share = (distance - distance[before]) / xp.where(gap > 0, gap, np.inf)
    return head[before] + share * (head[after] - head[before])


def check_polyline(vertices: ArrayLike, title: str) -> np.ndarray:
    if getattr(vertices, "geom_type", None) in ("LineString", "LinearRing"):
        vertices = np.asarray(getattr(vertices, "coords", ()))[..., :2]
    vertices = host_floats(f"{title}: vertices", in_axis_order(vertices))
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
