"""The rule for which data are a target's neighbours, shared by the searches on the host and on the device."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import namespace, parameter, refuse_traced, whole_number
from krigax.base.messages import Message, Option
from krigax.base.typing import Array, Scalar
from krigax.geometry.anisotropy import Anisotropy, check_anisotropy, to_isotropic
from krigax.geometry.sphere import east_and_north

MAX_NEIGHBORS = 2000


@dataclass(frozen=True)
class Search:
    """A moving neighbourhood. Equally distant data are taken in the order of their coordinates.

    Parameters
    ----------
    max_count : the most data to use; None for all within `radius`.
    min_count : with fewer data than this, a target gets no estimate.
    radius : the greatest distance, along the major axis of `anisotropy`; km for lon/lat.
    sectors : equal angles around the target, clockwise from north or from the major axis, each giving at
        most its share of `max_count`. In 3-D, 8 means octants.
    anisotropy : the ellipse that distances are measured in.
    per_sector : the most data from one sector, instead of an equal share.
    expand : where fewer than `min_count` data lie within `radius`, take the nearest `min_count`.
    """

    max_count: int | None = None
    min_count: int = 1
    radius: float | None = None
    sectors: int = 1
    anisotropy: Anisotropy | None = None
    _: KW_ONLY
    per_sector: int | None = None
    expand: bool = False
    _as_gslib: ClassVar[bool] = False

    def __post_init__(self) -> None:
        whole_number("min_count", self.min_count, 0)
        check_anisotropy(self.anisotropy, 3)
        refuse_traced(
            "a Search is a discrete choice: its radius and anisotropy cannot be traced",
            self.radius,
            self.anisotropy,
        )
        if whole_number("sectors", self.sectors, 1) > 64:
            raise ValueError(f"sectors must be at most 64, not {self.sectors}")
        if (
            self.per_sector is not None
            and whole_number("per_sector", self.per_sector, 1)
            and self.sectors < 2
        ):
            raise ValueError("per_sector needs sectors of 2 or more")
        if self.radius is not None:
            object.__setattr__(self, "radius", float(parameter("radius", self.radius)))
        if self.radius is not None and not self.radius > 0:
            raise ValueError(f"radius must be positive, not {self.radius}")
        if self.max_count is not None and whole_number("max_count", self.max_count, 1) < self.min_count:
            raise ValueError(
                Message(Option("min_count", self.min_count), " exceeds ", Option("max_count", self.max_count))
            )
        if self.sectors > 1 and self.max_count is None and self.per_sector is None:
            raise ValueError("sectors needs max_count or per_sector")
        if self.expand and self.radius is None:
            raise ValueError(Message(Option("expand", True), " needs a radius"))


Neighbors: TypeAlias = int | Literal["all"] | Search


class GslibSearch(Search):
    """A Search with GSLIB's octants.

    A datum on the border of two octants belongs to the earlier one, and a hidden datum still counts toward
    its octant's limit.
    """

    _as_gslib: ClassVar[bool] = True


def count_limit(search: Search) -> int | None:
    """The most neighbours that a search can give, or None if it sets no count."""
    by_sector = search.per_sector and search.per_sector * search.sectors
    return min((count for count in (search.max_count, by_sector) if count), default=None)


def candidate_limit(search: Search, size: int) -> int:
    """How many of the nearest of `size` data a search may examine.

    A search by sectors is limited, or an empty sector would cost a pass over all the data.
    """
    return size if search.sectors == 1 else min(size, max(512, 16 * (count_limit(search) or 0)))


def search_space(search: Search, points: Float[Array, "*n d"]) -> Float[Array, "*n d"]:
    """Points in the frame where the search ellipse is a circle, its major axis pointing north."""
    if search.anisotropy is None:
        return points
    xp = namespace(points)
    major, minor, *third = to_isotropic(search.anisotropy, tuple(xp.moveaxis(points, -1, 0)))
    return xp.stack([-minor, major, *third], axis=-1)


def choose(
    search: Search,
    distance: Float[Array, "t k"],
    index: Int[Array, "t k"],
    allowed: Bool[Array, "t k"],
    sector: Int[Array, "t k"] | None,
    tolerance: Scalar,
    size: int = 0,
) -> tuple[Int[Array, "t k"], Bool[Array, "t k"], Bool[Array, " t"]]:
    """Choose each target's neighbours among its candidates `index`, which are sorted by `distance`.

    `size` is the number of all the data, if the candidates are only the nearest of them. Returns the
    candidates with ties put in order, which of them are taken, and for each target whether that choice is
    final: no datum beyond the candidates could change it.
    """
    xp = namespace(distance, index, allowed, sector)
    finite = xp.minimum(distance, np.finfo(distance.dtype).max)
    # Distances that differ by rounding alone are a tie, whatever the units or the origin.
    tie_group = xp.cumsum(xp.diff(finite, axis=1, prepend=finite[:, :1]) > tolerance, axis=1)
    if xp is not np or (tie_group[:, -1] < tie_group.shape[1] - 1).any():
        order = xp.lexsort((index, tie_group), axis=1)
        index, allowed = xp.take_along_axis(index, order, 1), xp.take_along_axis(allowed, order, 1)
        sector = None if sector is None else xp.take_along_axis(sector, order, 1)
    if index.shape[1] == candidate_limit(search, size) < size:
        # It is arbitrary which of the data that tie for the last place are candidates, so none is used.
        allowed = allowed & (tie_group < tie_group[:, -1:])
    if sector is not None:
        quota = search.per_sector or math.ceil((search.max_count or 0) / search.sectors)
        counts = allowed | search._as_gslib
        for number in range(search.sectors):
            allowed = allowed & ((sector != number) | (xp.cumsum(counts & (sector == number), 1) <= quota))
    rank = xp.cumsum(allowed, axis=1)
    inside = distance <= (search.radius or np.inf) + tolerance
    most, least = count_limit(search) or index.shape[1] + 1, search.min_count if search.expand else 0
    taken = allowed & (rank <= most) & (inside | (rank <= least))
    settled = (taken & (tie_group < tie_group[:, -1:])).sum(axis=1)
    complete = (settled >= most) | (~inside[:, -1] & (settled >= least))
    return index, taken & (taken.sum(axis=1, keepdims=True) >= search.min_count), complete


def sector_of(
    search: Search, lag: Float[Array, "t k d"], origin: Float[Array, "t 3"] | None, tolerance: Scalar
) -> Int[Array, "t k"]:
    """The sector of each lag (targets, k, d). `origin` holds the embedded targets on a sphere, else None."""
    xp = namespace(lag)
    if origin is not None:
        lag = xp.stack(east_and_north(xp.moveaxis(lag, -1, 0), list(origin.T[..., None])), axis=-1)
    lag = xp.where(xp.abs(lag) <= tolerance, 0, lag)
    if lag.shape[-1] == 1:
        return (lag[..., 0] < 0) * 1
    octants = lag.shape[-1] == 3 and search.sectors == 8
    around = 4 if octants else search.sectors
    angle = xp.arctan2(lag[..., 0], lag[..., 1]) * (around / (2 * np.pi))
    turn = xp.floor(angle + (-1e-7 if search._as_gslib else 1e-7)).astype(int) % around
    if search._as_gslib:
        turn = xp.where((lag[..., :2] == 0).all(axis=-1), 1, turn)  # GSLIB puts a zero lag south-east.
    return turn + 4 * (lag[..., 2] < 0) if octants else turn


def tie_tolerance(points: Float[Array, "n d"], magnitude: Scalar) -> Float[Array, ""]:
    """The rounding error of a distance, for centred `points` whose raw coordinates reach `magnitude`."""
    extent = namespace(points).abs(points).max()
    return 16 * np.finfo(np.float64).eps * magnitude + max(1e-12, 8 * np.finfo(points.dtype).eps) * extent
