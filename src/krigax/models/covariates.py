"""The default's covariance between the effects of covariates: shrunken slopes, and a smooth curve."""

from __future__ import annotations

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp

from krigax.base.arrays import added, safe_sqrt
from krigax.base.elementary import decay
from krigax.base.typing import Array, Scalar


class CovariateEffects(eqx.Module):
    """`linear` times the product of two sites' covariates, plus `curved` times a Matérn 3/2 of their lag.

    Each covariate counts by its `relevance`, which is 1 over its squared scale. The last relevance serves
    any further covariates.
    """

    linear: Scalar
    curved: Scalar
    relevance: tuple[Scalar, ...]

    def between(self, first: Features, second: Features) -> Array:
        """Return the covariance of the effects at two sets of sites, which broadcast together."""
        products = self._weighted([a * b for a, b in zip(first.followed, second.followed, strict=True)])
        squared = self._weighted([(a - b) ** 2 for a, b in zip(first.held, second.held, strict=True)])
        distance = safe_sqrt(squared)
        return self.linear * products + self.curved * (1 + distance) * decay(distance)

    def variance(self, at: Features) -> Array:
        """Return the variance of the effects, to which a slope that is not followed adds."""
        doubtful = self._weighted([part**2 for part in at.unfollowed])
        return self.between(at, at) + (self.linear + self.curved) * doubtful

    def _weighted(self, terms: Sequence[Array]) -> Array:
        last = len(self.relevance) - 1
        return added(self.relevance[min(number, last)] * term for number, term in enumerate(terms))


class Features(eqx.Module):
    """Covariates as the effects see them, with one array for each."""

    held: tuple[Array, ...]  # held to the range that the fit saw
    followed: tuple[Array, ...]  # those, plus a share of their excess over that range
    unfollowed: tuple[Array, ...]  # the rest of the excess

    @classmethod
    def within_range(cls, covariates: Sequence[Array]) -> Features:
        return cls(tuple(covariates), tuple(covariates), ())

    @classmethod
    def of(cls, covariates: Sequence[Array], least: Array, greatest: Array, straightness: Scalar) -> Features:
        """Return the features of covariates whose excess is followed by the share `straightness`."""
        held = [jnp.clip(part, least[number], greatest[number]) for number, part in enumerate(covariates)]
        excess = [part - within for part, within in zip(covariates, held, strict=True)]
        followed = [within + straightness * part for within, part in zip(held, excess, strict=True)]
        return cls(tuple(held), tuple(followed), tuple((1 - straightness) * part for part in excess))
