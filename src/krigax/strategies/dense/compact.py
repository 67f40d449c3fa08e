"""A speed-up for models that are 0 past a range: nearby targets need only a small block of the inverse."""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Bool, Float

from krigax.engine.dense.compact import answer_compact, inverse_covariance
from krigax.engine.dense.inverse import Inverse
from krigax.engine.observations import Observations, Sites
from krigax.engine.outcome import is_fragile
from krigax.geometry.neighbors.host import Probe
from krigax.geometry.neighbors.slots import compact_blocks
from krigax.models.support import support_radius
from krigax.problem.job import Job
from krigax.runtime.eager import Answers
from krigax.runtime.execution import devices_of, on_cpu
from krigax.runtime.kernels import call_tuned, compiled, replicate
from krigax.strategies.strategy import ChunkSolver

_LEAST_DATA = 512
_TARGETS_A_TILE = 256
_TILES_A_CALL = 16


def skipping_zeros(
    job: Job, table: Observations, inverse: Inverse, total: int, whole: ChunkSolver
) -> ChunkSolver:
    """Return a solver that skips the covariances that are 0, or the `whole` one where that does not pay."""
    # The explicit inverse squares the condition number of its factor, so it needs a sound system.
    if not _is_mostly_zero(job, total) or np.any(is_fragile(np.asarray(inverse.pivot))):
        return whole
    devices, data, radius = devices_of(job.execution), np.stack(job.table.sites.position), _zero_beyond(job)
    shared = replicate((job.predictor, table, (inverse, call_tuned(inverse_covariance, inverse))), devices)
    kernel, step = compiled(answer_compact, devices, "large", 3), _TILES_A_CALL * len(devices)

    def answer(probe: Probe, sites: Sites) -> Answers:
        points = np.asarray(probe.points)
        numbered = np.column_stack([points, np.arange(len(points))])
        blocks = compact_blocks(numbered, points.shape[1], _TARGETS_A_TILE)
        items = np.stack([np.resize(block[:, -1], _TARGETS_A_TILE) for block in blocks]).astype(np.intp)
        near = _near_tiles(data, points[items], radius)
        width = max(128, 1 << int(near.sum(axis=1).max() - 1).bit_length())
        if 2 * width > len(table.values):
            yield from whole.answer(probe, sites)
            return
        rows = np.argsort(~near, axis=1, kind="stable")[:, :width]
        rows = np.where(np.take_along_axis(near, rows, axis=1), rows, -1).astype(np.int32)
        for start in range(0, len(items), step):
            tiles = np.minimum(np.arange(start, start + step), len(items) - 1)
            yield items[tiles].ravel(), kernel(*shared, rows[tiles], sites[items[tiles]])

    return ChunkSolver(answer, 2**15)


def _zero_beyond(job: Job) -> float:
    """Return the distance past which a target has no covariance with an observation."""
    setting = job.predictor.setting
    if job.table.sites.direction is not None:
        return math.inf
    block = 0 if setting.block is None else np.linalg.norm(setting.block.offsets, axis=1).max()
    return float(support_radius(job.kriging.model) + block + setting.resolution) * (1 + 1e-9)


def _is_mostly_zero(job: Job, total: int) -> bool:
    """Return whether enough covariances are 0 to repay the explicit inverse.

    In float32 that inverse is too inaccurate.
    """
    if not (_LEAST_DATA <= job.size <= total and job.dtype == "float64" and on_cpu(job.execution)):
        return False
    points = np.stack(job.table.sites.position, axis=1)
    lags = points[:: job.size // 32, None] - points[None]
    return bool((np.linalg.norm(lags, axis=2) <= _zero_beyond(job)).mean() < 1 / 6)


def _near_tiles(
    data: Float[np.ndarray, "d n"], tiles: Float[np.ndarray, "tiles t d"], radius: float
) -> Bool[np.ndarray, "tiles n"]:
    """Return which data are within the radius of each tile's bounding box."""
    sides = zip(data, tiles.min(axis=1).T[..., None], tiles.max(axis=1).T[..., None], strict=True)
    return np.sum([(x - np.clip(x, low, high)) ** 2 for x, low, high in sides], axis=0) <= radius**2
