"""Which patches a job has, and which of them each target visits: on the host, or in JAX."""

from __future__ import annotations

from functools import partial
from itertools import accumulate

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import namespace
from krigax.base.pytrees import Record
from krigax.base.typing import Array
from krigax.engine.patches import PatchTable, Visits
from krigax.geometry.patches.device import DeviceLayout, covering, pack_pairs
from krigax.geometry.patches.host import OFFSET, PATCH_SIZE, Balls, Box, Layout, ball_radius
from krigax.problem.job import Job
from krigax.runtime.execution import pairs_at_once, patches_at_once


class Cover(Record):
    """The places of a job's observations, from which its patches are laid out."""

    points: Float[Array, "n d"]
    sizes: tuple[int, ...] = eqx.field(static=True)  # of each pool
    layered: bool = eqx.field(static=True)  # the last axis is a height
    room: int = eqx.field(static=True)  # the most pairs that a search in JAX compares at once
    at_once: int = eqx.field(static=True)  # the visits that a traced call answers side by side
    stretch: Float[Array, " d"] | None = None  # of each axis, if the model measures them apart

    @classmethod
    def of(cls, job: Job) -> Cover:
        parts = [pool.data.points for pool in job.pools]
        points = parts[0] if len(parts) == 1 else namespace(parts).concatenate(parts)
        layered = points.shape[1] == 3 and not job.placement.geographic
        limits = pairs_at_once(job.execution), patches_at_once(job.execution, PATCH_SIZE)
        return cls(points, tuple(map(len, parts)), layered, *limits, getattr(job.pools[0], "stretch", None))

    @property
    def width(self) -> int:
        """The slots in a patch."""
        return PATCH_SIZE if 2 * len(self.points) > PATCH_SIZE else PATCH_SIZE // 2

    def on_host(self) -> tuple[Box, Layout]:
        """Return the box around the points and the layout of their patches, computed with NumPy."""
        box = self._box(None)
        return box, Layout(np.asarray(box(self.points)), self.sizes)

    def on_device(self, present: Bool[Array, " n"] | None) -> tuple[Box, DeviceLayout]:
        """Return the box around the present points and the layout of their patches, computed in JAX."""
        box = self._box(present)
        return box, DeviceLayout(box(self.points), self.sizes, present, self.room)

    def _box(self, present: Bool[Array, " n"] | None) -> Box:
        if self.stretch is None:
            return Box.around(self.points, present, self.layered)
        centre, unit = Box.around(self.points * self.stretch[None], present, False)
        return Box(centre / self.stretch, unit / self.stretch)

    def widened(self, rows: Int[Array, "patches m"]) -> Int[Array, "patches width"]:
        """Return the rows padded with -1 to the width of a patch."""
        return namespace(rows).pad(rows, ((0, 0), (0, self.width - rows.shape[1])), constant_values=-1)


def visits_on_host(
    layout: Layout, points: Float[Array, "t d"], slots: int
) -> tuple[Int[np.ndarray, " k"], Visits]:
    """Return the patches that these points visit, and the visits, which number the patches in that order."""
    inside = layout.covering(np.asarray(points))
    counts = [-(-len(own) // slots) for own in inside.values()]
    targets = np.full((sum(counts), slots), -1, np.int32)
    for own, first in zip(inside.values(), accumulate(counts, initial=0), strict=False):
        targets[first:].reshape(-1)[: len(own)] = own
    return np.array(list(inside)), Visits(np.arange(len(inside), dtype=np.int32).repeat(counts), targets)


def visits_on_device(patches: PatchTable, points: Float[Array, "t d"], slots: int, room: int) -> Visits:
    """Return the visits of the points to these patches, computed in JAX."""
    if len(patches.rows) > 1:
        covers = covering(patches.balls, patches.box(points), room)
        return Visits(*pack_pairs(covers, len(patches.rows), slots))
    targets = jnp.arange(points.shape[0] + -points.shape[0] % slots, dtype=np.int32).reshape(-1, slots)
    return Visits(jnp.zeros(targets.shape[0], np.int32), jnp.where(targets < points.shape[0], targets, -1))


def traced_visits(
    cover: Cover,
    present: Bool[Array, " n"] | None,
    whole: PatchTable | None,
    known: Visits | None,
    points: Float[Array, "t d"],
    slots: int,
) -> tuple[PatchTable, Visits]:
    """Return the patches of the `present` rows, and the visits of the points.

    `whole` has the patches of all the rows, and `known` the visits to those, if they are known in advance.
    """
    visits_to = partial(visits_on_device, points=points, slots=slots, room=cover.room)

    @jax.jit
    def anew() -> tuple[PatchTable, Visits]:
        patches = _laid_out(cover, present)
        return patches, visits_to(patches)

    if whole is None or (present is not None and len(cover.points) <= PATCH_SIZE):
        return anew()
    planned = whole, visits_to(whole) if known is None else known
    if present is None:
        return planned
    shapes = jax.eval_shape(anew)
    return lax.cond(present.all(), lambda: jax.tree.map(_padded, planned, shapes), anew)


def _laid_out(cover: Cover, present: Bool[Array, " n"] | None) -> PatchTable:
    """Return the patches of the present rows, laid out in JAX. Few enough data make a single patch."""
    (box, layout), (size, ndim) = cover.on_device(present), cover.points.shape
    if size > PATCH_SIZE:
        return PatchTable(box, layout.balls, layout.members(layout.balls))
    rows = jnp.where(layout.present, jnp.arange(size, dtype=jnp.int32), -1)
    return PatchTable(
        box, Balls(OFFSET[None, :ndim], np.array([ball_radius(0, ndim)])), cover.widened(rows[None])
    )


def _padded(array: Array, kind: jax.ShapeDtypeStruct) -> Array:
    spare = [(0, wanted - size) for size, wanted in zip(array.shape, kind.shape, strict=True)]
    return jnp.pad(array.astype(kind.dtype), spare, constant_values=-1)
