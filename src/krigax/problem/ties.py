"""Spreading tied values, such as the zeros of dry gauges, over the normal scores that they share."""

import jax
import numpy as np
from jaxtyping import Float, Int

from krigax.base.arrays import namespace
from krigax.base.typing import Array

# A tie is spread if it has at least this many data, and over this share of them. A smaller one takes
# about 1 % from the variance of the scores at most.
_LEAST_COUNT, _LEAST_SHARE = 5, 0.1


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
