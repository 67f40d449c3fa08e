"""Measured values and bounds, such as non-detects, that share a site."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import namespace
from krigax.base.typing import Array


def settled(
    values: Float[Array, "n r"], side: Float[Array, "n r"], site: Int[Array, " n"], usable: Bool[Array, " n"]
) -> tuple[Float[Array, "n r"], Float[Array, "n r"]]:
    """Return the values and sides with the rows of each site in agreement, so that their mean can be taken.

    A side is -1 for at most, +1 for at least, and 0 for a measured value.

    A measured value outranks bounds, and the tightest bound outranks the others. A site that is bounded from
    both sides counts as measured, midway between the two.
    """
    xp = namespace(values, side, site, usable)
    held = usable[:, None] & ~xp.isnan(values)

    def least(entries: Array, among: Array) -> Array:
        """Return, for each row, the least of its site's entries."""
        entries, start = xp.where(held & among, entries, np.inf), np.full(values.shape, np.inf)
        if xp is np:
            np.minimum.at(start, site, entries)
            return start[site]
        return jnp.asarray(start, entries.dtype).at[site].min(entries)[site]

    measured = least(xp.zeros_like(values), side == 0) == 0
    upper, lower = least(values, side < 0), -least(-values, side > 0)
    has_upper, has_lower = upper < np.inf, lower > -np.inf
    limit = (xp.where(has_upper, upper, 0) + xp.where(has_lower, lower, 0)) / xp.where(
        has_upper & has_lower, 2, 1
    )
    bound = xp.where(measured, np.nan, limit)
    return xp.where(held & (side != 0), bound, values), xp.where(measured, 0, 1.0 * has_lower - has_upper)
