"""Which patches a job has, and which of them each target visits."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from krigax.base.arrays import namespace
from krigax.base.typing import Array
from krigax.geometry.neighbors.slots import distinct, pack
from krigax.geometry.patches.device import DeviceLayout, covering, pack_pairs
from krigax.geometry.patches.host import OFFSET, PATCH_SIZE, Balls, Box, Layout, ball_radius
from krigax.runtime.job import Job


def patch_width(size: int) -> int:
    return PATCH_SIZE if 2 * size > PATCH_SIZE else PATCH_SIZE // 2


def box_around(points: Float[Array, "n d"], present: Bool[Array, " n"] | None, geographic: bool) -> Box:
    return Box.around(points, present, layered=points.shape[1] == 3 and not geographic)


class Cover(eqx.Module):
    """A job's observations, as its patches are laid out from them."""

    box: Box
    points: Float[Array, "n d"]  # in the box
    present: Bool[Array, " n"] | None
    sizes: tuple[int, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, job: Job) -> "Cover":
        parts = [pool.data.points for pool in job.pools]
        points = namespace(parts).concatenate(parts)
        box = box_around(points, job.present, job.placement.geographic)
        return cls(box, box(points), job.present, tuple(map(len, parts)))


class Plan(NamedTuple):
    """Visits, each by some targets to one patch. -1 marks what is spare."""

    rows: Array  # (patches, m)
    balls: Balls
    patch: Array  # (visits,)
    targets: Array  # (visits, slots)


def plan_on_host(layout: Layout, points: Float[Array, "t d"], slots: int) -> Plan:
    patch, target = layout.covering(np.asarray(points))
    first, member = distinct(patch)
    balls = Balls(*(part[patch[first]] for part in layout.balls))
    visited, pairs = pack(member, slots)
    targets = np.where(np.diff(pairs, axis=1, prepend=-1) == 0, -1, target[pairs])
    return Plan(layout.members(balls), balls, visited.astype(np.int32), targets.astype(np.int32))


def plan_on_device(layout: DeviceLayout, points: Array, slots: int) -> Plan:
    balls = layout.balls
    return Plan(layout.members(balls), balls, *pack_pairs(*covering(balls, points), len(balls.radius), slots))


def plan_of_one(cover: Cover, count: int, slots: int) -> Plan:
    """For data so few that one patch holds them all, wherever they and the targets are."""
    size, ndim = cover.points.shape
    rows: Array = np.arange(size, dtype=np.int32)
    rows = rows if cover.present is None else jnp.where(cover.present, rows, -1)
    targets = np.arange(count + -count % slots, dtype=np.int32).reshape(-1, slots)
    ball = Balls(OFFSET[None, :ndim], np.array([ball_radius(0, ndim)]))
    return Plan(rows[None], ball, np.zeros(len(targets), np.int32), np.where(targets < count, targets, -1))


def padded_like(plan: Plan, like: Plan) -> Plan:
    def pad(part: Array, kind: jax.ShapeDtypeStruct) -> Array:
        spare = [(0, wanted - own) for own, wanted in zip(part.shape, kind.shape, strict=True)]
        return jnp.pad(part.astype(kind.dtype), spare, constant_values=-1)

    return jax.tree.map(pad, plan, like)
