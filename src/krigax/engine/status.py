"""What happened at one target."""

from enum import IntFlag

import numpy as np

from krigax.base.arrays import namespace
from krigax.base.typing import Array


class Status(IntFlag):
    """Bit flags; test one with ``result.status & Status.REGULARIZED``."""

    OK = 0
    NO_DATA = 1
    MASKED = 2
    DRIFT_REDUCED = 4
    REGULARIZED = 8
    NOT_CONVERGED = 16
    NOT_POSITIVE_DEFINITE = 32
    PENDING = 64


MEANINGS = {
    Status.NO_DATA: "had too few data in reach and are NaN",
    Status.DRIFT_REDUCED: "used a lower drift, or fewer covariates, than asked, as their data carry no more",
    Status.REGULARIZED: "had a nearly singular system and were regularised (a nugget avoids this)",
    Status.NOT_CONVERGED: "have a covariance whose iteration did not converge",
    Status.NOT_POSITIVE_DEFINITE: "are NaN because the model is not positive definite on their data",
}


def status_of_fields(status: Array, blank: Array, known: Array | None = None) -> Array:
    """Return the flags (..., fields) from those that the fields share, given which estimates are `blank`.

    A field with an estimate has no flag that says there is none, and a blank one has only those. `known` are
    the flags that were found for each field alone, if they were kept.
    """
    reasons = np.uint8(Status.NO_DATA | Status.MASKED | Status.NOT_POSITIVE_DEFINITE | Status.PENDING)
    others = ~reasons if known is None else known.astype(np.uint8) & ~reasons
    return status[..., None] & namespace(status, blank).where(blank, reasons, others)
