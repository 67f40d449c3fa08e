"""Monotone maps from a quantity to the scale that it is kriged on.

Parameters broadcast against the values, so that each field has its own.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special as jax_special
from jaxtyping import Float
from scipy import special

from krigax.base.arrays import namespace
from krigax.base.typing import Array, Scalar

TransformName: TypeAlias = Literal["log", "sqrt", "boxcox", "normal_score"]

# With a negative exponent, a Box-Cox forecast would have no mean.
_EXPONENTS = np.linspace(0, 2, 41)
_FARTHEST_SCORE = 40.0


class Transform(eqx.Module):
    """A monotone map from values to the latent scale on which they are kriged."""

    def forward(self, values: Float[Array, "..."], upper: bool = True) -> Float[Array, "..."]:
        """The latent value.

        If `inverse` maps several to this value: the greatest if `upper`, else the least.
        """
        raise NotImplementedError

    def inverse(self, latent: Float[Array, "..."]) -> Float[Array, "..."]:
        raise NotImplementedError

    def of_data(self, values: Float[Array, "..."]) -> Float[Array, "..."]:
        """The latent values that the data are given for kriging."""
        return self.forward(values)

    def arranged(self, arrange: Callable[[Array, int], Array]) -> "Transform":
        """The transform with each parameter replaced by `arrange(parameter, table_axes)`.

        `table_axes` counts the parameter's last axes that hold a table, and do not broadcast against the
        values.
        """
        return self


class Logarithm(Transform):
    def forward(self, values: Float[Array, "..."], upper: bool = True) -> Float[Array, "..."]:
        xp = namespace(values)
        return xp.where(values <= 0, -np.inf, xp.log(xp.where(values <= 0, 1, values)))

    def inverse(self, latent: Float[Array, "..."]) -> Float[Array, "..."]:
        return namespace(latent).exp(latent)


class SquareRoot(Transform):
    def forward(self, values: Float[Array, "..."], upper: bool = True) -> Float[Array, "..."]:
        xp = namespace(values)
        root = xp.sqrt(xp.where(values <= 0, 1, values))
        return xp.where(values <= 0, xp.where((values == 0) & upper, 0, -np.inf), root).astype(root.dtype)

    def inverse(self, latent: Float[Array, "..."]) -> Float[Array, "..."]:
        return namespace(latent).maximum(latent, 0) ** 2


class BoxCox(Transform):
    """(x^exponent - 1) / exponent, and the logarithm where the exponent is 0."""

    exponent: Float[Array, "..."]

    @classmethod
    def fitted(cls, values: Float[Array, "n r"], weights: Float[Array, "n r"]) -> "BoxCox":
        """The exponents under which the weighted values are likeliest to be normal."""
        xp = namespace(values, weights)
        shares = weights / weights.sum(axis=0)[None]
        logarithms = xp.log(xp.where(weights > 0, values, 1))
        # Relative to their geometric mean, the Jacobian is the same for every exponent.
        relative = xp.exp(xp.where(weights > 0, logarithms - (shares * logarithms).sum(axis=0)[None], 0))

        def variance(exponent: float) -> Float[Array, " r"]:
            latent = cls(np.array(exponent)).forward(relative)
            return (shares * (latent - (shares * latent).sum(axis=0)[None]) ** 2).sum(axis=0)

        best = xp.argmin(xp.stack([variance(exponent) for exponent in _EXPONENTS]), axis=0)
        return cls(xp.asarray(_EXPONENTS, values.dtype)[best][None])

    def forward(self, values: Float[Array, "..."], upper: bool = True) -> Float[Array, "..."]:
        xp, power = namespace(values, self), self.exponent
        divisor = xp.where(power > 0, power, 1)
        logarithm = xp.log(xp.where(values <= 0, 1, values))
        latent = xp.where(power > 0, xp.expm1(power * logarithm) / divisor, logarithm)
        return xp.where(
            values <= 0, xp.where((values == 0) & upper & (power > 0), -1 / divisor, -np.inf), latent
        )

    def inverse(self, latent: Float[Array, "..."]) -> Float[Array, "..."]:
        xp, power = namespace(latent, self), self.exponent
        at_zero = power * latent <= -1
        logarithm = xp.log1p(xp.where(at_zero, 0, power * latent)) / xp.where(power > 0, power, 1)
        return xp.where(at_zero, 0, xp.exp(xp.where(power > 0, logarithm, latent)))

    def arranged(self, arrange: Callable[[Array, int], Array]) -> "BoxCox":
        return BoxCox(arrange(self.exponent, 0))


class NormalScore(Transform):
    """The normal-score transform, as a table that is interpolated linearly between the data.

    Beyond the data it continues with the slope of their outermost unit of score.
    """

    values: Float[Array, "... knots"]
    scores: Float[Array, "... knots"]

    @classmethod
    def fitted(cls, values: Float[Array, "n r"], weights: Float[Array, "n r"]) -> "NormalScore":
        """The table of each column, from the weighted ranks. Values of weight 0 are left out."""
        xp = namespace(values, weights)
        order = xp.lexsort((weights, xp.where(weights > 0, values, np.inf)), axis=0)
        values, weights = (xp.take_along_axis(part, order, axis=0).T for part in (values, weights))
        used, total = weights > 0, weights.sum(axis=1, keepdims=True)
        below = xp.where(used, (xp.cumsum(weights, axis=1) - weights / 2) / total, 0.5)
        scores = (special if xp is np else jax_special).ndtri(below)
        last = used.sum(axis=1, keepdims=True) - 1
        ends = [xp.take_along_axis(part, last, axis=1) for part in (values, scores)]
        values, scores = xp.where(used, values, ends[0]), xp.where(used, scores, ends[1])

        def tail(end: slice, side: int) -> Float[Array, "r 1"]:
            inner = _interpolated(scores[:, end] - side, scores[:, None], values[:, None])
            return values[:, end] + (values[:, end] - inner) * (_FARTHEST_SCORE - side * scores[:, end])

        far = xp.full_like(total, _FARTHEST_SCORE)
        return cls(
            xp.concatenate([tail(slice(1), -1), values, tail(slice(-1, None), 1)], axis=1)[None],
            xp.concatenate([-far, scores, far], axis=1)[None],
        )

    def forward(self, values: Float[Array, "..."], upper: bool = True) -> Float[Array, "..."]:
        if upper:
            return _interpolated(values, self.values, self.scores)
        return -_interpolated(-values, -self.values[..., ::-1], -self.scores[..., ::-1])

    def inverse(self, latent: Float[Array, "..."]) -> Float[Array, "..."]:
        return _interpolated(latent, self.scores, self.values)

    def of_data(self, values: Float[Array, "..."], place: Scalar = 0.5) -> Float[Array, "..."]:
        """The scores of the data. Each has a `place` among the ranks of its equals, from 0 to 1."""
        xp, scores = namespace(values, self), self.scores
        statistics = special if xp is np else jax_special
        inner = NormalScore(self.values[..., 1:-1], statistics.ndtr(scores[..., 1:-1]))
        first = inner.values[..., 0] == values
        last = inner.values[..., -1] == values
        low = xp.where(first, inner.scores[..., 0], inner.forward(values, False))
        high = xp.where(last, inner.scores[..., -1], inner.forward(values))
        return statistics.ndtri(low * (1 - place) + high * place)

    def arranged(self, arrange: Callable[[Array, int], Array]) -> "NormalScore":
        return NormalScore(arrange(self.values, 1), arrange(self.scores, 1))


def _interpolated(
    x: Float[Array, "..."], knots: Float[Array, "... knots"], heights: Float[Array, "... knots"]
) -> Float[Array, "..."]:
    """`interp`, with tables whose leading axes broadcast against `x`."""
    xp, lead = namespace(x, knots, heights), knots.shape[:-1]
    x = xp.asarray(x)
    shape = xp.broadcast_shapes(x.shape, lead)
    x, lead = xp.broadcast_to(x, shape), (1,) * (len(shape) - len(lead)) + lead
    knots, heights = knots.reshape(*lead, -1), heights.reshape(*lead, -1)
    if xp is not np:
        interpolate, sharding = jnp.vectorize(jnp.interp, signature="(),(n),(n)->()"), jax.typeof(x).sharding
        if any(sharding.spec):  # JAX's `interp` does not take an array that is split over explicit axes
            interpolate = jax.sharding.auto_axes(interpolate, out_sharding=sharding)
        return interpolate(x, knots, heights)
    found = np.empty(shape, np.result_type(x.dtype, heights.dtype))
    for table in np.ndindex(lead):
        selection = tuple(
            position if size > 1 else slice(None) for position, size in zip(table, lead, strict=True)
        )
        found[selection] = np.interp(x[selection], knots[table], heights[table])
    return found


def fitted_transform(
    name: TransformName, values: Float[Array, "n r"], weights: Float[Array, " n"] | Float[Array, "n r"] | None
) -> Transform:
    """The transform fitted to each column, ignoring NaN. A column with no values gets an arbitrary one."""
    if name in ("log", "sqrt"):
        return Logarithm() if name == "log" else SquareRoot()
    xp = namespace(values, weights)
    weights = xp.where(xp.isnan(values), 0, 1.0 if weights is None else weights.reshape(len(values), -1))
    empty = (weights <= 0).all(axis=0)[None]
    values, weights = xp.where(empty | xp.isnan(values), 1, values), xp.where(empty, 1, weights)
    return (BoxCox if name == "boxcox" else NormalScore).fitted(values, weights.astype(values.dtype))
