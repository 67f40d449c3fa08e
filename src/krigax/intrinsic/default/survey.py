"""From a posed job of one field to the default's predictor."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import jax
import numpy as np

from krigax.base.arrays import cast, is_traced, namespace, safe_sqrt, take
from krigax.base.typing import Array, Scalar
from krigax.engine.batching import with_vmap_rule
from krigax.engine.observations import Neighborhoods
from krigax.geometry.neighbors.screens import hidden
from krigax.geometry.patches.device import DeviceLayout
from krigax.geometry.patches.host import OFFSET, PATCH_SIZE, Balls
from krigax.geometry.sphere import east_and_north
from krigax.intrinsic.default.covariance import Form
from krigax.intrinsic.default.fit import Evidence, fit_survey
from krigax.intrinsic.default.model import Scales, SurveyModel
from krigax.intrinsic.default.predictor import Default
from krigax.runtime.cover import patch_width
from krigax.runtime.execution import devices_of
from krigax.runtime.job import Job
from krigax.runtime.kernels import compiled
from krigax.runtime.patches import PatchedJob

# The fit reads at most this many patches, and enough to hold each datum about this many times.
_MOST_PATCHES, _READINGS = 24, 3


def fitted_default(job: PatchedJob, form: Form, bounds: tuple[float, float] | None) -> Default:
    """The predictor from the present rows of a job, whose setting has the drift terms up to order 1."""
    setting, size = job.predictor.setting, job.pools[0].size
    measured = np.ones(size, dtype=bool) if job.present is None else job.present[:size]
    scales, highest = _scales(job, measured)
    arguments = replace(setting, block=None, gradient=False), scales, _evidence(job)
    # A likelihood in float32 is too rough to climb, and the fit is small.
    if is_traced(arguments):
        fit = with_vmap_rule(partial(fit_survey, form), None, 1)
        model = fit(*cast(arguments, jax.dtypes.canonicalize_dtype(float)))
    else:
        model = _fitter(form, devices_of(job.execution)[:1])(*cast(arguments, "float64"))
    least, greatest = bounds or (_floor(job, measured), np.inf)
    parts = model, least, greatest, highest, np.int32(size), measured.sum() * 1.0
    return cast(Default(setting, *parts), job.dtype)


@cache
def _fitter(form: Form, devices: tuple[jax.Device, ...]) -> Callable[..., SurveyModel]:
    return compiled(partial(fit_survey, form), devices, False)


def _scales(job: Job, measured: Array) -> tuple[Scales, Array]:
    """The scales, and the greatest residual."""
    setting, sites, size = job.predictor.setting, job.table.sites, len(measured)
    xp = namespace(job.table, measured)
    share = measured / measured.sum()
    values = job.table.residuals[:size, 0]
    low, high = xp.where(measured, values, np.inf).min(), xp.where(measured, values, -np.inf).max()
    # Evenly balanced values go the upper way, whatever rounding makes of them.
    skew = xp.where(
        share @ ((values - share @ values) / xp.where(high > low, high - low, 1)) ** 3 < -1e-9, -1, 1
    )
    origin = xp.where(skew > 0, low, high)
    unit = share @ abs(values - origin)
    others = xp.abs(job.table.residuals[size:, 0]).sum() / max(1, job.size - size)
    if sites.noise is not None:
        others += safe_sqrt(share @ sites.noise[:size])
    # Blocks, conditions and measurement error are all linear in the values themselves.
    linear = setting.lognormal or setting.block is not None or job.size > size or sites.noise is not None
    points = xp.stack(sites.position, axis=1)[:size]
    centre = share @ points
    squared = share @ ((points - centre[None]) ** 2).sum(axis=1)
    axes = np.eye(len(centre))
    if setting.geographic:
        east, north = east_and_north(list(axes), centre + 1e-3)
        axes = xp.stack([east, north, xp.cross(east, north)])
    radius = xp.sqrt(xp.where(squared > 0, squared, 1))
    return Scales(origin, xp.where(unit > 0, unit, others), skew * float(not linear), radius, axes), high


def _floor(job: Job, measured: Array) -> Scalar:
    """0 for amounts, which have no negative datum and pile up toward zero; else no limit."""
    if job.predictor.setting.lognormal or job.size > len(measured):
        return -np.inf
    xp, count = namespace(job.table, measured), measured.sum()
    values = xp.where(measured, job.table.values[:, 0], 0)
    low, zeros = ((measured & (values <= level)).sum() for level in (values.max() / 2.999, 0))
    piled = (2 * low >= count) | (zeros >= xp.maximum(2, count / 20))
    return xp.where((values.min() >= 0) & piled, 0.0, -np.inf)


def _evidence(job: PatchedJob) -> Evidence:
    """A thinning of the whole survey, then patches around data spread evenly through its rows."""
    cover, pool = job.cover, job.pools[0]
    layout = DeviceLayout(cover.points, cover.sizes, cover.present) if is_traced(cover) else job.layout
    assert layout is not None
    xp = namespace(cover)
    present = np.ones(job.size, dtype=bool) if job.present is None else job.present
    count, ndim = present.sum(), cover.points.shape[1]
    whole = Balls(xp.asarray(OFFSET[None, :ndim]), xp.array([-10.0]))
    if job.size <= PATCH_SIZE and pool.screens is None:
        rows, weight = layout.members(whole), xp.ones(1)
    else:
        used = xp.clip(_READINGS * count // PATCH_SIZE, 8 * (pool.screens is not None), _MOST_PATCHES)
        used = xp.where((count > PATCH_SIZE) | (pool.screens is not None), used, 0)
        place = np.arange(_MOST_PATCHES)
        rank = (2 * place + 1) * present[: pool.size].sum() // (2 * xp.maximum(used, 1))
        anchors = xp.minimum(xp.searchsorted(xp.cumsum(present), rank + 1), pool.size - 1)
        centres = take(layout.points, anchors) + OFFSET[None, :ndim] / 1000
        around = Balls(centres, layout.core_radius(centres))
        rows = layout.members(jax.tree.map(lambda *parts: xp.concatenate(parts), whole, around))
        weight = xp.concatenate([xp.array([pool.screens is None]), place < used])
        if pool.screens is not None:
            plan = xp.concatenate([own.data.plan for own in job.pools])
            behind = hidden(pool.screens, take(plan, anchors), take(plan, rows[1:]), pool.tolerance)
            rows = xp.concatenate([rows[:1], xp.where(behind, -1, rows[1:])])
        weight = weight * xp.minimum(1, count / (weight @ (rows >= 0).sum(axis=1)))
    xp = namespace(rows, job.table)
    rows = xp.pad(rows, ((0, 0), (0, patch_width(job.size) - rows.shape[1])), constant_values=-1)[..., None]
    sites, residuals = jax.tree.map(
        lambda leaf: take(leaf, xp.maximum(rows, 0)), (job.table.sites, job.table.residuals)
    )
    return Evidence(Neighborhoods(sites, residuals * (rows >= 0)[..., None], rows), weight)
