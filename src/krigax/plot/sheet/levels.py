"""Round numbers for contours and scales, and numbers as text."""

from collections.abc import Sequence

import numpy as np

from krigax.base.numbers import plain_number

_MOST_DECIMALS = 10


def round_up(number: float, steps: Sequence[float] = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8)) -> float:
    """Return the least of the `steps` times a power of ten that is at least this positive number."""
    ladder = np.array([*steps, 10]) * 10 ** np.floor(np.log10(number))
    return float(f"{ladder[np.argmax(ladder >= number * (1 - 1e-9))]:.12g}")


def round_levels(low: float, high: float, count: int, logarithmic: bool) -> np.ndarray:
    """Return about `count` round levels between `low` and `high`."""
    if not high - low > 1e-12 * abs(high):
        return np.empty(0)
    if not logarithmic:
        steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10((high - low) / count))
        step = steps[np.argmin(np.abs(np.log(steps * count / (high - low))))]
        ticks = step * np.arange(np.floor(low / step) + 1, np.ceil(high / step))
        return np.array([float(f"{tick:.12g}") for tick in ticks])
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    for steps in ((1, 2, 5), (1, 3), (1,)):
        levels = np.array([float(f"{level:.12g}") for level in np.outer(powers, steps).ravel()])
        if len(levels := levels[(low <= levels) & (levels < high)]) <= count:
            break
    return levels


def value_texts(values: np.ndarray, logarithmic: bool) -> list[str]:
    """Return measurements as text, with the digits that they were given with.

    Digits finer than a ten-thousandth of the range, or on a logarithmic scale of the value, are dropped.
    """
    spread = float(np.ptp(values)) if len(values) else 0.0
    if logarithmic or not 1e-6 < spread < 1e12:
        return [plain_number(float(f"{value:.{4 if logarithmic else 7}g}")) for value in values]
    finest = int(np.clip(3 - np.floor(np.log10(spread)), 0, _MOST_DECIMALS))
    exact = (count for count in range(finest) if np.allclose(values.round(count), values, 1e-12, 0))
    decimals = next(exact, finest)
    return [f"{value:.{decimals}f}" for value in values]
