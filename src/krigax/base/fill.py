"""Detecting no-data codes, such as -9999, by how far they lie from the other values."""

import re
from itertools import product

import numpy as np

_MAX_CODES_PER_TAIL = 3
_SAMPLE = 2000
_HUGE = 1e20
# Just below Surfer's blank and the largest float32, so that it catches both however they were rounded.
_LARGEST_FLOAT32 = 1.7e38
_INTEGER_LIMITS = {2**bits - less for bits in (7, 8, 15, 16, 31, 32, 63, 64) for less in (0, 1, 2)}


def is_blank(values: np.ndarray) -> np.ndarray:
    """Which values are certainly fill values: huge, and a billion times larger than any that are not."""
    huge = (values >= _HUGE) | (values <= -_HUGE)
    if not huge.any():
        return huge
    size = np.abs(values)
    others = size[size < _HUGE]
    apart = size[huge].min() > 1e9 * others.max() if others.size else np.ptp(size[huge]) == 0
    return huge if apart else size >= _LARGEST_FLOAT32


def suspected_codes(values: np.ndarray) -> list[float]:
    """The extreme values that are likelier codes than measurements. NaN is ignored."""
    distinct = _sample_with_tails(values.ravel())
    tail_sizes = product(range(_MAX_CODES_PER_TAIL + 1), repeat=2)
    for low, high in sorted(tail_sizes, key=sum, reverse=True)[:-1]:
        if len(distinct) - low - high < max(2, low + high):
            continue
        rest = distinct[low : len(distinct) - high]
        ends = [*distinct[:low].tolist(), *distinct[len(distinct) - high :].tolist()]
        if all(_stands_apart(end, rest) for end in ends):
            return ends
    return []


def _stands_apart(value: float, rest: np.ndarray) -> bool:
    """Whether `value` lies far enough from the sorted `rest` to be a code.

    Assays have long upper tails, so the less a number looks like a code, the farther it has to lie.
    """
    gap, spread = max(rest[0] - value, value - rest[-1]), rest[-1] - rest[0]
    digits = re.sub(r"\D", "", f"{abs(value):.15g}".partition("e")[0]).strip("0")
    if abs(value) < 99:
        return False
    if abs(value) in _INTEGER_LIMITS or re.fullmatch(r"(\d)\1{3,}\d?|999\d?", digits):
        return gap > (10 if abs(value) < 999 else 0 if value < 0 <= rest[0] else 3) * spread
    if len(set(digits)) == 1 and (value < 0 or len(digits) > 2):
        return gap > (3 if value < 0 <= rest[0] else 100) * max(spread, abs(rest).min())
    if value < 0 <= rest[0] and value.is_integer():
        return gap > 10 * rest[-1]
    return gap > 1e4 * abs(rest).max() and len(rest) > 2


def _sample_with_tails(values: np.ndarray) -> np.ndarray:
    """The sorted distinct values of a sample and of both tails. Sorting a whole column would be slow."""
    sample = np.unique(values[:: 1 + len(values) // _SAMPLE])
    sample = sample[~np.isnan(sample)]
    if len(sample) > 4 * _MAX_CODES_PER_TAIL:
        outer = (values < sample[_MAX_CODES_PER_TAIL]) | (values > sample[-1 - _MAX_CODES_PER_TAIL])
    else:
        outer = ~np.isnan(values)
    return np.union1d(sample, values[outer])
