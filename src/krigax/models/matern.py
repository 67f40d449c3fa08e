"""The Matérn structure, for any smoothness."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float

from krigax.base.arrays import certainly, parameter
from krigax.base.typing import Array, ArrayLike, Scalar, ScalarLike
from krigax.geometry.anisotropy import Anisotropy
from krigax.models.model import Rules, Structure, lengths

_CLOSED_FORMS = {0.5: (1,), 1.5: (1, 1), 2.5: (1 / 3, 1, 1)}
_MIXTURE_NODES = 128


class Matern(Structure):
    """sill 2^(1-ν) / Γ(ν) u^ν K_ν(u), with u = h / scale and ν the smoothness.

    A smoothness of 0.5, 1.5 or 2.5, given as a plain number, uses the much faster closed form and is a
    constant of the model. Any other value, or an array, is a parameter that can be differentiated.
    Like every range or scale, `scale` may be a list with one for each axis.
    """

    sill: Float[Array, ""]
    scale: Float[Array, ""]
    anisotropy: Anisotropy | None
    _free_smoothness: Float[Array, ""] | None
    _closed_smoothness: float | None = eqx.field(static=True)
    _smooth: ClassVar[bool] = True

    def __init__(
        self,
        sill: ScalarLike,
        scale: ScalarLike | ArrayLike,
        smoothness: ScalarLike = 1.5,
        anisotropy: Anisotropy | None = None,
    ) -> None:
        self.sill = parameter("sill", sill)
        self.scale = lengths("scale", scale)  # type: ignore[assignment]
        closed = float(smoothness) if isinstance(smoothness, float) and smoothness in _CLOSED_FORMS else None
        self._closed_smoothness = closed
        self._free_smoothness = None if closed else parameter("smoothness", smoothness)
        self.anisotropy = anisotropy

    @property
    def smoothness(self) -> Scalar:
        return (self._closed_smoothness or 0.0) if self._free_smoothness is None else self._free_smoothness

    @property
    def parameters(self) -> dict[str, Scalar]:
        return super().parameters | {"smoothness": self.smoothness}

    def _is_smooth(self, variable: int) -> bool:
        return certainly(self.smoothness > 1)

    def _profile(self, r: Array) -> Array:
        u = r * (1 / self.scale)
        if self._closed_smoothness is None:
            return self.sill * _gaussian_mixture(u * u, self.smoothness)
        polynomial: Scalar = 0
        for coefficient in _CLOSED_FORMS[self._closed_smoothness]:
            polynomial = polynomial * u + coefficient
        return self.sill * polynomial * jnp.exp(-u)

    def _rules(self, ndim: int | None) -> Rules:
        return {
            "the sill must not be negative": self.sill >= 0,
            "the scale must be positive": self.scale > 0,
            "the smoothness must be positive": self.smoothness > 0,
        }


def _gaussian_mixture(squared: Array, smoothness: Scalar) -> Array:
    """Return the mean of exp(-u² / 4t) over t ~ Gamma(ν), by the trapezoid rule in log t.

    JAX has no Bessel K. This form is differentiable in ν and, as a positive mixture of Gaussians, stays
    positive definite whatever the quadrature error.
    """
    root = jnp.sqrt(smoothness)
    low = jnp.maximum(-34, jnp.log(smoothness) - 36 / smoothness - 9 / root)
    high = jnp.log(smoothness + 9 * root + 30)
    nodes = jnp.linspace(low, high, _MIXTURE_NODES).astype(squared.dtype)
    step = (high - low) / (_MIXTURE_NODES - 1)
    weights = step * jnp.exp(smoothness * nodes - jnp.exp(nodes) - jax.lax.lgamma(smoothness))

    @jax.checkpoint
    def add(total: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
        return total + term[0] * jnp.exp(squared * term[1]), None

    terms = weights.astype(squared.dtype), -jnp.exp(-nodes) / 4
    mixture = jax.lax.scan(add, jnp.zeros_like(squared), terms)[0]
    # The mass below the first node belongs to Gaussians too narrow to see at any lag but 0.
    return mixture + jnp.where(squared == 0, 1 - terms[0].sum(), 0)
