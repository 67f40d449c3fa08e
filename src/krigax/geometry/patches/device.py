"""The patches of `geometry.patches.host` in JAX, for traced data, and the patches that cover each target."""

from collections.abc import Sequence
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import added
from krigax.base.typing import Array
from krigax.geometry.neighbors.tree import (
    HOST_ROOM,
    BoxTree,
    Candidates,
    Items,
    beams_for,
    box_distance,
    build_tree,
    least_scores,
    search,
)
from krigax.geometry.patches.host import (
    CORE_SIZE,
    OFFSET,
    PATCH_SIZE,
    THINNINGS,
    Balls,
    ball_radius,
    child_step,
    grid_cells,
    grid_side,
    halves,
    may_split,
    within_cover,
)

# The first cell that is not yet tested, the count of cells, their centres and depths, and which are halved.
_Splitting = tuple[jax.Array, jax.Array, jax.Array, jax.Array, jax.Array]


class DeviceLayout:
    """Shapes are fixed in advance, so there are spare balls, of radius 0.

    `room` is the most pairs of a patch and a datum to compare at once.
    """

    def __init__(
        self,
        points: Float[Array, "n d"],
        sizes: Sequence[int],
        present: Bool[Array, " n"] | None,
        room: int = HOST_ROOM,
    ) -> None:
        self.points, self.sizes, self.room = lax.stop_gradient(jnp.asarray(points)), sizes, room
        self.present = jnp.ones(len(points), bool) if present is None else present

    @cached_property
    def balls(self) -> Balls:
        (size, ndim), dtype = self.points.shape, self.points.dtype
        most, count = size + 256, self.present.sum()
        batch, (items, tree) = max(16, size // CORE_SIZE), self._indexed

        def halve_crowded(state: _Splitting) -> _Splitting:
            first, used, centres, depths, halved = state
            cells = first + jnp.arange(batch, dtype=jnp.int32)
            centre, depth = centres.at[cells].get(mode="clip"), depths.at[cells].get(mode="clip")
            tested = (cells < used) & may_split(depth, count, ndim)
            nearest = least_scores(items, box_distance, CORE_SIZE + 1, centre, tested, self.room, tree)[0]
            split = nearest[:, -1] < ball_radius(depth, ndim)
            split &= used + 2 * jnp.cumsum(split) <= 2 * most - 1
            child = jnp.where(split, used + 2 * (jnp.cumsum(split) - 1), len(centres))
            step = jax.vmap(lambda own: child_step(own, ndim))(depth).astype(dtype)
            for place, moved in ((child, centre - step), (child + 1, centre + step)):
                centres = centres.at[place].set(moved, mode="drop")
                depths = depths.at[place].set(depth + 1, mode="drop")
            halved = halved.at[cells].set(split, mode="drop")
            grown = used + 2 * split.sum(dtype=jnp.int32)
            return jnp.minimum(first + batch, used), grown, centres, depths, halved

        roots = jnp.broadcast_to(OFFSET[None, :ndim].astype(dtype), (2 * most, ndim))
        start = jnp.int32(0), jnp.int32(1), roots, jnp.zeros(2 * most, dtype), jnp.zeros(2 * most, bool)
        _, used, centres, depths, halved = lax.while_loop(lambda now: now[0] < now[1], halve_crowded, start)
        kept = jnp.nonzero((jnp.arange(2 * most) < used) & ~halved, size=most, fill_value=-1)[0]
        cells = Balls(centres[kept], jnp.where(kept >= 0, ball_radius(depths[kept], ndim), 0))
        sides, serve = halves(self.points, self.present)
        return jax.tree.map(
            lambda a, b: jnp.where(serve, jnp.zeros_like(b).at[: len(a)].set(a), b), sides, cells
        )

    def members(self, balls: Balls) -> Array:
        """The rows (patches, at most PATCH_SIZE) of each patch, ascending; -1 is an empty slot."""

        def score(ball: Balls, low: Array, high: Array) -> Array:
            outside = box_distance(ball.centre, low, high) - ball.radius[:, None]
            return outside / jnp.where(outside > 0, high[-1], low[-1])

        items, tree = self._indexed
        rows = least_scores(items, score, PATCH_SIZE, balls, balls.radius != 0, self.room, tree)[1]
        # As unsigned numbers, the empty slots sort last.
        return jnp.sort(rows.astype(jnp.uint32), axis=1).astype(jnp.int32)

    def core_radius(self, centres: Float[Array, "n d"]) -> Array:
        items, every = self._indexed[0], jnp.ones(len(centres), bool)
        distances, rows = least_scores(items, box_distance, CORE_SIZE, centres, every, self.room)
        return jnp.where(rows >= 0, distances, 0).max(axis=1)

    @cached_property
    def _indexed(self) -> tuple[Items, BoxTree | None]:
        """The data with their spacing as a last axis, and their tree if they are many."""
        size, ndim = self.points.shape
        spacing = self.spacing if size > PATCH_SIZE else jnp.ones(size, self.points.dtype)
        columns = jnp.concatenate([self.points.T, spacing[None]])
        items = Items(columns, columns, ndim, self.present)
        return items, build_tree(items) if beams_for(size, CORE_SIZE + 1, ndim) else None

    @cached_property
    def spacing(self) -> Float[Array, " n"]:
        run = np.repeat(np.arange(len(self.sizes)), self.sizes)

        def thin(kept: Array, level: Array) -> tuple[Array, Array]:
            cells, distance = grid_cells(self.points, level)
            keys = jnp.column_stack([cells, run, ~kept])
            order = jnp.lexsort((distance, *keys.T))
            first = jnp.concatenate([jnp.ones(1, bool), (jnp.diff(keys[order], axis=0) != 0).any(axis=1)])
            kept &= jnp.zeros_like(kept).at[order].set(first)
            return kept, kept

        kept = lax.scan(thin, self.present, jnp.arange(THINNINGS, dtype=self.points.dtype)[::-1])[1]
        return jnp.asarray(grid_side(THINNINGS - kept.sum(axis=0).astype(self.points.dtype)))


def covering(balls: Balls, targets: Float[Array, "t d"], room: int = HOST_ROOM) -> Int[Array, "t deepest"]:
    """Return the patches whose balls hold each target, and -1 in the spare slots."""
    targets = within_cover(lax.stop_gradient(jnp.asarray(targets)))
    centre, radius = (jnp.asarray(part, targets.dtype) for part in (balls.centre.T, balls.radius))
    # Balls overlap about 2.4 deep in a plane and 4.5 in space; past this, the faintest would be left out.
    deepest = min(len(radius), 12 if targets.shape[1] < 3 else 24)

    def holding(at: Float[Array, "t d"], offered: Candidates) -> tuple[Array, Array]:
        rows = offered.rows
        squared = added((column[rows] - own[:, None]) ** 2 for column, own in zip(centre, at.T, strict=True))
        inside = jnp.where((rows >= 0) & (radius[rows] > 0), 1 - squared / radius[rows] ** 2, 0)
        inside, best = lax.top_k(inside.astype(jnp.float32), deepest)
        patches = jnp.take_along_axis(jnp.broadcast_to(rows, squared.shape), best, 1)
        return jnp.where(inside > 0, patches, -1), jnp.broadcast_to(offered.bound > 0, at.shape[:1])

    items = Items(centre - radius[None], centre + radius[None], len(centre), radius > 0)
    nothing: Array = jnp.full((len(targets), deepest), -1, jnp.int32)
    return search(items, box_distance, deepest, holding, targets, nothing, jnp.ones(len(targets), bool), room)


def pack_pairs(covers: Int[Array, "t deepest"], patches: int, slots: int) -> tuple[Array, Array]:
    """Return rows of `slots` targets that share a patch: the patch of each, and its targets; -1 is spare."""
    pairs = jnp.arange(covers.size, dtype=jnp.int32)
    rows = min(covers.size, covers.size // slots + patches)
    patch, target = lax.sort_key_val(jnp.where(covers < 0, patches, covers).ravel(), pairs // covers.shape[1])
    slot = (pairs - lax.cummax(jnp.where(patch != jnp.roll(patch, 1), pairs, 0))) % slots
    row = jnp.where(patch < patches, jnp.cumsum(slot == 0) - 1, rows)
    owner = jnp.full(rows, -1, jnp.int32).at[row].set(patch.astype(jnp.int32), mode="drop")
    return owner, jnp.full((rows, slots), -1, jnp.int32).at[row, slot].set(
        target.astype(jnp.int32), mode="drop"
    )
