"""Answering a chunk of targets from all the data, without the covariances that are 0."""

import math

import numpy as np

from krigax.engine.dense.compact import answer_compact, inverse_covariance
from krigax.engine.observations import Sites
from krigax.engine.outcome import is_fragile
from krigax.geometry.neighbors.host import Probe
from krigax.geometry.neighbors.slots import compact_blocks
from krigax.models.support import support_radius
from krigax.runtime.chunk_solvers import Answers, Global
from krigax.runtime.execution import on_cpu
from krigax.runtime.job import Job
from krigax.runtime.kernels import call_tuned, compiled

_LEAST_DATA = 512
_TARGETS_A_TILE = 256
_TILES_A_CALL = 16


def zero_beyond(job: Job) -> float:
    """The distance past which a target has no covariance with an observation."""
    setting = job.predictor.setting
    if job.table.sites.direction is not None:
        return math.inf
    block = 0 if setting.block is None else np.linalg.norm(setting.block.offsets, axis=1).max()
    return float(support_radius(job.kriging.model) + block + setting.resolution) * (1 + 1e-9)


def is_mostly_zero(job: Job, total: int) -> bool:
    """Whether skipping them repays the inverse that it needs. In float32 that inverse is too rough."""
    if not (_LEAST_DATA <= job.size <= total and job.dtype == "float64" and on_cpu(job.execution)):
        return False
    points = np.stack(job.table.sites.position, axis=1)
    lags = points[:: job.size // 32, None] - points[None]
    return bool((np.linalg.norm(lags, axis=2) <= zero_beyond(job)).mean() < 1 / 6)


class GlobalCompact(Global):
    """Nearby targets share the few data within range, and so a small block of the inverse."""

    def __init__(self, job: Job, total: int) -> None:
        super().__init__(job, total)
        self.points, self.radius = np.stack(job.table.sites.position), zero_beyond(job)
        # The whole inverse squares the condition number that its factor has.
        self.usable = not np.any(is_fragile(np.asarray(self.prepared.pivot)))
        if self.usable:
            self.inverse, self.chunk_size = call_tuned(inverse_covariance, self.prepared), 2**15

    def __call__(self, probe: Probe, sites: Sites) -> Answers:
        if not self.usable:
            return super().__call__(probe, sites)
        points = np.asarray(probe.points)
        numbered = np.column_stack([points, np.arange(len(points))])
        blocks = compact_blocks(numbered, points.shape[1], _TARGETS_A_TILE)
        items = np.stack([np.resize(block[:, -1], _TARGETS_A_TILE) for block in blocks]).astype(np.intp)
        near = self._within_range(points[items])
        width = max(128, 1 << int(near.sum(axis=1).max() - 1).bit_length())
        if 2 * width > len(self.inverse):
            return super().__call__(probe, sites)
        rows = np.argsort(~near, axis=1, kind="stable")[:, :width]
        rows = np.where(np.take_along_axis(near, rows, axis=1), rows, -1).astype(np.int32)
        return self._answers(items, rows, sites)

    def _within_range(self, tiles: np.ndarray) -> np.ndarray:
        """Which data (tiles, n) are within the radius of each tile's bounding box."""
        sides = zip(self.points, tiles.min(axis=1).T[..., None], tiles.max(axis=1).T[..., None], strict=True)
        return np.sum([(x - np.clip(x, low, high)) ** 2 for x, low, high in sides], axis=0) <= self.radius**2

    def _answers(self, items: np.ndarray, rows: np.ndarray, sites: Sites) -> Answers:
        kernel, step = compiled(answer_compact, self.devices, False, 3), _TILES_A_CALL * len(self.devices)
        for start in range(0, len(items), step):
            tiles = np.minimum(np.arange(start, start + step), len(items) - 1)
            shared = self.predictor, self.table, (self.prepared, self.inverse)
            yield items[tiles].ravel(), kernel(*shared, rows[tiles], sites[items[tiles]])
