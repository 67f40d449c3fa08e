"""A job with censored data and a given model, as one whose data are all Gaussian."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import constant, is_traced, namespace, precision, take, to_host
from krigax.base.typing import Array
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Observations
from krigax.engine.propagation import Censored, propagate
from krigax.geometry.neighbors.device import find_on_device
from krigax.geometry.neighbors.host import Probe, find
from krigax.geometry.search import Search
from krigax.problem.job import Job
from krigax.runtime.buckets import pad_rows, system_bucket, table_bucket, width_bucket
from krigax.runtime.execution import pairs_at_once, solver_for, tile_size
from krigax.runtime.kernels import call_tuned

# Unless a job is dense, a bound is predicted from the nearest data and the nearest measured values. Among
# non-detects alone, the local mean would sink without end.
_NEAREST, _NEAREST_MEASURED = 28, 4


def as_gaussian(job: Job, restricted: bool = True) -> tuple[Job, Array | float]:
    """Return the job with each bound replaced by a datum with noise, by expectation propagation.

    Also return what must be added to the new job's log-likelihood to give that of the bounds.
    """
    table, side = job.table, job.table.sites.censoring
    if side is None:
        return job, 0.0
    setting = replace(job.predictor.setting.for_fitting(), coefficients=False)
    with precision(job.dtype, job):
        data = _censored(job, side, restricted)
        if data.neighbors is not None:
            setting = replace(setting, solver=solver_for(job.execution, data.neighbors.shape[1]))
        shift, noise, log_factor = to_host(call_tuned(propagate, Kriging(setting, job.kriging.model), data))
    shift, noise = shift[: job.size, None], noise[: job.size]
    noise = noise if table.sites.noise is None else noise + table.sites.noise
    sites = replace(table.sites, noise=noise, censoring=None)
    return replace(job, table=Observations(sites, table.residuals + shift, table.values + shift)), log_factor


def _censored(job: Job, side: Float[Array, " n"], restricted: bool) -> Censored:
    """Return the job's data as the engine takes them. Unless traced, they are padded to a common size."""
    table, every = job.table, np.arange(job.size, dtype=np.int32)
    rows, bounded, neighbors, batch = job.only_present(every), every, None, 1
    if not job.is_dense:
        # A fold may hide every bound, and the first row then keeps the arrays from being empty.
        bounded = every if is_traced(side) else every[(side != 0) | (every == 0)]
        neighbors = _neighbors(job, bounded, side == 0)
        width = neighbors.shape[1]
        batch = tile_size(job.execution, solver_for(job.execution, width), width, traced=True)
    noise = take(_variance_of_variable(job), bounded)
    if not is_traced(table, rows, neighbors):
        size, count = (system_bucket if job.is_dense else table_bucket)(job.size), system_bucket(len(bounded))
        table, rows, noise = pad_rows(table, size), pad_rows(rows, size, -1), pad_rows(noise, count, 1)
        bounded, neighbors = pad_rows(bounded, count, -1), pad_rows(neighbors, count, 0)
    return Censored(table, rows, bounded, noise, neighbors, restricted or not job.is_dense, batch)


def _variance_of_variable(job: Job) -> Float[Array, " n"]:
    """Return, for each row, the variance of its pool's values, or 1 if they are all equal."""
    xp, sizes = namespace(job.table), [pool.size for pool in job.pools]
    pools = xp.split(xp.nan_to_num(constant(job.table.residuals[:, 0])), np.cumsum(sizes)[:-1])
    variance = xp.concatenate([xp.full_like(part, part.var()) for part in pools if len(part)])
    found: Array = xp.where(variance > 0, variance, 1).astype(job.dtype)
    return found


def _neighbors(job: Job, bounded: Int[np.ndarray, " k"], measured: Bool[Array, " n"]) -> Int[Array, "k m"]:
    """Return the rows that each of the `bounded` rows is predicted from, with -1 for an empty slot."""
    job = job.labelled(np.arange(job.size, dtype=np.int32))
    near, anchors = (
        _nearest(job, bounded, count, among)
        for count, among in ((_NEAREST, np.ones(job.size, bool)), (_NEAREST_MEASURED, measured))
    )
    xp = namespace(near, anchors)
    anchors = xp.where((anchors[:, :, None] == near[:, None]).any(axis=2), -1, anchors)
    rows = xp.concatenate([near, anchors], axis=1).astype(np.int32)
    spare = width_bucket(rows.shape[1], True) - rows.shape[1]
    padded: Array = xp.pad(rows, ((0, 0), (0, spare)), constant_values=-1)
    return padded


def _nearest(job: Job, rows: Int[np.ndarray, " k"], count: int, among: Bool[Array, " n"]) -> Array:
    """Return, for each of these rows, the `count` nearest others of each pool, from `among` the table's."""
    job = replace(job, pools=tuple(replace(p, search=Search(count), required=False) for p in job.pools))
    xp = namespace(job.pools)
    points, plan = (
        xp.concatenate([getattr(pool.data, part) for pool in job.pools])[rows] for part in ("points", "plan")
    )
    probe, among = Probe(points, plan, rows), among if job.present is None else among & job.present
    if is_traced(job.pools, among):
        return find_on_device(job.pools, probe, among, room=pairs_at_once(job.execution))
    if not among.any():
        return np.full((len(rows), 0), -1)
    sets, member = find([pool for pool in job.holding(np.asarray(among)) if pool.size], probe)
    return np.where(sets < 0, -1, np.flatnonzero(among)[sets])[member]
