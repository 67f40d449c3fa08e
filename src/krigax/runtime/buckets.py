"""Sizes rounded up to a few shapes, so that similar problems share one compiled program."""

import jax
import numpy as np

from krigax.base.typing import Tree


def table_bucket(rows: int) -> int:
    """Return the padded rows of a table. Padding costs only memory, so the sizes are few and far apart."""
    size = 2**12
    while size < rows:
        size *= 4
    return size


def rows_bucket(rows: int) -> int:
    """Return the padded rows of a table that an accelerator searches, or holds for each of many fields."""
    return 1 << max(8, (rows - 1).bit_length())


def system_bucket(rows: int) -> int:
    """Return the padded size of a system.

    Its cost is cubic, so past 256 the sizes are at most a quarter apart.
    """
    power = 1 << max(6, (rows - 1).bit_length())
    step = power if power <= 256 else power // 8
    return -(-rows // step) * step


def stack_bucket(rows: int) -> int:
    """Return the padded size of a system that is solved once for each field.

    The steps are fine, because such padding costs more than compiling again would.
    """
    return min(system_bucket(rows), -(-rows // 16) * 16)


def width_bucket(width: int, fixed: bool) -> int:
    """Return the slots in a neighbourhood. A width that varies with the data gets coarser steps."""
    step = 4 if fixed else max(16, (1 << (width - 1).bit_length()) // 4)
    return -(-width // step) * step


def slots_bucket(targets: int, data: int, width: int) -> int:
    """Return how many targets share one factorisation.

    There are about data x width distinct neighbourhoods.
    """
    crowding = targets / (data * min(width, 32))
    return 3 if crowding < 3 else 8 if crowding < 40 else 32


def work_bucket(items: int, most: int) -> int:
    """Return how many rows are sent to an accelerator at once.

    All of them cross to it and back, so at most half are padding.
    """
    return min(most, 1 << max(6, (items - 1).bit_length()))


def repeat_last(tree: Tree, rows: int) -> Tree:
    """Return the tree with the last row of each array repeated until it has this many."""
    return jax.tree.map(lambda array: pad_rows(array, rows, array[-1]), tree)


def pad_rows(tree: Tree, rows: int, fill: float | np.ndarray = 0) -> Tree:
    """Return the tree with each array padded with `fill` to this many rows."""

    def pad(array: np.ndarray) -> np.ndarray:
        padded = np.empty((rows, *array.shape[1:]), array.dtype)
        padded[: len(array)], padded[len(array) :] = array, fill
        return padded

    return jax.tree.map(pad, tree)
