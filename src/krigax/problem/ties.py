"""Spreading tied values, such as the zeros of dry gauges, over the normal scores that they share."""

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtri

from krigax.base.arrays import namespace
from krigax.base.typing import Array
from krigax.models.transforms import NormalScore

# A tie is large if it has at least this many data, and over this share of them. A smaller one takes
# about 1 % from the variance of the scores at most.
_LEAST_COUNT, _LEAST_SHARE = 5, 0.1
# Shared scores may move the mean by this share of the mean distance from the median, which is 0 for rain.
_MOST_SHIFT = 0.1
_SCORES = ndtri((np.arange(401) + 0.5) / 401)[:, None]


def scores_of(
    transform: NormalScore, values: Float[Array, "n r"], coords: Float[Array, "n d"]
) -> Float[Array, "n r"]:
    """Return the normal scores of the data, and any number where a value is NaN.

    Equal values share a score, which leaves the scores with too little variance. In a field where that would
    move the back-transformed mean, each large tie is spread over its ranks instead.
    """
    xp = namespace(values, transform, coords)
    known = ~xp.isnan(values)
    filled, shares = xp.where(known, values, 1), known / xp.maximum(known.sum(axis=0), 1)[None]
    shared, spread = transform.of_data(filled), transform.of_data(filled, places_in_ties(values, coords))

    def far_forecast(scores: Float[Array, "n r"]) -> Float[Array, "q r"]:
        """Return evenly spaced quantiles of the values that a normal variable like these scores gives."""
        mean = (shares * scores).sum(axis=0)[None]
        return transform.inverse(mean + xp.sqrt((shares * (scores - mean) ** 2).sum(axis=0))[None] * _SCORES)

    whole = far_forecast(spread)
    shift = xp.abs((far_forecast(shared) - whole).mean(axis=0))
    deviation = xp.abs(whole - whole[len(whole) // 2][None]).mean(axis=0)
    return xp.where((shift > _MOST_SHIFT * deviation)[None], spread, shared)


def places_in_ties(values: Float[Array, "n r"], coords: Float[Array, "n d"]) -> Float[Array, "n r"]:
    """Return where each value stands among its equals, from 0 to 1: 0.5 unless the tie is a large one.

    The order within a tie is random, so that it invents no spatial pattern. It is drawn from the order of
    the positions, and so does not depend on that of the rows.
    """
    xp, count = namespace(values, coords), len(values)
    rows, lots = np.arange(count)[:, None], xp.asarray(np.random.default_rng(0).random(count))
    by_position = xp.argsort(xp.lexsort(coords.T[::-1]))[:, None]
    order = xp.lexsort((xp.broadcast_to(by_position, values.shape), values), axis=0)
    ordered = xp.take_along_axis(values, order, axis=0)
    first, last = _run_starts(ordered), count - 1 - _run_starts(ordered[::-1])[::-1]
    drawn = xp.argsort(xp.lexsort((lots[rows - first], first), axis=0), axis=0)
    size = last - first + 1
    is_large = (size >= _LEAST_COUNT) & (size > _LEAST_SHARE * (~xp.isnan(values)).sum(axis=0)[None])
    places = xp.where(is_large, (drawn - first) / xp.maximum(size - 1, 1), 0.5)
    return xp.take_along_axis(places, xp.argsort(order, axis=0), axis=0).astype(values.dtype)


def _run_starts(ordered: Float[Array, "n r"]) -> Int[Array, "n r"]:
    """Return the row on which each entry's run of equal values begins."""
    xp = namespace(ordered)
    changes = xp.concatenate([xp.zeros_like(ordered[:1], bool), ordered[1:] != ordered[:-1]])
    starts = changes * np.arange(len(ordered))[:, None]
    return np.maximum.accumulate(starts) if xp is np else jax.lax.cummax(starts, axis=0)
