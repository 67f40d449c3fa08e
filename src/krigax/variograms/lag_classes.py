"""Rules that put the lag between two points into a class."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from krigax.base.typing import Array, Scalar
from krigax.geometry.anisotropy import Vector, squared_length
from krigax.geometry.sphere import arc_to_chord, chord_to_arc, east_and_north

# Lattice distances fall exactly on edges; this slack keeps rounding and units from moving them.
SLACK = 1e-9
_UNROLLED_EDGES = 32


def bucket(size: int, least: int) -> int:
    """The power of two to pad to, so that similar data share a compilation."""
    return max(least, 1 << (size - 1).bit_length())


def unit_vectors(azimuth: Scalar, dip: Scalar) -> np.ndarray:
    """East, north and up components, on the first axis."""
    turn, tilt = np.radians(azimuth), np.radians(dip)
    return np.stack([np.sin(turn) * np.cos(tilt), np.cos(turn) * np.cos(tilt), np.sin(tilt)])


class LagClasses(eqx.Module):
    """A rule that gives each pair of points a class, from their lag and their midpoint."""

    def classify(self, lag: Vector, middle: Vector) -> tuple[Array, Array]:
        """The distance, and the class as a float: anything outside 0 <= class < `count` is left out."""
        raise NotImplementedError

    @property
    def count(self) -> Array:
        raise NotImplementedError

    @property
    def longest_lag(self) -> Scalar:
        """No pair whose straight-line distance is longer than this has a class."""
        raise NotImplementedError


class DistanceClasses(LagClasses):
    """Classes of distance: class k holds edges[k - 1] < distance <= edges[k], and class 0 all up to edges[0].

    `cone` limits the pairs to one direction. It holds the unit vector and the cosine of the half-angle.
    """

    # Evenly spaced edges cost one division, so they are kept apart from the uneven ones before them.
    uneven: Array
    even_from: Array
    width: Array
    first: Array
    cutoff: Array
    last: Array
    cone: tuple[Array, Array] | None
    geographic: bool = eqx.field(static=True)

    def __init__(
        self,
        edges: np.ndarray,
        cone: tuple[Float[Array, " 3"], Float[Array, ""]] | None = None,
        geographic: bool = False,
    ) -> None:
        widths = np.diff(edges)
        head = np.flatnonzero(np.abs(widths / widths[-1] - 1) > 1e-12).max(initial=-1) + 1
        self.uneven = np.pad(edges[:head], (0, -head % 8), constant_values=np.inf)
        self.even_from, self.width = edges[head], widths[-1]
        self.first, self.cutoff, self.last = edges[0], edges[-1], np.asarray(len(widths), np.int32)
        self.cone, self.geographic = cone, geographic

    @property
    def count(self) -> Array:
        return self.last + 1

    @property
    def longest_lag(self) -> Scalar:
        cutoff = self.cutoff * (1 + 2 * SLACK)
        return arc_to_chord(cutoff) if self.geographic else cutoff

    def classify(self, lag: Vector, middle: Vector) -> tuple[Array, Array]:
        distance: Array = jnp.sqrt(squared_length(lag))
        distance = chord_to_arc(distance) if self.geographic else distance
        shortened = distance * (1 - SLACK)
        index = jnp.maximum(jnp.ceil((shortened - self.even_from) * (1 / self.width)), 0)
        if len(self.uneven) <= _UNROLLED_EDGES:
            index += sum(jnp.where(shortened > edge, 1.0, 0.0) for edge in self.uneven)
        else:
            index += jnp.searchsorted(self.uneven, shortened, method="scan_unrolled")
        return distance, index if self.cone is None else jnp.where(self.in_cone(lag, middle), index, -1)

    def in_cone(self, lag: Vector, middle: Vector) -> Array:
        """Whether each lag lies in the cone. On a sphere, its direction is taken at the pair's midpoint."""
        assert self.cone is not None
        (axis, cosine), length = self.cone, squared_length(lag) ** 0.5
        lag = east_and_north(lag, middle) if self.geographic else lag
        return abs(sum(part * axis[k] for k, part in enumerate(lag))) >= (cosine - SLACK) * length


class MapCells(LagClasses):
    """Square cells centred on multiples of `width`, `half` of them on each side of lag 0; x runs fastest."""

    width: Array
    half: Array

    @property
    def count(self) -> Array:
        return (2 * self.half + 1) ** 2

    @property
    def longest_lag(self) -> Scalar:
        return float((self.half + 1) * self.width * np.sqrt(2))

    def classify(self, lag: Vector, middle: Vector) -> tuple[Array, Array]:
        column, row = (jnp.round(part * ((1 - SLACK) / self.width)) for part in lag)
        index = (row + self.half) * (2 * self.half + 1) + column + self.half
        return jnp.sqrt(squared_length(lag)), jnp.where(abs(column) <= self.half, index, -1)
