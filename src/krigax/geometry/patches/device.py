"""The patches of `geometry.patches.host` in JAX, for traced data. It compares each patch with every point."""

from collections.abc import Sequence
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float

from krigax.base.typing import Array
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
    patch_weight,
    within_cover,
)

_PAIRS_AT_ONCE = 2**20
# The cell at work, the cells in use, and their centres and depths.
_Splitting = tuple[jax.Array, jax.Array, jax.Array, jax.Array]


class DeviceLayout:
    """Shapes are fixed in advance, so there are spare balls, of radius 0."""

    def __init__(
        self, points: Float[Array, "n d"], sizes: Sequence[int], present: Bool[Array, " n"] | None
    ) -> None:
        self.points, self.sizes = lax.stop_gradient(jnp.asarray(points)), sizes
        self.present = jnp.ones(len(points), bool) if present is None else present

    @cached_property
    def balls(self) -> Balls:
        (size, ndim), dtype = self.points.shape, self.points.dtype
        room, count = size + 256, self.present.sum()

        def visit(state: _Splitting) -> _Splitting:
            at, used, centres, depths = state
            centre, depth = centres[at], depths[at]
            crowded = (self._distances(centre) < ball_radius(depth, ndim)).sum() > CORE_SIZE
            split = crowded & may_split(depth, count, ndim) & (used < room - 1)
            step = (split * child_step(depth, ndim)).astype(dtype)
            centres = centres.at[at].set(centre - step).at[used].set(centre + step)
            return at + ~split, used + split, centres, depths.at[at].add(split).at[used].set(depth + 1)

        first = jnp.broadcast_to(OFFSET[None, :ndim].astype(dtype), (room, ndim))
        start = jnp.int32(0), jnp.int32(1), first, jnp.zeros(room, dtype)
        _, used, centres, depths = lax.while_loop(lambda state: state[0] < state[1], visit, start)
        cells = Balls(centres, jnp.where(jnp.arange(room) < used, ball_radius(depths, ndim), 0))
        sides, serve = halves(self.points, self.present)
        return jax.tree.map(
            lambda a, b: jnp.where(serve, jnp.zeros_like(b).at[: len(a)].set(a), b), sides, cells
        )

    def members(self, balls: Balls) -> Array:
        """The rows (patches, at most PATCH_SIZE) of each patch, ascending; -1 is an empty slot."""
        size, width = len(self.points), min(len(self.points), PATCH_SIZE)
        spacing = self.spacing if size > width else 1

        def choose(ball: Balls) -> Array:
            score, rows = lax.top_k((ball.radius - self._distances(ball.centre)) / spacing, width)
            rows = jnp.sort(jnp.where(jnp.isfinite(score), rows, size))
            return jnp.where(rows < size, rows, -1).astype(jnp.int32)

        def unless_spare(ball: Balls) -> Array:
            return lax.cond(ball.radius != 0, choose, lambda _: jnp.full(width, -1, jnp.int32), ball)

        return lax.map(unless_spare, balls)

    def core_radius(self, centres: Float[Array, "n d"]) -> Array:
        rank = jnp.minimum(CORE_SIZE, self.present.sum()) - 1
        return lax.map(lambda centre: jnp.sort(self._distances(centre))[rank], centres)

    def _distances(self, centre: Float[Array, " d"]) -> Array:
        return jnp.where(self.present, jnp.linalg.norm(self.points - centre[None], axis=1), jnp.inf)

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


def covering(balls: Balls, targets: Float[Array, "n d"]) -> tuple[Array, Array]:
    """Pairs of a patch and a target in its ball; the patch is -1 for a spare pair."""
    targets = within_cover(lax.stop_gradient(jnp.asarray(targets)))
    # Balls overlap about 2.4 deep in a plane and 4.5 in space; past this, the faintest would be left out.
    deepest = min(len(balls.radius), 12 if targets.shape[1] < 3 else 24)

    def of_one(target: Float[Array, " d"]) -> Array:
        weight = jax.vmap(lambda ball: patch_weight(target[None], ball)[0])(balls)
        weight, patch = lax.top_k(jnp.where(balls.radius > 0, weight, 0).astype(jnp.float32), deepest)
        return jnp.where(weight > 0, patch, -1)

    batch = max(1, min(len(targets), _PAIRS_AT_ONCE // len(balls.radius)))
    return lax.map(of_one, targets, batch_size=batch).ravel(), jnp.repeat(jnp.arange(len(targets)), deepest)


def pack_pairs(patch: Array, target: Float[Array, " d"], patches: int, slots: int) -> tuple[Array, Array]:
    """Rows of `slots` targets that share a patch: the patch of each row, and its targets; -1 is spare."""
    rows = min(len(patch), len(patch) // slots + patches)
    patch, target = lax.sort_key_val(jnp.where(patch < 0, patches, patch), target)
    slot = (jnp.arange(len(patch)) - jnp.searchsorted(patch, patch)) % slots
    row = jnp.where(patch < patches, jnp.cumsum(slot == 0) - 1, rows)
    owner = jnp.full(rows, -1, jnp.int32).at[row].set(patch.astype(jnp.int32), mode="drop")
    return owner, jnp.full((rows, slots), -1, jnp.int32).at[row, slot].set(
        target.astype(jnp.int32), mode="drop"
    )
