"""Grouping rows by a key into a rectangular table."""

import numpy as np


def pack(member: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """Lay out items in rows of `slots`, each row within one group; a short row repeats its last item.

    `member` gives each item's group. Returns the group of each row, and the (rows, slots) items.
    """
    counts = np.bincount(member)
    # NumPy sorts 16-bit keys by radix.
    order = np.argsort(member.astype(np.uint16) if len(counts) <= 2**16 else member, kind="stable")
    rows = -(-counts // slots)
    group = np.repeat(np.arange(len(counts)), rows)
    ends = np.cumsum(counts)
    first = (ends - counts - slots * (np.cumsum(rows) - rows))[group] + slots * np.arange(len(group))
    return group, order[np.minimum(first[:, None] + np.arange(slots), ends[group, None] - 1)]


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The position of one occurrence of each distinct key, and each key's index among the distinct keys."""
    order = np.argsort(keys)
    ordered = keys[order]
    new = np.ones(len(keys), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=new[1:])
    member = np.empty(len(keys), dtype=np.intp)
    member[order] = np.cumsum(new) - 1
    return order[new], member


def compact_blocks(rows: np.ndarray, ndim: int, size: int) -> list[np.ndarray]:
    """Blocks of `size` nearby rows, by halving along the longest side; only the last block may be short."""
    if len(rows) <= size:
        return [rows]
    middle = -(-len(rows) // (2 * size)) * size
    rows = rows[np.argpartition(rows[:, np.ptp(rows[:, :ndim], axis=0).argmax()], middle)]
    return compact_blocks(rows[:middle], ndim, size) + compact_blocks(rows[middle:], ndim, size)
