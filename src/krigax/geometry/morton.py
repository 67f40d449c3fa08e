"""Morton's Z-order, in which the cells that make up any coarser cell are adjacent."""

from functools import cache

import numpy as np
from jaxtyping import Int


def morton_code(cells: Int[np.ndarray, "n d"], bits: int) -> Int[np.ndarray, " n"]:
    """Return the code of each cell: the `bits` of its indices, interleaved."""
    ndim, code = cells.shape[1], np.zeros(len(cells), np.int64)
    for axis in range(ndim):
        for shift in range(0, bits, 10):
            code |= _spread(ndim)[(cells[:, axis] >> shift) & 1023] << (ndim * shift + axis)
    return code


@cache
def _spread(ndim: int) -> Int[np.ndarray, " 1024"]:
    """Return each number of ten bits, with those bits `ndim` places apart."""
    return np.asarray(((np.arange(1024)[:, None] >> np.arange(10) & 1) << (ndim * np.arange(10))).sum(axis=1))
