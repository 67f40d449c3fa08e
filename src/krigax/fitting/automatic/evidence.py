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
from krigax.geometry.anisotropy import squared_length
from krigax.geometry.neighbors.host import Pool
from krigax.geometry.neighbors.screens import hidden
from krigax.geometry.patches.device import DeviceLayout
from krigax.geometry.patches.host import OFFSET, PAIR_SIZE, PATCH_SIZE, Balls, Layout

# The fit reads at most this many patches, and enough to hold each datum about this many times.
_MOST_PATCHES, _READINGS = 24, 3
# Up to this many data, those patches miss few by chance, and one more patch takes up to this many of them.
_READ_THROUGH, _MOST_UNREAD = _MOST_PATCHES * PATCH_SIZE // _READINGS, PAIR_SIZE - PATCH_SIZE

_LEAST_WITHOUT_LINES = 8
# Normal values that are censored from one side have a skewness of about this times the censored share.
_SKEWNESS_OF_LIMITS = 3.3
# With the thinning of the whole survey, and the patch of what the others miss.
MOST_READ, _FEW_READ = _MOST_PATCHES + 2, 6


class Evidence(NamedTuple):
    """Patches that stand for the survey, in the units of the fit. The first is a thinning of it all."""

    data: Neighborhoods  # (patches, m, 1)
    weight: Float[Array, " patches"]  # under 1 where patches overlap, so that no datum counts twice


class Readings(NamedTuple):
    """The patches that the fit reads."""

    rows: Int[Array, "patches m"]
    weight: Float[Array, " patches"]


def scales_of(
    setting: Setting,
    table: Observations,
    measured: Bool[Array, " size"],
    warped: bool,
    covariate_centre: Float[Array, " c"],
) -> Scales:
    """Return the scales of the `measured` rows. Rows of the table past those are boundary conditions."""
    sites, size, xp = table.sites, len(measured), namespace(table, measured, covariate_centre)
    share, values = measured / measured.sum(), table.residuals[:size, 0]

    def ends(column: Array) -> tuple[Array, Array]:
        return xp.where(measured, column, np.inf).min(), xp.where(measured, column, -np.inf).max()

    def deviation(column: Array) -> Array:
        variance = share @ (column - share @ column) ** 2
        return xp.sqrt(xp.where(variance > 0, variance, 1))

    low, high = ends(values)
    scaled = (values - low) / xp.where(high > low, high - low, 1)
    skewness = share @ ((scaled - share @ scaled) / deviation(scaled)) ** 3
    # Evenly balanced values go the upper way, whatever rounding makes of them.
    skew = xp.where(skewness < -1e-7, -1, 1)
    origin = xp.where(skew > 0, low, high)
    if sites.censoring is not None:
        skewness += _SKEWNESS_OF_LIMITS * (share @ sites.censoring[:size])
    unit = share @ abs(values - origin)
    distance = abs(values - origin) / xp.where(unit > 0, unit, 1)
    apart = measured & (distance > 1e-9)
    typical = xp.exp(xp.log(xp.where(apart, distance, 1)).sum() / xp.maximum(apart.sum(), 1))
    tied = measured & ~apart & (True if sites.censoring is None else sites.censoring[:size] == 0)
    # Constant data may still differ from their boundary conditions, or have errors.
    other_unit = xp.abs(table.residuals[size:, 0]).sum() / max(1, len(table.values) - size)
    if sites.noise is not None:
        other_unit += safe_sqrt(share @ sites.noise[:size])
    points = xp.stack(sites.position, axis=1)[:size]
    centre = share @ points
    spreads = share @ (points - centre[None]) ** 2
    lonlat, flatness = None, 0 * unit
    if setting.geographic:
        x, y, z = centre + 1e-3  # data all round the globe have their centre at that of the earth
        lonlat = xp.degrees(xp.arctan2(y, x)), xp.degrees(xp.arctan2(z, xp.hypot(x, y)))
    elif len(spreads) == 3:
        width, height = spreads[:2].mean(), spreads[2]
        thin = (height > 1e-20 * width) & (height < width)
        flatness = xp.log(xp.where(thin, width / xp.where(thin, height, 1), 1)) / 2
    covariates = [
        xp.stack([*(end + shift for end in ends(column[:size])), deviation(column[:size])])
        for column, shift in zip(sites.covariates, covariate_centre, strict=True)
    ]
    return Scales(
        origin=origin,
        level=setting.centre[0],
        unit=xp.where(unit > 0, unit, other_unit),
        typical=typical,
        farthest=xp.where(measured, distance, 0).max(),
        ties=xp.maximum(tied.sum() - 1, 0) / measured.sum(),
        skew=skew * float(warped),
        skew_score=xp.maximum(skew * skewness, 0) * (measured.sum() / 6) ** 0.5,
        radius=xp.sqrt(xp.where(spreads.sum() > 0, spreads.sum(), 1)),
        flatness=flatness,
        data_count=measured.sum() * 1.0,
        lonlat=lonlat,
        covariates=xp.stack(covariates, axis=1) if covariates else np.zeros((3, 0)),
    )


def evidence_of(
    table: Observations, read: Readings, scales: Scales, measured: Bool[Array, " size"]
) -> Evidence:
    """Return the patches in the units of the fit, with those of the data that are `measured`.

    The points of a line are as many and as regular as we choose, so they are no evidence of the covariance.
    They are read only if the data are too few, or do not vary.
    """
    xp, rows, size = namespace(read.rows, table, scales, measured), read.rows[..., None], len(measured)
    needs_lines = (scales.data_count < _LEAST_WITHOUT_LINES) | (scales.farthest == 0)
    rows = xp.where(xp.where(rows < size, take(measured, xp.clip(rows, 0, size - 1)), needs_lines), rows, -1)
    sites, residuals = jax.tree.map(
        lambda leaf: take(leaf, xp.maximum(rows, 0)), (table.sites, table.residuals)
    )
    unit = xp.where(scales.unit > 0, scales.unit, 1)
    values = xp.where(rows >= 0, (residuals[..., 0] - scales.origin * sites.is_point) / unit, 0)
    sites = replace(
        sites,
        noise=None if sites.noise is None else sites.noise / unit**2,
        covariates=tuple(
            part / spread for part, spread in zip(sites.covariates, scales.covariates[2], strict=True)
        ),
    )
    return Evidence(Neighborhoods(sites, values[..., None], rows), read.weight)


def padded_readings(
    layout: Layout | DeviceLayout, present: Bool[Array, " n"], pools: tuple[Pool, ...], width: int
) -> Readings:
    """Return the `readings`, padded to one of a few shapes. Even a spare patch takes time at each step."""
    screens, tolerance = pools[0].screens, pools[0].tolerance

    def behind(anchors: Array, rows: Array) -> Array:
        assert screens is not None
        plan = namespace(pools).concatenate([pool.data.plan for pool in pools])
        return hidden(screens, take(plan, anchors), take(plan, rows), tolerance)

    rows, weight = readings(layout, present, pools[0].size, None if screens is None else behind)
    xp, room = (
        namespace(rows, weight),
        next(room for room in (1, 2, _FEW_READ, MOST_READ) if room >= len(rows)),
    )
    spare = room - len(rows)
    rows = xp.pad(rows, ((0, spare), (0, width - rows.shape[1])), constant_values=-1)
    return Readings(rows, xp.pad(weight, (0, spare)))


def around(layout: Layout | DeviceLayout, anchors: Int[Array, " k"]) -> Int[Array, "k m"]:
    """Return the rows of a patch around each of these data."""
    centres = _beside(layout.points, anchors)
    return layout.members(Balls(centres, layout.core_radius(centres)))


def _spread_patches(count: int | Array) -> Array:
    return namespace(count).minimum(_READINGS * count // PATCH_SIZE, _MOST_PATCHES) * (count > PAIR_SIZE)


def readings(
    layout: Layout | DeviceLayout,
    present: Bool[Array, " n"],
    measured: int,
    behind: Callable[[Array, Array], Array] | None = None,
) -> Readings:
    """Return a thinning of the whole survey, patches around data spread evenly through its `measured` rows,
    and one for the data that those miss.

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
    spread = Balls(centres, layout.core_radius(centres))
    rows = layout.members(jax.tree.map(lambda *parts: xp.concatenate(parts), whole, spread))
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
    """Return a patch around the most crowded of the unread rows, and whether any is unread.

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
    """Return places just off these data, so that on a lattice their neighbours are not equally far."""
    return take(points, rows) + OFFSET[None, : points.shape[1]] / 1000
