"""From users' coordinates to the engine's."""

from dataclasses import dataclass, field
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Float, Int

from krigax.base.arrays import constant, namespace
from krigax.base.messages import Message, Wording
from krigax.base.typing import Array
from krigax.geometry.neighbors.host import Probe
from krigax.geometry.sphere import central_longitude, embed, km_a_degree, unwrap

_Points = TypeVar("_Points", np.ndarray, Array)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Placement:
    """Centres coordinates in float64, and embeds lon/lat in space. Time, if any, is the last axis."""

    origin: Float[Array, " d"]
    geographic: bool = field(metadata={"static": True})
    timed: bool = field(default=False, metadata={"static": True})

    @classmethod
    def around(cls, coords: Float[Array, "n d"], geographic: bool, timed: bool = False) -> "Placement":
        xp = namespace(coords)
        coords = constant(coords)
        middle = [(column.min() + column.max()) / 2 for column in coords.T]
        if geographic:
            middle[:2] = central_longitude(coords), coords[:, 1].mean()
        return cls(xp.stack(middle), geographic, timed)

    def flat(self, coords: Float[Array, "n d"]) -> Float[Array, "n d"]:
        """Centred map coordinates; longitudes run on across the date line."""
        return (unwrap(coords, self.origin[0]) if self.geographic else coords) - self.origin[None]

    def probe(self, coords: Float[Array, "n d"], label: Int[Array, " n"] | None = None) -> Probe:
        flat = self.flat(coords)
        points = embed(coords) if self.geographic else flat
        if self.geographic and self.timed:
            points = namespace(points, flat).concatenate([points, flat[:, 2:]], axis=1)
        return Probe(points, flat[:, :2], label)


def axis_names(ndim: int, timed: bool = False) -> list[str]:
    """Return the axes' names: x, y and z, then x3, x4 and so on, and t for time."""
    return ["xyz"[axis] if axis < 3 else f"x{axis}" for axis in range(ndim - timed)] + ["t"] * timed


@dataclass(frozen=True)
class LinePlane:
    """Where lines are divided into points. Lon/lat are scaled to km at the lines' middle latitude."""

    middle: np.ndarray | None = None  # (lon, lat); None for projected coordinates, which stay as they are

    @classmethod
    def around(cls, lonlat: np.ndarray) -> "LinePlane":
        if np.abs(lonlat[:, 1]).max() >= 90:
            raise ValueError(
                Message(
                    "with ",
                    Wording("geographic=True", "longitude and latitude"),
                    ", boundaries are (lon, lat) in degrees, clear of the poles",
                )
            )
        return cls(np.array([central_longitude(lonlat), (lonlat[:, 1].min() + lonlat[:, 1].max()) / 2]))

    def forward(self, coords: _Points) -> _Points:
        if self.middle is None:
            return coords
        return namespace(coords).multiply(unwrap(coords, self.middle[0]), km_a_degree(self.middle[None]))

    def back(self, points: np.ndarray) -> np.ndarray:
        return points if self.middle is None else points / km_a_degree(self.middle[None])

    def stretch(self, points: np.ndarray) -> np.ndarray:
        """The true length of the plane's unit along each axis, at each point."""
        if self.middle is None:
            return np.ones_like(points)
        return km_a_degree(self.back(points)) / km_a_degree(self.middle[None])
