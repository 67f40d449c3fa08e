"""The distribution of the truth at a target: a normal variable, warped, and held within limits."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special as jax_special
from scipy import special

from krigax.base.arrays import Array, is_traced, namespace

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
# The normal scores that the quadrature spans.
_TAIL = 7.0


def warp(offset: Array, curvature: Array) -> Array:
    """3 (∛(1 + c x) - 1) / c, in a form that holds at c = 0, where it changes nothing."""
    root = namespace(offset, curvature).cbrt(1 + curvature * offset)
    return 3 * offset / (1 + root + root * root)


def unwarp(latent: Array, curvature: Array) -> Array:
    bent = curvature * latent
    return latent * (1 + bent / 3 + bent * bent / 27)


def unwarp_slope(latent: Array, curvature: Array) -> Array:
    return (1 + curvature * latent / 3) ** 2


def normal_share(score: Array) -> Array:
    return (jax_special if is_traced(score) else special).ndtr(score)


class Forecast(eqx.Module):
    """The truth is origin + unwarp(t), for a normal t. What falls past a limit lies on it.

    If `logarithmic`, it is exp(origin + t), and above the origin t is bent to ln(1 + c t) / c. With no
    `curvature` there is neither warp nor bend. All the arrays have one shape.
    """

    mean: Array
    deviation: Array
    origin: Array
    curvature: Array
    least: Array
    greatest: Array
    logarithmic: bool = eqx.field(static=True, default=False)

    @classmethod
    def normal(cls, mean: Array, deviation: Array, logarithmic: bool = False) -> "Forecast":
        return cls(mean, deviation, 0.0, None, None, None, logarithmic)

    @property
    def is_normal(self) -> bool:
        return self.curvature is None and self.least is None and not self.logarithmic

    def picked(self, index: Array) -> "Forecast":
        """The forecasts at these positions of the flattened arrays."""
        return jax.tree.map(lambda part: part.reshape(-1)[index] if np.ndim(part) else part, self)

    def packed(self) -> Array:
        """Side by side on a last axis, as an outcome holds it."""
        parts = self.mean, self.deviation, self.origin, self.curvature, self.least, self.greatest
        return jnp.stack(jnp.broadcast_arrays(*parts), axis=-1)

    @classmethod
    def unpacked(cls, array: Array, logarithmic: bool) -> "Forecast":
        mean, deviation, origin, curvature, least, greatest = (array[..., column] for column in range(6))
        return cls(mean, deviation, origin, curvature, least, greatest, logarithmic)

    def at_score(self, score: Array) -> Array:
        """The quantile with this normal score."""
        latent, curvature = self.mean + self.deviation * score, self.curvature
        xp = namespace(latent, self)
        if not self.logarithmic:
            value = self.origin + (latent if curvature is None else unwarp(latent, curvature))
        elif curvature is None:
            value = xp.exp(self.origin + latent)
        else:
            bent = xp.log1p(curvature * xp.maximum(latent, 0)) / curvature
            value = xp.exp(self.origin + xp.where(latent > 0, bent, latent))
        return value if self.least is None else xp.clip(value, self.least, self.greatest)

    def score_of(self, value: Array, tie: float = np.inf) -> Array:
        """The normal score of a value, limits aside. With no doubt it is infinite, or `tie` on the mean."""
        xp, curvature = namespace(value, self), self.curvature
        finite = xp.isfinite(value) & ((value > 0) | (not self.logarithmic))
        offset = xp.where(finite, value, 1)
        offset = (xp.log(offset) if self.logarithmic else offset) - self.origin
        if curvature is not None and self.logarithmic:
            offset = xp.where(offset > 0, xp.expm1(xp.clip(curvature * offset, 0, 60)) / curvature, offset)
        elif curvature is not None:
            offset = warp(offset, curvature)
        miss, certain = offset - self.mean, self.deviation == 0
        score = miss / xp.where(certain, 1, self.deviation)
        score = xp.where(certain, xp.where(miss == 0, tie, xp.where(miss < 0, -np.inf, np.inf)), score)
        score = xp.where(finite, score, xp.where(value > 0, np.inf, -np.inf))
        return xp.where(xp.isnan(miss) | xp.isnan(value), np.nan, score).astype(miss.dtype)

    def zscore(self, observed: Array) -> Array:
        """A datum on a limit may stand for anything past it, and takes the most likely of those scores."""
        xp, score = namespace(observed, self), self.score_of(observed, tie=0)
        if self.least is None:
            return score
        score = xp.where(observed == self.least, xp.minimum(score, 0), score)
        return xp.where(observed == self.greatest, xp.maximum(score, 0), score)

    def exceedance(self, level: Array) -> Array:
        xp, share = namespace(level, self), normal_share(-self.score_of(level))
        if self.least is None:
            return share
        return xp.where(level < self.least, 1, xp.where(level >= self.greatest, 0, share))

    def moments(self) -> tuple[Array, Array]:
        """The mean and variance: by quadrature between the limits, and the shares that lie on them."""
        xp, dtype = namespace(self), self.mean.dtype
        ends = (self.least, -np.inf), (self.greatest, np.inf)
        low, high = (xp.clip(self.score_of(end, tie), -_TAIL, _TAIL) for end, tie in ends)
        nodes, weights = (part.astype(dtype).reshape(-1, *[1] * low.ndim) for part in (_NODES, _WEIGHTS))
        half = ((high - low) / 2)[None]
        scores = low[None] + half * (1 + nodes)
        inner = half * weights * xp.exp(-(scores**2) / 2) * (2 * np.pi) ** -0.5
        scores = xp.concatenate([scores, low[None], high[None]])
        shares = xp.concatenate([inner, normal_share(low)[None], normal_share(-high)[None]])
        lifted = jax.tree.map(lambda part: xp.broadcast_to(part, low.shape)[None], self)
        # Measured from the median, a forecast with no doubt keeps its value to the last bit.
        median = self.at_score(0.0)
        offsets = lifted.at_score(scores) - median[None]
        shift = (shares * offsets).sum(axis=0) / shares.sum(axis=0)
        mean = xp.clip(median + shift, self.least, self.greatest)
        return mean, (shares * (offsets - shift[None]) ** 2).sum(axis=0) / shares.sum(axis=0)
