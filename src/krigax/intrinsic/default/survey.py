"""From a posed job of one field to the default's predictor."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import cast, certainly, is_traced, namespace, safe_sqrt, take
from krigax.base.typing import Array, Scalar
from krigax.engine.batching import with_vmap_rule
from krigax.engine.observations import Neighborhoods, Observations
from krigax.engine.setting import Setting
from krigax.geometry.anisotropy import squared_length
from krigax.geometry.neighbors.screens import hidden
from krigax.geometry.patches.device import DeviceLayout
from krigax.geometry.patches.host import OFFSET, PAIR_SIZE, PATCH_SIZE, Balls, Layout
from krigax.geometry.sphere import east_and_north
from krigax.intrinsic.default.covariance import Form
from krigax.intrinsic.default.fit import Evidence, fit_survey
from krigax.intrinsic.default.model import Scales, SurveyModel
from krigax.intrinsic.default.predictor import Default
from krigax.runtime.cover import patch_width
from krigax.runtime.execution import devices_of
from krigax.runtime.kernels import Devices, compiled
from krigax.runtime.patches import PatchedJob

# The fit reads at most this many patches, and enough to hold each datum about this many times.
_MOST_PATCHES, _READINGS = 24, 3
# Up to this many data, they miss few by chance, and one more patch takes up to this many of those.
_READ_THROUGH, _MOST_UNREAD = _MOST_PATCHES * PATCH_SIZE // _READINGS, PAIR_SIZE - PATCH_SIZE


class Readings(NamedTuple):
    """The patches that the fit reads."""

    rows: Int[Array, "patches m"]
    weight: Float[Array, " patches"]


def fitted_default(job: PatchedJob, form: Form, bounds: tuple[float, float] | None) -> Default:
    """The predictor from the present rows of a job, whose setting has the drift terms up to order 1."""
    size, devices = job.pools[0].size, devices_of(job.execution)[:1]
    measured = np.ones(size, dtype=bool) if job.present is None else job.present[:size]
    survey = job.predictor.setting, job.table, measured, _readings_of(job)
    return cast(default_of(form, bounds, *survey, devices), job.dtype)


def default_of(
    form: Form,
    bounds: tuple[Scalar, Scalar] | None,
    setting: Setting,
    table: Observations,
    measured: Bool[Array, " size"],
    read: Readings,
    devices: Devices = (),
) -> Default:
    """Rows of the table past those of `measured` are boundary conditions. A traced fit needs no `devices`."""
    scales, highest = _scales(setting, table, measured)
    arguments = replace(setting, block=None, gradient=False), scales, _evidence(table, read)
    # A likelihood in float32 is too rough to climb, and the fit is small.
    if is_traced(arguments):
        fit = with_vmap_rule(partial(fit_survey, form), None, 1)
        model = fit(*cast(arguments, jax.dtypes.canonicalize_dtype(float)))
    else:
        model = _fitter(form, devices)(*cast(arguments, "float64"))
    least, greatest = bounds or (_floor(setting, table, measured), np.inf)
    return Default(setting, model, least, greatest, highest, np.int32(len(measured)), measured.sum() * 1.0)


@cache
def _fitter(form: Form, devices: Devices) -> Callable[..., SurveyModel]:
    return compiled(partial(fit_survey, form), devices, False)


def _scales(setting: Setting, table: Observations, measured: Array) -> tuple[Scales, Array]:
    """The scales, and the greatest residual."""
    sites, size, lines = table.sites, len(measured), len(table.values) - len(measured)
    xp = namespace(table, measured)
    share = measured / measured.sum()
    values = table.residuals[:size, 0]
    low, high = xp.where(measured, values, np.inf).min(), xp.where(measured, values, -np.inf).max()
    # Evenly balanced values go the upper way, whatever rounding makes of them.
    skew = xp.where(
        share @ ((values - share @ values) / xp.where(high > low, high - low, 1)) ** 3 < -1e-9, -1, 1
    )
    origin = xp.where(skew > 0, low, high)
    unit = share @ abs(values - origin)
    others = xp.abs(table.residuals[size:, 0]).sum() / max(1, lines)
    if sites.noise is not None:
        others += safe_sqrt(share @ sites.noise[:size])
    # Blocks, conditions and measurement error are all linear in the values themselves.
    linear = setting.lognormal or setting.block is not None or lines > 0 or sites.noise is not None
    points = xp.stack(sites.position, axis=1)[:size]
    centre = share @ points
    squared = share @ ((points - centre[None]) ** 2).sum(axis=1)
    axes = np.eye(len(centre))
    if setting.geographic:
        east, north = east_and_north(list(axes), centre + 1e-3)
        axes = xp.stack([east, north, xp.cross(east, north)])
    radius = xp.sqrt(xp.where(squared > 0, squared, 1))
    return Scales(origin, xp.where(unit > 0, unit, others), skew * float(not linear), radius, axes), high


def _floor(setting: Setting, table: Observations, measured: Array) -> Scalar:
    """0 for amounts, which have no negative datum and pile up toward zero; else no limit."""
    if setting.lognormal or len(table.values) > len(measured):
        return -np.inf
    xp, count = namespace(table, measured), measured.sum()
    values = xp.where(measured, table.values[:, 0], 0)
    low, zeros = ((measured & (values <= level)).sum() for level in (values.max() / 2.999, 0))
    piled = (2 * low >= count) | (zeros >= xp.maximum(2, count / 20))
    return xp.where((values.min() >= 0) & piled, 0.0, -np.inf)


def _readings_of(job: PatchedJob) -> Readings:
    cover, pool = job.cover, job.pools[0]
    layout = DeviceLayout(cover.points, cover.sizes, cover.present) if is_traced(cover) else job.layout
    assert layout is not None

    def behind(anchors: Array, rows: Array) -> Array:
        assert pool.screens is not None
        plan = namespace(cover).concatenate([own.data.plan for own in job.pools])
        return hidden(pool.screens, take(plan, anchors), take(plan, rows), pool.tolerance)

    present = np.ones(job.size, dtype=bool) if job.present is None else job.present
    rows, weight = readings(layout, present, pool.size, None if pool.screens is None else behind)
    xp, spare = namespace(rows, weight), 0 if len(rows) == 1 else most_readings(_READ_THROUGH) - len(rows)
    rows = xp.pad(rows, ((0, spare), (0, patch_width(job.size) - rows.shape[1])), constant_values=-1)
    return Readings(rows, xp.pad(weight, (0, spare)))


def most_readings(count: int) -> int:
    """Of up to this many data, with no screens: the thinning, the spread patches and one for the rest."""
    return 2 + int(_spread_patches(count))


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


def _evidence(table: Observations, read: Readings) -> Evidence:
    xp, rows = namespace(read.rows), read.rows[..., None]
    sites, residuals = jax.tree.map(
        lambda leaf: take(leaf, xp.maximum(rows, 0)), (table.sites, table.residuals)
    )
    return Evidence(Neighborhoods(sites, residuals * (rows >= 0)[..., None], rows), read.weight)
