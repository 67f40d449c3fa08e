"""The part of a survey that the default's fit reads, in units of its own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import certainly, is_traced, namespace, safe_sqrt, take
from krigax.base.typing import Array
from krigax.engine.observations import Neighborhoods, Observations
from krigax.engine.setting import Setting
from krigax.fitting.automatic.parameters import Scales
from krigax.fitting.automatic.posterior import Evidence
from krigax.geometry.anisotropy import squared_length
from krigax.geometry.neighbors.host import Pool
from krigax.geometry.neighbors.screens import hidden
from krigax.geometry.patches.device import DeviceLayout
from krigax.geometry.patches.host import OFFSET, PAIR_SIZE, PATCH_SIZE, Balls, Layout

# The fit reads at most this many patches, and enough to hold each datum about this many times.
_MOST_PATCHES, _READINGS = 24, 3
# Up to this many data, those patches miss few by chance, and one more patch takes up to this many of them.
_READ_THROUGH, _MOST_UNREAD = _MOST_PATCHES * PATCH_SIZE // _READINGS, PAIR_SIZE - PATCH_SIZE


class Readings(NamedTuple):
    """The patches that the fit reads."""

    rows: Int[Array, "patches m"]
    weight: Float[Array, " patches"]


def scales_of(setting: Setting, table: Observations, measured: Bool[Array, " size"], warped: bool) -> Scales:
    """Rows of the table past those of `measured` are boundary conditions."""
    sites, size, xp = table.sites, len(measured), namespace(table, measured)
    share, values = measured / measured.sum(), table.residuals[:size, 0]
    low, high = xp.where(measured, values, np.inf).min(), xp.where(measured, values, -np.inf).max()
    third_moment = share @ ((values - share @ values) / xp.where(high > low, high - low, 1)) ** 3
    # Evenly balanced values go the upper way, whatever rounding makes of them.
    skew = xp.where(third_moment < -1e-9, -1, 1)
    origin = xp.where(skew > 0, low, high)
    unit = share @ abs(values - origin)
    # Constant data may still differ from their boundary conditions, or have errors.
    other_unit = xp.abs(table.residuals[size:, 0]).sum() / max(1, len(table.values) - size)
    if sites.noise is not None:
        other_unit += safe_sqrt(share @ sites.noise[:size])
    points = xp.stack(sites.position, axis=1)[:size]
    centre = share @ points
    squared = share @ ((points - centre[None]) ** 2).sum(axis=1)
    lonlat = None
    if setting.geographic:
        x, y, z = centre + 1e-3  # data all round the globe have their centre at that of the earth
        lonlat = xp.degrees(xp.arctan2(y, x)), xp.degrees(xp.arctan2(z, xp.hypot(x, y)))
    radius, unit = xp.sqrt(xp.where(squared > 0, squared, 1)), xp.where(unit > 0, unit, other_unit)
    return Scales(origin, setting.centre[0], unit, skew * float(warped), radius, measured.sum() * 1.0, lonlat)


def evidence_of(table: Observations, read: Readings, scales: Scales) -> Evidence:
    xp, rows = namespace(read.rows, table, scales), read.rows[..., None]
    sites, residuals = jax.tree.map(
        lambda leaf: take(leaf, xp.maximum(rows, 0)), (table.sites, table.residuals)
    )
    unit = xp.where(scales.unit > 0, scales.unit, 1)
    values = xp.where(rows >= 0, (residuals[..., 0] - scales.origin * sites.is_point) / unit, 0)
    sites = sites if sites.noise is None else replace(sites, noise=sites.noise / unit**2)
    return Evidence(Neighborhoods(sites, values[..., None], rows), read.weight)


def padded_readings(
    layout: Layout | DeviceLayout, present: Bool[Array, " n"], pools: tuple[Pool, ...], width: int
) -> Readings:
    """`readings`, padded to one shape for all surveys past a single patch."""
    screens, tolerance = pools[0].screens, pools[0].tolerance

    def behind(anchors: Array, rows: Array) -> Array:
        assert screens is not None
        plan = namespace(pools).concatenate([pool.data.plan for pool in pools])
        return hidden(screens, take(plan, anchors), take(plan, rows), tolerance)

    rows, weight = readings(layout, present, pools[0].size, None if screens is None else behind)
    xp, spare = namespace(rows, weight), 0 if len(rows) == 1 else _MOST_PATCHES + 2 - len(rows)
    rows = xp.pad(rows, ((0, spare), (0, width - rows.shape[1])), constant_values=-1)
    return Readings(rows, xp.pad(weight, (0, spare)))


def _spread_patches(count: int | Array) -> Array:
    return namespace(count).minimum(_READINGS * count // PATCH_SIZE, _MOST_PATCHES) * (count > PAIR_SIZE)


def readings(
    layout: Layout | DeviceLayout,
    present: Bool[Array, " n"],
    measured: int,
    behind: Callable[[Array, Array], Array] | None = None,
) -> Readings:
    """A thinning of the whole survey, patches around data spread evenly through its `measured` rows, and
    one for the data that those miss.

    `behind` tells which rows a screen hides from each of those data.
    """
    xp, screened = namespace(layout.points, present), behind is not None
    count, ndim = present.sum(), layout.points.shape[1]
    whole = Balls(xp.asarray(OFFSET[None, :ndim]), xp.array([-10.0]))
    if len(present) <= PATCH_SIZE and not screened:
        return Readings(layout.members(whole), xp.ones(1))
    used = xp.maximum(_spread_patches(count), 8 * screened)
    place = np.arange(_MOST_PATCHES if is_traced(used) else used)
    rank = (2 * place + 1) * present[:measured].sum() // (2 * xp.maximum(used, 1))
    anchors = xp.minimum(xp.searchsorted(xp.cumsum(present), rank + 1), measured - 1)
    centres = _beside(layout.points, anchors)
    around = Balls(centres, layout.core_radius(centres))
    rows = layout.members(jax.tree.map(lambda *parts: xp.concatenate(parts), whole, around))
    weight = xp.concatenate([xp.array([not screened]), place < used])
    if behind is not None:
        rows = xp.concatenate([rows[:1], xp.where(behind(anchors, rows[1:]), -1, rows[1:])])
    elif not certainly(count > _READ_THROUGH):
        rest, missed = _around_unread(layout, present, xp.where(weight[:, None], rows, -1))
        wanted = missed & (count <= _READ_THROUGH)
        rows, weight = xp.concatenate([rows, xp.where(wanted, rest, -1)[None]]), xp.append(weight, wanted)
    return Readings(rows, weight * xp.minimum(1, count / (weight @ (rows >= 0).sum(axis=1))))


def _around_unread(
    layout: Layout | DeviceLayout, present: Bool[Array, " n"], read: Int[Array, "patches m"]
) -> tuple[Int[Array, " m"], Bool[Array, ""]]:
    """A patch of the most crowded of the unread rows, with their neighbours; and whether any is unread.

    Thinning leaves out one of each close pair, and those pairs are the evidence of a nugget.
    """
    points, xp, row = layout.points, namespace(layout.points, present, read), np.arange(len(present))
    # Traced, `isin` would compare every row with every one that is read.
    read = xp.sort(read.ravel())
    unread = present & (take(read, xp.searchsorted(read[:-1], row)) != row)
    crowded = xp.lexsort((layout.spacing, ~unread))[:_MOST_UNREAD]
    crowded = xp.where(take(unread, crowded), crowded, crowded[0])
    centres = _beside(points, crowded)
    lag = [axis[:, None] - centre[None] for axis, centre in zip(points.T, centres.T, strict=True)]
    distance = xp.where(present, squared_length(lag).min(axis=1), np.inf)
    nearest = xp.argsort(xp.where(xp.isin(row, crowded), -1, distance))[:PATCH_SIZE]
    return xp.sort(nearest).astype(read.dtype), unread.any()


def _beside(points: Float[Array, "n d"], rows: Int[Array, " k"]) -> Float[Array, "k d"]:
    """Just off these data, so that on a lattice their neighbours are not equally far."""
    return take(points, rows) + OFFSET[None, : points.shape[1]] / 1000
