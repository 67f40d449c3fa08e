"""Telling data that are skewed over orders of magnitude, whose maps lead with the median."""

import numpy as np

from krigax.base.typing import Array
from krigax.results.provenance import Provenance

WHY_THE_MEDIAN = (
    "The values span orders of magnitude, so the median is mapped. The mean lies above a standard on more "
    "ground than the truth does: use it for totals."
)
# The greatest datum is at least this many times the value that a tenth of the data are below.
_LEAST_SPAN = 100
# On a tenth of the map or more, the mean is at least this many times the median.
_LEAST_LIFT = 1.25
# A colour scale of more than six powers of ten would hide the ones that matter.
_WIDEST_SPAN = 1e6


def skewed_span(provenance: Provenance, mean: Array, median: Array, field: int) -> tuple[float, float] | None:
    """Return the ends of a logarithmic scale for one field, or None if its mean makes a fair map.

    It does not if no datum is negative, the positive ones span two orders of magnitude, and the forecasts are
    so lopsided that their means lie well above their medians.
    """
    if provenance.values is None:
        return None
    columns = provenance.values.reshape(len(provenance.values), -1)
    if (span := wide_span(columns[:, field])) is None:
        return None
    mean, median = (np.reshape(layer, (-1, columns.shape[1]))[:, field] for layer in (mean, median))
    lifted = np.count_nonzero(mean > _LEAST_LIFT * np.abs(median))
    if not lifted or lifted < np.count_nonzero(~np.isnan(mean)) / 10:
        return None
    return span


def wide_span(values: np.ndarray) -> tuple[float, float] | None:
    """Return the ends of a logarithmic scale for values that span orders of magnitude, and else None."""
    positive = values[values > 0]
    if (values < 0).any() or not positive.size or positive.max() < _LEAST_SPAN * np.quantile(positive, 0.1):
        return None
    return float(max(positive.min(), positive.max() / _WIDEST_SPAN)), float(positive.max())
