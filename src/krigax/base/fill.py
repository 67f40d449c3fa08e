"""Numbers that fill the place of a missing value, told by how far they stand from the others."""

import re
from itertools import product

import numpy as np

_MOST_AT_AN_END = 3
_SAMPLE = 2000
_VAST = 1e20
_LARGEST_FLOAT32 = 1.7e38  # and Surfer's blank, to however many digits they were written
_INTEGER_ENDS = {2**bits - less for bits in (7, 8, 15, 16, 31, 32, 63, 64) for less in (0, 1, 2)}


def is_blank(values: np.ndarray) -> np.ndarray:
    """Where a number is no measurement beyond doubt: vast, and a billion times any that is not."""
    vast = (values >= _VAST) | (values <= -_VAST)
    if not vast.any():
        return vast
    size = np.abs(values)
    others = size[size < _VAST]
    apart = size[vast].min() > 1e9 * others.max() if others.size else np.ptp(size[vast]) == 0
    return vast if apart else size >= _LARGEST_FLOAT32


def suspected_codes(values: np.ndarray) -> list[float]:
    """The extreme values that are likelier codes than measurements. NaN is ignored."""
    distinct = _with_both_tails(values.ravel())
    peels = product(range(_MOST_AT_AN_END + 1), repeat=2)
    for low, high in sorted(peels, key=sum, reverse=True)[:-1]:
        if len(distinct) - low - high < max(2, low + high):
            continue
        rest = distinct[low : len(distinct) - high]
        ends = [*distinct[:low].tolist(), *distinct[len(distinct) - high :].tolist()]
        if all(_stands_apart(end, rest) for end in ends):
            return ends
    return []


def _stands_apart(value: float, rest: np.ndarray) -> bool:
    """Assays have long upper tails, so the less a number looks like a code, the farther it has to lie."""
    gap, spread = max(rest[0] - value, value - rest[-1]), rest[-1] - rest[0]
    digits = re.sub(r"\D", "", f"{abs(value):.15g}".partition("e")[0]).strip("0")
    if abs(value) < 99:
        return False
    if abs(value) in _INTEGER_ENDS or re.fullmatch(r"(\d)\1{3,}\d?|999\d?", digits):
        return gap > (10 if abs(value) < 999 else 0 if value < 0 <= rest[0] else 3) * spread
    if len(set(digits)) == 1 and (value < 0 or len(digits) > 2):
        return gap > (3 if value < 0 <= rest[0] else 100) * max(spread, abs(rest).min())
    if value < 0 <= rest[0] and value.is_integer():
        return gap > 10 * rest[-1]
    return gap > 1e4 * abs(rest).max() and len(rest) > 2


def _with_both_tails(values: np.ndarray) -> np.ndarray:
    """The distinct values in order, less many in the middle of a long column, which would be slow to sort."""
    sample = np.unique(values[:: 1 + len(values) // _SAMPLE])
    sample = sample[~np.isnan(sample)]
    if len(sample) > 4 * _MOST_AT_AN_END:
        outer = (values < sample[_MOST_AT_AN_END]) | (values > sample[-1 - _MOST_AT_AN_END])
    else:
        outer = ~np.isnan(values)
    return np.union1d(sample, values[outer])
