"""Expectation propagation within one system, by which the default takes a non-detect as a bound."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from krigax.base.typing import Array
from krigax.engine.automatic.system import with_noise
from krigax.engine.censoring import pseudo_data
from krigax.engine.solvers.solver import Solver
from krigax.engine.system import System

_ROUNDS, _DAMPING = 24, 0.5
# In variances of the model. With bounds alone in a neighbourhood, its mean would otherwise run away.
_MOST_NOISE = 30


class StandIns(NamedTuple):
    """The Gaussian data that stand in for bounds. An ordinary datum stands for itself, with no noise."""

    value: Float[Array, "m batch"]
    noise: Float[Array, "m batch"]
    # The prediction of each datum from all the others.
    mean: Float[Array, "m batch"]
    variance: Float[Array, "m batch"]

    def log_correction(self, limit: Float[Array, "m batch"], side: Float[Array, "m batch"]) -> Array:
        """Return what turns the log-likelihood of the stand-ins into that of the bounds."""
        spread = self.variance + self.noise
        density = -((self.value - self.mean) ** 2 / spread + jnp.log(2 * jnp.pi * spread)) / 2
        chance = pseudo_data(self.mean, self.variance, limit, side).log_probability
        return jnp.where(side != 0, chance - density, 0).sum()


def stand_ins(
    solver: Solver, system: System, values: Float[Array, "m batch"], side: Float[Array, "m batch"]
) -> StandIns:
    """Return the stand-ins for the values whose `side` is -1, for at most, or +1, for at least."""
    bounded, scale = side != 0, system.diagonal
    unconstrained = jnp.zeros_like(system.drift.transform[:, :1])

    def predicted(precision: Array, shift: Array) -> StandIns:
        value, noise = jnp.where(bounded, shift / precision, values), bounded / precision
        solution = with_noise(system, noise).solve(solver, value[:, None], unconstrained)
        held_out, dispensable = solution.factored.precision()
        spread = jnp.where(dispensable, 1 / jnp.where(dispensable, held_out, 1), scale + noise)
        variance = jnp.maximum(spread - noise, jnp.finfo(scale.dtype).eps * spread)
        return StandIns(value, noise, value - solution.weights[:, 0] * spread, variance)

    def update(state: tuple[Array, Array, StandIns], _: None) -> tuple[tuple[Array, Array, StandIns], None]:
        precision, shift, _unused = state
        found = predicted(precision, shift)
        matched = pseudo_data(found.mean, found.variance, values, side)
        wanted = 1 / jnp.where(bounded, jnp.minimum(matched.noise, _MOST_NOISE * scale), scale)
        precision += _DAMPING * (wanted - precision)
        return (precision, shift + _DAMPING * (wanted * matched.value - shift), found), None

    start = 1 / scale, (values + side * jnp.sqrt(scale) / 2) / scale, StandIns(*[jnp.zeros_like(scale)] * 4)
    return lax.scan(update, start, length=_ROUNDS)[0][2]
