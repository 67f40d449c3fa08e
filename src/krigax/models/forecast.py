"""The predictive distribution at a target: a normal variable that is warped, transformed and clipped."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from scipy import special

from krigax.base.arrays import is_traced, namespace, without_gradient_where
from krigax.base.elementary import decay
from krigax.base.typing import Array, Scalar, Tree
from krigax.models.transforms import Logarithm, NormalScore, Transform
from krigax.models.warp import Warp

# Gauss-Legendre rules. A table of normal scores is only piecewise linear, so it needs more nodes.
_SMOOTH, _TABULATED = (np.polynomial.legendre.leggauss(count) for count in (32, 160))
# Moments are integrated over the normal scores from -_TAIL to _TAIL.
_TAIL = 7.0


def normal_share(score: Float[Array, "..."]) -> Float[Array, "..."]:
    """The standard normal distribution function."""
    if namespace(score) is np:
        return special.ndtr(score)
    return jax.lax.erfc(score * -(0.5**0.5)) / 2  # JAX's ndtr compiles the error function twice


def _density(score: Array) -> Array:
    exponent = score**2 / 2
    return (np.exp(-exponent) if namespace(score) is np else decay(exponent)) * (2 * np.pi) ** -0.5


def _at_each(function: Callable[[Array], Tree], scores: Float[Array, "k *shape"]) -> Tree:
    """Return an elementwise function of an even number of scores for each target.

    Under JAX the two halves take turns. XLA stores what enters and leaves a loop, whereas it would compile
    and compute a plain expression again for each of its uses.
    """
    if namespace(scores) is np:
        return function(scores)
    halves = jax.lax.map(function, scores.reshape(2, len(scores) // 2, *scores.shape[1:]))
    return jax.tree.map(lambda part: part.reshape(scores.shape), halves)


def _censored_moments(low: Array, high: Array, middle: Array, count: int) -> list[Array]:
    """The first `count` moments, about `middle`, of a standard normal variable clipped to [low, high].

    `middle` is the point of that interval nearest to 0. Integration by parts gives each moment from the two
    before it.
    """
    xp = namespace(low, high)
    # Use the smaller tail probability at each end, which stays accurate however far out the end lies.
    below, above = normal_share(xp.where(low > 0, -low, low)), normal_share(xp.where(high < 0, high, -high))
    within = xp.where(low > 0, below - above, xp.where(high < 0, above - below, 1 - below - above))
    at_low, at_high = _density(low), _density(high)
    before, moments = within, []
    for power in range(count):
        before, within = within, power * before - middle * within + at_low - at_high
        at_low, below = at_low * (low - middle), below * (low - middle)
        at_high, above = at_high * (high - middle), above * (high - middle)
        moments.append(within + below + above)
    return moments


class Forecast(eqx.Module):
    """The distribution of the true value at each target.

    The value is the inverse `transform` of origin + the inverse `warp` of t, clipped to the `limits`, where t
    is normal with this `mean` and standard `deviation`. Under a logarithm, the warp has another job: a
    positive t becomes ln(1 + c t) / c, where c is its curvature.
    """

    mean: Float[Array, "*shape"]
    deviation: Float[Array, "*shape"]
    origin: Scalar = 0.0
    warp: Warp | None = None
    limits: tuple[Scalar, Scalar] | None = None
    transform: Transform | None = None

    @property
    def is_normal(self) -> bool:
        return self.warp is None and self.limits is None and self.transform is None

    def of_field(self, field: int, fields: int) -> "Forecast":
        """The forecasts of one of the `fields`, flattened over the targets."""

        def parameter(array: Array, table_axes: int) -> Array:
            return array.reshape(fields, *array.shape[array.ndim - table_axes :])[field]

        transform = self.transform and self.transform.arranged(parameter)
        return replace(self._mapped(lambda part: part.reshape(-1, fields)[:, field]), transform=transform)

    def picked(self, index: Int[Array, "..."] | slice) -> "Forecast":
        """The forecasts at `index`, out of the flat forecasts of one field."""
        return self._mapped(lambda part: part[index])

    def lifted(self) -> "Forecast":
        """The forecast with a new first axis of length 1, which broadcasts against many scores a target."""
        return jax.tree.map(lambda part: part[None] if np.ndim(part) else part, self)

    @classmethod
    def with_constants(cls, mean: Array, deviation: Array, constants: Float[Array, "*shape 6"]) -> "Forecast":
        """The forecast with the origin, the warp's three numbers and both limits from a last axis."""
        origin, *warp, least, greatest = (constants[..., column] for column in range(6))
        return cls(mean, deviation, origin, Warp(*warp), (least, greatest))

    def at_score(self, score: Scalar) -> Float[Array, "..."]:
        """The quantile with this normal score."""
        if is_traced(score):  # a target with no answer must not spoil the derivatives of the others
            score = without_gradient_where(namespace(self).isnan(self.deviation), jnp.asarray(score))
        value, warp = self.mean + self.deviation * score, self.warp
        xp = namespace(value, self)
        if warp is not None and isinstance(self.transform, Logarithm):
            damped = xp.log1p(warp.curvature * xp.maximum(value, 0)) / warp.curvature
            value = xp.where(value > 0, damped, value)
        elif warp is not None:
            value = warp.inverse(value)
        value = self.origin + value if self.transform is None else self.transform.inverse(self.origin + value)
        return value if self.limits is None else xp.clip(value, *self.limits)

    def score_of(self, value: Scalar, tie: float = np.inf, upper: bool = True) -> Float[Array, "..."]:
        """The greatest normal score that gives `value`, ignoring the limits; if not `upper`, the least.

        Where the deviation is 0 the score is infinite, or `tie` if the value equals the mean.
        """
        xp, warp = namespace(value, self), self.warp
        given = xp.asarray(value)
        if self.transform is not None:
            given = xp.where(
                xp.isinf(given), given, self.transform.forward(xp.where(xp.isinf(given), 1, given), upper)
            )
        finite = xp.isfinite(given)
        offset = xp.where(finite, given, 1) - self.origin
        if warp is not None and isinstance(self.transform, Logarithm):
            undamped = xp.expm1(xp.clip(warp.curvature * offset, 0, 60)) / warp.curvature
            offset = xp.where(offset > 0, undamped, offset)
        elif warp is not None:
            offset = warp.forward(offset)
        error, certain = offset - self.mean, self.deviation == 0
        score = error / xp.where(certain, 1, self.deviation)
        score = xp.where(certain, xp.where(error == 0, tie, xp.where(error < 0, -np.inf, np.inf)), score)
        score = xp.where(finite, score, xp.where(given > 0, np.inf, -np.inf))
        return xp.where(xp.isnan(error) | xp.isnan(given), np.nan, score).astype(self.mean.dtype)

    def zscore(self, observed: Float[Array, "..."]) -> Float[Array, "..."]:
        """The normal score of each observed value.

        A value on a limit, or tied with other data, corresponds to an interval of scores, and gets the one
        nearest to 0.
        """
        xp = namespace(observed, self)
        high = self.score_of(observed, tie=0)
        low = high if self.transform is None else self.score_of(observed, 0, upper=False)
        if self.limits is not None:
            low = xp.where(observed == self.limits[0], -np.inf, low)
            high = xp.where(observed == self.limits[1], np.inf, high)
        return high if low is high else xp.where(low > 0, low, xp.minimum(high, 0))

    def exceedance(self, level: Scalar) -> Float[Array, "..."]:
        """The probability that the value exceeds `level`."""
        xp = namespace(level, self)
        probability = normal_share(-self.score_of(level))
        if self.limits is None:
            return probability
        within = xp.where(level < self.limits[0], 1, xp.where(level >= self.limits[1], 0, probability))
        return xp.where(xp.isnan(self.mean), np.nan, within)

    def moments(self) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
        """The mean and variance, including the probability that is clipped onto the limits."""
        xp = namespace(self)
        least, greatest = self.limits or (-np.inf, np.inf)
        ends = self.score_of(least, -np.inf), self.score_of(greatest, np.inf, upper=False)
        low, high = (xp.clip(end, -_TAIL, _TAIL) for end in ends)
        # The mean is a shift from the median, so that a forecast with no variance keeps its exact value.
        if self.transform is not None:
            shift, variance = self._by_quadrature(low, high)
        else:
            shift, variance = (self._in_closed_form if self.warp is None else self._in_pieces)(low, high)
        return xp.clip(self.at_score(0.0) + shift, least, greatest), variance

    def _in_closed_form(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The mean's shift from the median, and the variance, for a normal forecast within limits."""
        xp = namespace(self)
        first, second = _censored_moments(low, high, xp.where(low > 0, low, xp.where(high < 0, high, 0)), 2)
        shift, square = self.deviation * first, self.deviation**2 * second
        return shift, xp.where(square < shift**2, 0, square - shift**2)

    def _in_pieces(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The mean's shift from the median, and the variance, for a warped forecast between two scores.

        The warp's curved part is integrated by quadrature, and its two straight ends in closed form.
        """
        assert self.warp is not None
        xp, warp = namespace(self), self.warp
        level, rate = warp.curvature * self.mean, warp.curvature * self.deviation
        bends = [(end - level) / xp.where(rate == 0, 1, rate) for end in warp.curved_part]
        inner = [xp.where(rate == 0, low, pick(*bends)) for pick in (xp.minimum, xp.maximum)]

        def normal_at(scores: Array) -> tuple[Array, Array, Array]:
            scores = xp.clip(scores, low[None], high[None])
            return scores, _density(scores), normal_share(xp.where(scores > 0, -scores, scores))

        joints, density, tails = _at_each(normal_at, xp.stack([low, *inner, high]))
        below, above = xp.where(joints > 0, 1 - tails, tails), xp.where(joints > 0, tails, 1 - tails)
        nodes, weights = (part.astype(low.dtype) for part in _SMOOTH)
        half, lifted = (joints[2] - joints[1]) / 2, self.lifted()
        scores = joints[1:2] + half[None] * (1 + nodes.reshape(-1, *[1] * low.ndim))
        values = _at_each(lifted.at_score, xp.concatenate([joints, 0 * joints[:2], scores]))
        offsets, on_curve = values[:4] - values[4:5], values[6:] - values[4:5]
        # The sums are products, which XLA vectorises.
        shift, square = (
            half * xp.tensordot(weights, _density(scores) * on_curve**power, 1) for power in (1, 2)
        )
        for end, mass in ((0, below[0]), (3, above[3])):
            shift, square = shift + mass * offsets[end], square + mass * offsets[end] ** 2
        for start, end in ((0, 1), (2, 3)):
            # Along a straight piece, the offset is base + slope times the score.
            length, mass = joints[end] - joints[start], below[end] - below[start]
            slope = xp.where(length > 1e-3, (offsets[end] - offsets[start]) / xp.maximum(length, 1e-3), 0)
            base = (offsets[start] + offsets[end] - slope * (joints[start] + joints[end])) / 2
            mean = density[start] - density[end]
            spread = mass + joints[start] * density[start] - joints[end] * density[end]
            shift += base * mass + slope * mean
            square += base * (base * mass + 2 * slope * mean) + slope**2 * spread
        return shift, xp.where(square < shift**2, 0, square - shift**2)

    def _by_quadrature(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The mean's shift from the median, and the variance, by quadrature between the scores."""
        xp, dtype = namespace(self), self.mean.dtype
        rule = _TABULATED if isinstance(self.transform, NormalScore) else _SMOOTH
        nodes, weights = (part.astype(dtype).reshape(-1, *[1] * low.ndim) for part in rule)
        half = (xp.maximum(high - low, 0) / 2)[None]
        scores = low[None] + half * (1 + nodes)
        inner = half * weights * _density(scores)
        scores = xp.concatenate([scores, low[None], high[None]])
        masses = xp.concatenate([inner, normal_share(low)[None], normal_share(-high)[None]])
        offsets = self.lifted().at_score(scores) - self.at_score(0.0)[None]
        shift = (masses * offsets).sum(axis=0) / masses.sum(axis=0)
        return shift, (masses * (offsets - shift[None]) ** 2).sum(axis=0) / masses.sum(axis=0)

    def _mapped(self, function: Callable[[Array], Array]) -> "Forecast":
        """The forecast with `function` applied to each array that has an entry for each target."""
        bare = replace(self, transform=None)
        mapped = jax.tree.map(lambda part: function(part) if np.ndim(part) else part, bare)
        return replace(mapped, transform=self.transform)
