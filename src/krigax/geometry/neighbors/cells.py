"""Nearest neighbours of densely spaced targets, at one tree query for a whole cell of them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from krigax.geometry.neighbors.slots import distinct, pack

# So many fit the cache, and their memory is used again and not mapped afresh.
_SCORES_AT_ONCE = 2**17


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
    # Each axis is an array of its own, since NumPy is slow along a last axis of two or three.
    places = [column.take(slots) for column in targets.T.copy()]
    centres = [(place[:, :1] + place[:, -1:]) / 2 for place in places]
    extent, candidates = tree.query(np.hstack(centres), width)
    extent, candidates = extent[:, -1:], np.sort(candidates.astype(np.int32), axis=1)
    # Relative to the cell's centre, float32 is enough to rank distances. Near ties go to the exact search.
    left, right = (np.empty((len(slots), tree.m + 1, size), np.float32) for size in (slots.shape[1], width))
    for axis, (place, centre) in enumerate(zip(places, centres, strict=True)):
        np.divide(place - centre, extent, out=left[:, axis], casting="same_kind")
        np.divide(
            centre - tree.data[:, axis][candidates], extent / 2, out=right[:, axis], casting="same_kind"
        )
    offset_squared = np.einsum("cdg,cdg->cg", left[:, :-1], left[:, :-1])
    left[:, -1], right[:, -1] = 1, np.einsum("cdk,cdk->ck", right[:, :-1], right[:, :-1]) / 4
    last, following, taken, sums = _ranked(left, right, data_fingerprints, candidates, count)
    margin = (4e-6 * (1 + offset_squared) + 4 * tolerance / extent).astype(np.float32)
    farthest = np.sqrt(np.maximum(last + offset_squared, 0) + margin)
    proven = (following - last > margin) & (farthest < radius / extent)
    if width < tree.n:
        proven &= farthest + np.sqrt(offset_squared) < 1
    kept = np.flatnonzero(proven)
    first, number = distinct((sums[:, 0] * np.uint64(0x9E3779B97F4A7C15) + sums[:, 1])[kept])
    sets = _chosen(candidates, taken, kept[first], count)
    member = np.full(len(targets), -1)
    member[slots.ravel()[kept]] = number
    return NeighborSets(sets, member)


def _chosen(candidates: np.ndarray, taken: np.ndarray, slots: np.ndarray, count: int) -> np.ndarray:
    """Return the candidates that are taken by the targets in these slots, which count through all cells."""
    sets, width = np.empty((len(slots), count), np.int32), taken.shape[2]
    for start in range(0, len(slots), step := _SCORES_AT_ONCE // width):
        some = slots[start : start + step]
        offered = candidates.take(some // taken.shape[1], axis=0)
        chosen = np.flatnonzero(taken.reshape(-1, width).take(some, axis=0))
        offered.take(chosen, out=sets[start : start + step].ravel(), mode="wrap")
    return sets


def _ranked(
    left: np.ndarray, right: np.ndarray, data_fingerprints: np.ndarray, candidates: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each target's last score within `count` and the next, its choice, and that set's fingerprint.

    A score is a squared distance less the target's own squared offset, so one matrix product gives them all.
    """
    shape = len(left), left.shape[2], right.shape[2]
    ends, taken = np.empty((2, *shape[:2]), np.float32), np.empty(shape, bool)
    sums, step = np.empty((*shape[:2], 4), np.float32), max(1, _SCORES_AT_ONCE // (shape[1] * shape[2]))
    for cells in (slice(start, start + step) for start in range(0, len(left), step)):
        score = left[cells].transpose(0, 2, 1) @ right[cells]
        ranked = np.sort(score, axis=2)
        ends[0, cells], ends[1, cells] = ranked[..., count - 1], ranked[..., count]
        np.less_equal(score, ends[0, cells, :, None], out=taken[cells])
        np.copyto(ranked, taken[cells])
        np.matmul(ranked, data_fingerprints.take(candidates[cells], axis=0), out=sums[cells])
    return ends[0], ends[1], taken, sums.reshape(-1, 4).view(np.uint64)


def _cells(tree: cKDTree, targets: np.ndarray, count: int) -> tuple[np.ndarray, int] | None:
    """The targets grouped by square cell, and how many candidates a cell needs; None if cells do not pay."""
    probes = targets[np.linspace(0, len(targets) - 1, 37).astype(int)]
    typical = np.sort(tree.query(probes, [count + 1])[0], axis=None)[len(probes) // 2]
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
            usual = np.sort(counts)[(np.array([0.5, 0.75, 0.9, 1]) * (len(counts) - 1)).astype(int)]
            sizes = sorted(set(np.minimum(usual, 96).tolist()))
            slots = min(sizes, key=lambda size: (-(-counts // size)).sum() * (size + 30))
            width = int(count * (1 + side * tree.m**0.5 / 2.4) ** tree.m) + 8
            return pack(member, int(slots))[1], min(width, tree.n)
    return None
