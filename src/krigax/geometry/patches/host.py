"""Overlapping patches that cover all of space, each holding its own data and a thinning of the rest.

Everything here is in the coordinates of `Box`, and depends on the places of the data alone.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from krigax.base.arrays import namespace
from krigax.base.typing import Array, Scalar
from krigax.geometry.morton import morton_code

PATCH_SIZE = 128
# A cell is halved while the ball around it holds more data than this.
CORE_SIZE = 64
# Two patches serve a survey this small, if neither half is crowded.
PAIR_SIZE, _HALF_SIZE = 160, 112
# The balls of those halves are wide, so as to be nearly flat, and each reaches this far past the middle.
_HALF_RADIUS, _HALF_REACH = 32, 1 / 8
THINNINGS = 16
# Scoring this many data for every patch is quicker than building trees of them.
_FEW = 512
# Testing every target against this many balls is quicker than sorting the targets.
_FEW_BALLS = 6
# Most patches take fewer data than this of any one spacing.
_FIRST_CANDIDATES = 48
_MOST_HALVINGS = 22
_MOST_STRETCH = 8
# Centres and grids are moved off round numbers, so that data on a lattice never tie.
OFFSET = np.array([0.0137035999, 0.0218281828, 0.0071415926])
_COARSEST_GRID = 1.0471975512


class Box(NamedTuple):
    """Coordinates in which the data span about a unit cube around the origin."""

    centre: Array  # (d,)
    unit: Array  # (d,)

    @classmethod
    def around(cls, points: Float[Array, "n d"], present: Bool[Array, " n"] | None, layered: bool) -> "Box":
        """A `layered` survey is stretched upward, as the ground varies faster that way."""
        xp = namespace(points, present)
        if present is not None:
            points = xp.where(present[:, None], points, xp.asarray(points)[present.argmax()][None])
        low, high = points.min(axis=0), points.max(axis=0)
        longest = xp.where((high > low).any(), (high - low).max(), 1)
        unit = longest * xp.ones_like(low)
        if layered:
            unit = xp.where(np.arange(3) == 2, xp.maximum(high - low, longest / _MOST_STRETCH), unit)
        return cls((low + high) / 2, unit)

    def __call__(self, points: Float[Array, "n d"]) -> Float[Array, "n d"]:
        return (points - self.centre[None]) / self.unit[None]


class Balls(NamedTuple):
    """Where patches answer."""

    centre: Array  # (..., d)
    radius: Array  # (...)


def half_sides(ndim: int) -> np.ndarray:
    """Of the first cell. Halving its axes in turn keeps its shape, and it reaches well past the data, so that
    patches widen with the distance from them.
    """
    return 2 * 0.5 ** (np.arange(ndim) / ndim)


def ball_radius(depth: Scalar, ndim: int) -> Scalar:
    overlap = 1.5 if ndim == 1 else 1.18
    return overlap * float(np.linalg.norm(half_sides(ndim))) * 0.5 ** (depth / ndim)


def child_step(depth: Scalar, ndim: int) -> Float[Array, " d"]:
    """From the centre of a cell to those of its halves."""
    return (np.arange(ndim) == depth % ndim) * 0.5 ** (depth / ndim)


def may_split(depth: Scalar, size: Scalar, ndim: int) -> bool | Bool[Array, ""]:
    return (size > PATCH_SIZE) & (depth < _MOST_HALVINGS * ndim)


def halves(points: Float[Array, "n d"], present: Bool[Array, " n"]) -> tuple[Balls, Bool[Array, ""]]:
    """A ball toward each end of each axis, and whether they serve these data.

    Just past one patch, the cells' patches would all hold much the same data, at twice the cost. Here those
    of the longest side overlap at its middle. The others begin beyond the data, and smooth that join away.
    """
    xp, count, ndim = namespace(points, present), present.sum(), points.shape[1]
    offset, own = OFFSET[:ndim] / 100, xp.where(present[:, None], points, 0)
    # Rounded, so that like the cells they stay put as a datum moves, and its derivative is exact.
    middle, extent = (
        xp.round(32 * (part + offset)) / 32
        for part in (own.sum(axis=0) / xp.maximum(count, 1), abs(own).max(axis=0))
    )
    longest = np.arange(ndim) == extent.argmax()
    steps = xp.diag(_HALF_RADIUS + xp.where(longest, -_HALF_REACH, extent + _HALF_REACH))
    centres = ((offset + longest * middle)[None] + xp.concatenate([-steps, steps])).astype(points.dtype)
    inside = present[None] & (((own[None] - centres[:, None]) ** 2).sum(axis=2) < _HALF_RADIUS**2)
    serve = (count > PATCH_SIZE) & (count <= PAIR_SIZE) & (inside.sum(axis=1).max() <= _HALF_SIZE)
    return Balls(centres, xp.full(2 * ndim, _HALF_RADIUS, points.dtype)), serve


def within_cover(points: Float[Array, "n d"]) -> Float[Array, "n d"]:
    """Far points are weighed as at the edge of the first cell."""
    ndim = points.shape[1]
    low, high = (OFFSET[None, :ndim] + side * half_sides(ndim)[None] for side in (-1, 1))
    return namespace(points).clip(points, low.astype(points.dtype), high.astype(points.dtype))


def patch_weight(points: Float[Array, "n d"], ball: Balls) -> Float[Array, " n"]:
    """Of one patch at points (t, d) within the cover. It falls to 0 with no slope at the edge."""
    inside = 1 - ((points - ball.centre[None]) ** 2).sum(axis=1) / ball.radius**2
    return namespace(inside).maximum(inside, 0) ** 2


def grid_side(level: Scalar) -> Scalar:
    return _COARSEST_GRID * 0.5**level


def grid_cells(points: Float[Array, "n d"], level: Scalar) -> tuple[Array, Array]:
    """The cell of each point in the grid of this level, and its squared distance from the cell's centre."""
    steps = (points - OFFSET[None, : points.shape[1]]) / grid_side(level)
    cells = namespace(steps).floor(steps)
    return cells, ((steps - cells - 0.5) ** 2).sum(axis=1)


class Layout:
    """The patches of concrete data.

    A patch takes the data whose distance from its ball is least, counted in their own spacing: the side of
    the coarsest grid in which a datum is the one kept for its cell. So it holds all that lie in the ball, and
    ever sparser data farther out, where it sees the next line, hole or cluster.
    """

    def __init__(self, points: np.ndarray, sizes: Sequence[int]) -> None:
        """Runs of these `sizes`, such as the variables, are thinned apart."""
        self.points, self.sizes = points, sizes

    @cached_property
    def tree(self) -> cKDTree:
        return cKDTree(self.points, balanced_tree=False)

    @cached_property
    def balls(self) -> Balls:
        size, ndim = self.points.shape
        if PATCH_SIZE < size <= PAIR_SIZE:
            sides, serve = halves(self.points, np.ones(size, bool))
            if serve:
                return sides
        cells, centres, radii = OFFSET[None, :ndim], list[np.ndarray](), list[np.ndarray]()
        while len(cells):
            depth, crowded = len(centres), np.zeros(len(cells), dtype=bool)
            radius = ball_radius(depth, ndim)
            if may_split(depth, size, ndim):
                crowded = (
                    self.tree.query(cells, [CORE_SIZE + 1], distance_upper_bound=radius)[0][:, 0] < radius
                )
            centres.append(cells[~crowded])
            radii.append(np.full(len(centres[-1]), radius))
            step = child_step(depth, ndim)[None]
            cells = np.concatenate([cells[crowded] - step, cells[crowded] + step])
        return Balls(np.concatenate(centres), np.concatenate(radii))

    @cached_property
    def _level(self) -> np.ndarray:
        runs = np.split(self.points, np.cumsum(self.sizes)[:-1])
        return np.concatenate([_coarsest_level(run) for run in runs])

    @property
    def spacing(self) -> Float[Array, " n"]:
        return np.asarray(grid_side(self._level))

    @cached_property
    def _levels(self) -> list[tuple[Scalar, np.ndarray, cKDTree]]:
        """The data of each spacing."""
        rows = {int(own): np.flatnonzero(self._level == own) for own in np.unique(self._level)}
        return [
            (grid_side(k), own, cKDTree(self.points[own], balanced_tree=False)) for k, own in rows.items()
        ]

    def members(self, balls: Balls) -> np.ndarray:
        """The rows (patches, at most PATCH_SIZE) of each patch, ascending."""
        if len(self.points) <= PATCH_SIZE:
            return np.tile(np.arange(len(self.points), dtype=np.int32), (len(balls.radius), 1))
        if len(self.points) <= _FEW:
            scores = (cdist(balls.centre, self.points) - balls.radius[:, None]) / self.spacing
            return np.sort(np.argpartition(scores, PATCH_SIZE - 1, axis=1)[:, :PATCH_SIZE].astype(np.int32))
        found = [self._candidates(level, balls, _FIRST_CANDIDATES) for level in self._levels]
        scores = np.concatenate([score for score, _ in found], axis=1)
        scores = np.pad(scores, ((0, 0), (0, PATCH_SIZE)), constant_values=np.inf)
        bound = np.partition(scores, PATCH_SIZE - 1, axis=1)[:, PATCH_SIZE - 1]
        for level, (score, _) in zip(self._levels, found.copy(), strict=True):
            # A patch that may take all its candidates of this spacing is offered the rest too.
            short = np.flatnonzero(score[:, -1] <= bound)
            if short.size and len(level[1]) > _FIRST_CANDIDATES:
                more = self._candidates(level, Balls(*(part[short] for part in balls)), PATCH_SIZE)
                shape = len(bound), more[0].shape[1] - _FIRST_CANDIDATES
                found.append((np.full(shape, np.inf), np.zeros(shape, int)))
                for whole, part in zip(found[-1], more, strict=True):
                    whole[short] = part[:, _FIRST_CANDIDATES:]
        scores, rows = (np.concatenate(parts, axis=1) for parts in zip(*found, strict=True))
        best = np.argpartition(scores, PATCH_SIZE - 1, axis=1)[:, :PATCH_SIZE]
        return np.sort(np.take_along_axis(rows, best, axis=1), axis=1).astype(np.int32)

    def core_radius(self, centres: Float[Array, "n d"]) -> np.ndarray:
        return self.tree.query(centres, [min(CORE_SIZE, len(self.points))])[0][:, 0]

    def covering(self, targets: Float[np.ndarray, "t d"]) -> dict[int, Int[np.ndarray, " _"]]:
        """The targets in the ball of each patch that has any, in the order of the patches."""
        centres, radii = self.balls
        if len(radii) == 1:
            return {0: np.arange(len(targets), dtype=np.int32)}
        columns = np.asarray(within_cover(np.asfortranarray(targets))).T
        outside = centres - np.clip(centres, columns.min(axis=1), columns.max(axis=1))
        near = np.flatnonzero(np.linalg.norm(outside, axis=1) < radii)
        order, spans = np.arange(len(targets), dtype=np.int32), np.tile([0, len(targets)], (len(near), 1))
        if len(near) > _FEW_BALLS:
            order = np.argsort(columns[0]).astype(np.int32)
            columns = columns.take(order, axis=1)
            spans = columns[0].searchsorted(centres[near, :1] + np.outer(radii[near], [-1, 1]))
        inside = {}
        for patch, (start, stop) in zip(near.tolist(), spans.tolist(), strict=True):
            lag = columns[:, start:stop] - centres[patch][:, None]
            if (own := order[start:stop][(lag * lag).sum(axis=0) < radii[patch] ** 2]).size:
                inside[patch] = own
        return inside

    @staticmethod
    def _candidates(
        level: tuple[Scalar, np.ndarray, cKDTree], balls: Balls, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        spacing, rows, tree = level
        distance, index = tree.query(balls.centre, range(1, min(count, len(rows)) + 1))
        return (distance - balls.radius[:, None]) / spacing, rows[index]


def _coarsest_level(points: np.ndarray) -> np.ndarray:
    """Each grid, from the finest, keeps the datum nearest the centre of each cell among those still kept."""
    # In Morton's order, the data of each cell of every grid are adjacent, so one sort serves all the grids.
    finest = grid_cells(points, THINNINGS - 1)[0].astype(np.int64) + 2 ** (THINNINGS - 1)
    code = morton_code(finest, THINNINGS)
    level, kept = np.full(len(points), THINNINGS), np.argsort(code)
    for own in reversed(range(THINNINGS)):
        cell = code[kept] >> points.shape[1] * (THINNINGS - 1 - own)
        is_first = np.concatenate([[True], cell[1:] != cell[:-1]])
        if not is_first.all():
            distance, starts = grid_cells(points[kept], own)[1], is_first.nonzero()[0]
            is_nearest = distance == np.minimum.reduceat(distance, starts)[is_first.cumsum() - 1]
            kept = np.minimum.reduceat(np.where(is_nearest, kept, len(points)), starts)
        level[kept] = own
    return level
