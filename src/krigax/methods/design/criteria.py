"""The criteria that judge a sampling design, and the interface through which a search evaluates them."""

from typing import NamedTuple, Protocol

import numpy as np

from krigax.base.arrays import namespace, safe_sqrt
from krigax.base.typing import Array, Scalar
from krigax.engine.status import Status

# A criterion is a power mean of the standard errors.
POWERS = {"mean": 1.0, "max": np.inf}
_TINY = 1e-300


def power_mean(variance: Array, power: float, scale: Scalar) -> Array:
    """Return the power mean of the standard errors over the last axis.

    `scale` is a typical variance, which is divided out to avoid overflow.
    """
    xp = namespace(variance)
    if power == POWERS["max"]:
        return safe_sqrt(xp.asarray(variance.max(axis=-1)))
    if power == POWERS["mean"]:
        return safe_sqrt(variance).mean(axis=-1)
    scale = xp.asarray(scale + _TINY)
    inverse = (1 / scale).reshape(scale.shape + (1,) * (variance.ndim - scale.ndim))
    return xp.sqrt(scale) * ((variance * inverse) ** int(power // 2)).mean(axis=-1) ** (1 / power)


def flaws_of(variance: Array, status: Array) -> Array:
    """Return a penalty for each target: 2 if it has no estimate, 1 if drift terms were dropped, else 0."""
    reduced = (status & np.uint8(Status.DRIFT_REDUCED)) > 0
    xp = namespace(variance, status)
    return xp.where(xp.isnan(variance), 2, reduced)


class Errors(NamedTuple):
    """The kriging variances that one design gives at the targets."""

    variance: np.ndarray  # NaN where there is no estimate
    flaws: int  # the sum of `flaws_of`: such targets would make the criterion look better than it is

    def score(self, power: float) -> tuple[int, float]:
        """Return the flaws and the criterion, to be compared in that order. Lower is better."""
        known = np.nan_to_num(self.variance)
        return self.flaws, float(power_mean(known, power, known.max()))

    def meets(self, max_se: float) -> bool:
        """Return whether every target has a standard error of at most `max_se`."""
        return bool(np.sqrt(self.variance.max()) <= max_se)


class Scorer(Protocol):
    """A scorer judges designs of one size. A design is an array of rows of the layout's table."""

    starts: int  # how many searches are affordable

    def errors(self, design: np.ndarray) -> Errors: ...

    def best_swap(self, design: np.ndarray, slot: int, power: float, now: Errors) -> int:
        """Return the best row for `design[slot]`, perhaps the one there. `now` is the design's errors."""
        ...
