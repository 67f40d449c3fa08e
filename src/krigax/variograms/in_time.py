"""The sample variogram in space and time."""

import numpy as np
from jaxtyping import Float
from scipy.spatial.distance import cdist

from krigax.base.checks import host_floats
from krigax.base.typing import ArrayLike
from krigax.variograms.lag_classes import SLACK
from krigax.variograms.residuals import Survey

MAX_POINTS_IN_TIME = 20_000
_USUAL_LAGS, _MOST_LAGS, _ROWS_AT_ONCE = 6, 1000, 128


def checked_time_lags(
    given: ArrayLike | None, points: np.ndarray, times: Float[np.ndarray, " n"]
) -> np.ndarray:
    """Return the lags in time. By default they are 0 to 5 times the usual interval between two visits."""
    if given is None:
        order = np.lexsort((times, *points.T))
        steps = np.diff(times[order])[~np.diff(points[order], axis=0).any(axis=1)]
        if not np.ptp(times):
            raise ValueError(
                "all the data are of one time, so they have no variogram in time: leave out times"
            )
        usual = np.median(steps[steps > 0]) if steps.any() else np.ptp(times) / (3 * _USUAL_LAGS)
        return usual * np.arange(_USUAL_LAGS)
    lags = host_floats("time_lags", given)
    if (
        lags.ndim != 1
        or not 2 <= len(lags) <= _MOST_LAGS
        or not (lags[0] >= 0 and (np.diff(lags) > 0).all() and lags[-1] < np.inf)
    ):
        raise ValueError(f"time_lags must be 2 to {_MOST_LAGS:,} finite lags, ascending from 0 or more")
    return lags


def classes_in_time(
    survey: Survey, times: Float[np.ndarray, " n"], edges: np.ndarray, lags: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the table of the classes that hold a pair. A pair goes to the nearest lag in time."""
    order = np.argsort(times, kind="stable")
    points, values, times = survey.points[order], survey.values[order, 0], times[order]
    halves = np.diff(lags) / 2
    bounds = np.concatenate([lags[:1] - halves[:1], lags[:-1] + halves, lags[-1:] + halves[-1:]])
    sums = np.zeros((5, len(lags) * len(edges)))
    for start in range(0, len(times), _ROWS_AT_ONCE):
        rows = np.arange(start, min(start + _ROWS_AT_ONCE, len(times)))
        later = np.arange(start, np.searchsorted(times, times[rows[-1]] + bounds[-1]))
        distance = np.asarray(survey.on_surface(cdist(points[rows], points[later])))
        first, second = np.nonzero((distance <= edges[-1] * (1 + SLACK)) & (later > rows[:, None]))
        distance, first, second = distance[first, second], rows[first], later[second]
        lag, gamma = times[second] - times[first], (values[second] - values[first]) ** 2 / 2
        in_time, in_space = (
            np.searchsorted(bounds, lag, "right") - 1,
            np.searchsorted(edges * (1 + SLACK), distance),
        )
        kept = (in_time >= 0) & (in_time < len(lags)) & ((in_space > 0) | (edges[0] == 0))
        cell = (in_time * len(edges) + in_space)[kept]
        for total, term in zip(sums, (np.ones(len(lag)), distance, lag, gamma, gamma**2), strict=True):
            total += np.bincount(cell, term[kept], len(total))
    pairs, distance, lag, gamma, square = sums[:, sums[0] > 0]
    if not pairs.size:
        raise ValueError("no pair of data lies within the distances and the lags in time: widen them")
    return {
        "distance": distance / pairs,
        "time_lag": lag / pairs,
        "gamma": gamma / pairs,
        "spread": np.sqrt(np.maximum(square - gamma**2 / pairs, 0) / np.maximum(pairs - 1, 1)),
        "pairs": pairs.astype(int),
        "_time_class": lags[np.flatnonzero(sums[0]) // len(edges)],
    }
