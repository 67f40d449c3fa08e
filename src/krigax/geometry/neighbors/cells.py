"""Nearest neighbours of densely spaced targets, at one tree query for a whole cell of them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from krigax.geometry.neighbors.slots import distinct, pack


class NeighborSets(NamedTuple):
    """The distinct `sets` of neighbours, one a row, and in `member` the row of each target.

    `nearest_by_cell` gives a `member` of -1 to the targets that it leaves to the exact search.
    """

    sets: np.ndarray
    member: np.ndarray


def fingerprints(size: int) -> np.ndarray:
    """Random integers, four a datum, whose sums over a set are exact in float32 and identify the set."""
    return np.random.default_rng(0).integers(0, 2**17, (size, 4), dtype=np.int32).astype(np.float32)


def nearest_by_cell(
    tree: cKDTree,
    data_fingerprints: np.ndarray,
    targets: np.ndarray,
    count: int,
    radius: float,
    tolerance: float,
) -> NeighborSets | None:
    """The `count` nearest data of every target for which the cell's candidates provably hold them.

    Ties, and targets with fewer than `count` data within `radius`, are left to the exact search.
    None if the targets are too sparse to gain anything.
    """
    may_pay = count < min(tree.n, 128) and len(targets) >= 512 and tree.m <= 3
    cells = _cells(tree, targets, count) if may_pay else None
    if cells is None:
        return None
    slots, width = cells
    offsets = targets.take(slots, axis=0)
    centres = (offsets[:, 0] + offsets[:, -1]) / 2
    extent, candidates = tree.query(centres, width)
    extent = extent[:, -1:]
    candidates.sort(axis=1)
    # Relative to the cell's centre, float32 is enough to rank distances. Near ties go to the exact search.
    offsets = ((offsets - centres[:, None]) / extent[:, None]).astype(np.float32)
    data = ((tree.data.take(candidates, axis=0) - centres[:, None]) / extent[:, None]).astype(np.float32)
    offset_squared = np.einsum("cgd,cgd->cg", offsets, offsets)
    # One matrix product gives `score`: each squared distance, less the target's `offset_squared`.
    left = np.concatenate([offsets, np.ones_like(offset_squared)[..., None]], axis=2)
    right = np.concatenate([-2 * data, np.einsum("ckd,ckd->ck", data, data)[..., None]], axis=2)
    score = left @ right.transpose(0, 2, 1).copy()
    ranked = np.sort(score, axis=2)
    last, following = ranked[..., count - 1].copy(), ranked[..., count]
    margin = (4e-6 * (1 + offset_squared) + 4 * tolerance / extent).astype(np.float32)
    farthest = np.sqrt(np.maximum(last + offset_squared, 0) + margin)
    proven = (following - last > margin) & (farthest < radius / extent)
    if width < tree.n:
        proven &= farthest + np.sqrt(offset_squared) < 1
    taken = np.less_equal(score, last[..., None], out=ranked, casting="unsafe")
    sums = (taken @ data_fingerprints.take(candidates, axis=0)).reshape(-1, 4).view(np.uint64)
    kept = np.flatnonzero(proven)
    first, number = distinct((sums[:, 0] * np.uint64(0x9E3779B97F4A7C15) + sums[:, 1])[kept])
    first = kept[first]
    chosen = np.flatnonzero(taken.reshape(-1, width).take(first, axis=0) != 0)
    sets = candidates.astype(np.int32).take(first // slots.shape[1], axis=0).take(chosen).reshape(-1, count)
    member = np.full(len(targets), -1)
    member[slots.ravel()[kept]] = number
    return NeighborSets(sets, member)


def _cells(tree: cKDTree, targets: np.ndarray, count: int) -> tuple[np.ndarray, int] | None:
    """The targets grouped by square cell, and how many candidates a cell needs; None if cells do not pay."""
    probes = targets[np.linspace(0, len(targets) - 1, 37).astype(int)]
    typical = np.median(tree.query(probes, [count + 1])[0])
    columns = [targets[:, axis] - targets[:, axis].min() for axis in range(tree.m)]
    for side, least_occupancy in ((0.55, 16), (1.0, 4)):
        if not side * typical * 2**20 > max(column.max() for column in columns):
            return None
        key = np.zeros(len(targets), dtype=np.int64)
        for column in columns:
            step = (column * (1 / (side * typical))).astype(np.int64)
            key = key * (step.max() + 1) + step
        member = key if key.max() < 2**16 else distinct(key)[1]
        counts = np.bincount(member)
        counts = counts[counts > 0]
        if counts.mean() >= least_occupancy:
            sizes = np.unique(np.minimum(np.percentile(counts, [50, 75, 90, 100]).astype(int), 96))
            slots = min(sizes, key=lambda size: (-(-counts // size)).sum() * (size + 30))
            width = int(count * (1 + side * tree.m**0.5 / 2.4) ** tree.m) + 8
            return pack(member, int(slots))[1], min(width, tree.n)
    return None
