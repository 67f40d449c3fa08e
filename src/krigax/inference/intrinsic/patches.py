"""A fixed number of neighbourhoods that stand for the whole survey."""

from dataclasses import replace

import equinox as eqx
import jax
import numpy as np

from krigax.base.arrays import Array, cast, namespace, take
from krigax.engine.observations import Neighborhoods
from krigax.geometry.neighbors import Probe
from krigax.geometry.search import Search
from krigax.runtime.job import Job

_TILES, _BATCH, _WIDTH = 2, 40, 32


class Patches(eqx.Module):
    """Every leaf has a leading axis of folds."""

    data: Neighborhoods  # (tiles, m, batch)
    weight: Array  # (patches,): overlapping patches share their data's vote
    length: Array  # a typical patch's radius
    azimuth: Array  # of the survey's long axis; ellipses are tried from it, so that they turn with the data


def survey_patches(job: Job, folds: int) -> Patches:
    """Patches around data spread evenly from the survey's centre to its edge; with several folds, for each
    without the data of that fold.
    """
    pool = job.pools[0]
    points, count = pool.data.points, _TILES * _BATCH
    label = pool.data.label % folds if folds > 1 else None
    xp = namespace(points, label, job.present)
    kept = np.ones((1, pool.size), bool) if label is None else label[None] != np.arange(folds)[:, None]
    kept = kept if job.present is None else kept & job.present[None, : pool.size]
    size = kept.sum(axis=1, keepdims=True)
    lag = [xp.where(kept, x[None] - (kept * x[None]).sum(axis=1, keepdims=True) / size, 0) for x in points.T]
    spread: Array = sum(x * x for x in lag)
    rank = xp.where(kept, xp.round(spread / (spread.max() + 1e-30), 7), 2)
    place = np.arange(count)[None]
    picked = xp.where(size <= count, xp.minimum(place, size - 1), ((place + 0.5) * size / count).astype(int))
    anchors = xp.take_along_axis(xp.argsort(rank, axis=1, stable=True), picked, axis=1).ravel()
    fold = None if label is None else np.repeat(np.arange(folds), count)
    nearby = replace(pool, data=replace(pool.data, label=label), search=Search(_WIDTH))
    nearby = pool if nearby.search == pool.search and label is None else nearby
    probe = Probe(take(points, anchors), take(pool.data.plan, anchors), fold)
    rows = replace(job, pools=(nearby,)).neighbors(probe)
    xp = namespace(rows, job.table)
    rows = xp.pad(rows, ((0, 0), (0, _WIDTH - rows.shape[1])), constant_values=-1)
    rows = xp.swapaxes(rows.reshape(folds, _TILES, _BATCH, _WIDTH), 2, 3).astype(np.int32)
    sites = jax.tree.map(lambda leaf: take(leaf, xp.maximum(rows, 0)), replace(job.table.sites, label=None))
    data = Neighborhoods(sites, take(job.table.residuals, xp.maximum(rows, 0)) * (rows >= 0)[..., None], rows)
    used = place < size
    weight = used * xp.minimum(1, size / (used.sum(axis=1, keepdims=True) * xp.minimum(size, _WIDTH)))
    return cast(Patches(data, weight, _length(data, used), _long_axis(lag)), job.dtype)


def _length(data: Neighborhoods, used: Array) -> Array:
    """The geometric mean of the patches' radii."""
    xp = namespace(data)
    share = data.valid / xp.maximum(data.valid.sum(axis=2, keepdims=True), 1)
    squared: Array = sum(
        (share * (x - (share * x).sum(axis=2, keepdims=True)) ** 2).sum(axis=2) for x in data.sites.position
    )
    squared = squared.reshape(used.shape)
    used = used & (data.valid.sum(axis=2).reshape(used.shape) > 1) & (squared > 0)
    return xp.exp(
        (xp.log(2 * xp.where(used, squared, 0.5))).sum(axis=1) / (2 * xp.maximum(used.sum(axis=1), 1))
    )


def _long_axis(lag: list[Array]) -> Array:
    xp, x, y = namespace(lag), lag[0], lag[min(1, len(lag) - 1)]
    sine, cosine = 2 * (x * y).sum(axis=1), (y * y - x * x).sum(axis=1)
    elongated = sine**2 + cosine**2 > 1e-10 * (x * x + y * y).sum(axis=1) ** 2
    return xp.degrees(xp.arctan2(xp.where(elongated, sine, 0), xp.where(elongated, cosine, 1))) / 2
