"""Pumping wells, and the shape that they give to the heads."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from krigax.base.arrays import added, certainly, namespace, parameter, refuse_traced
from krigax.base.pytrees import register_by_attributes
from krigax.base.typing import Array, ScalarLike
from krigax.geometry.anisotropy import Vector
from krigax.geometry.placement import Placement

_RADIUS, _RADIUS_KM = 0.1, 1e-4


@dataclass(frozen=True, eq=False, init=False)
class Well:
    """A well that pumps steadily from the whole depth of the aquifer.

    Parameters
    ----------
    x, y : its place, in the coordinates of the data.
    rate : positive for extraction, negative for injection, in any unit that all the wells share.
    radius : within it the head is level. The default is 0.1, or with lon/lat data, 0.0001 km.
    name : for figures.
    """

    x: float
    y: float
    rate: Float[Array, ""]
    radius: float | None
    name: str | None = None

    def __init__(
        self, x: float, y: float, rate: ScalarLike, radius: float | None = None, *, name: str | None = None
    ) -> None:
        refuse_traced("of a Well, only the rate may be traced", x, y, radius)
        if radius is not None and not parameter("a Well's radius", radius) > 0:
            raise ValueError(f"a Well's radius must be positive, not {radius}")
        vars(self).update(
            x=float(parameter("a Well's x", x)),
            y=float(parameter("a Well's y", y)),
            rate=parameter("a Well's rate", rate),
            radius=None if radius is None else float(radius),
            name=name,
        )


register_by_attributes(Well, ("rate",))

Wells: TypeAlias = Well | Sequence[Well]


def checked_wells(given: Wells | None) -> tuple[Well, ...] | None:
    """Return the `wells=` argument as a tuple, or None if it has no well."""
    wells = () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)
    for number, well in enumerate(wells):
        if not isinstance(well, Well):
            raise ValueError(f"wells[{number}] must be a Well(x, y, rate), not {type(well).__name__}")
    if wells and all(certainly(well.rate == 0) for well in wells):
        raise ValueError("every well has a rate of 0: give the rates, or leave the wells out")
    return wells or None


class Pumping(NamedTuple):
    """Wells in the engine's coordinates."""

    position: tuple[Float[Array, " w"], ...]  # on the map, or embedded on the sphere
    rate: Float[Array, " w"]
    radius: Float[Array, " w"]

    @classmethod
    def of(cls, wells: Sequence[Well], placement: Placement) -> "Pumping":
        places = np.pad([[well.x, well.y] for well in wells], ((0, 0), (0, len(placement.origin) - 2)))
        points, rates = placement.probe(places).points, [well.rate for well in wells]
        usual = _RADIUS_KM if placement.geographic else _RADIUS
        return cls(
            tuple(points.T[: 3 if placement.geographic else 2]),
            namespace(rates).stack(rates),
            np.array([well.radius or usual for well in wells]),
        )

    @property
    def greatest_rate(self) -> Float[Array, ""]:
        return namespace(self.rate).abs(self.rate).max()

    def drift(self, at: Vector) -> Array:
        """Return the sum of rate x ln(distance). By Thiem's equation, the head is that over 2 π T."""
        xp, axes = namespace(self, at), tuple(range(1, at[0].ndim + 1))
        position = (xp.expand_dims(axis, axes) for axis in self.position)
        squared = added((x[None] - centre) ** 2 for x, centre in zip(at, position, strict=False))
        rate, radius = xp.expand_dims(self.rate, axes), xp.expand_dims(self.radius, axes)
        return (rate * xp.log(xp.maximum(squared, radius**2))).sum(axis=0) / 2
