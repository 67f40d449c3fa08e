"""Values in units of the survey's spread about their local mean, and answers back in the user's units."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Float, Int

from krigax.base.typing import Array
from krigax.engine.observations import Neighborhoods, Sites
from krigax.engine.outcome import Outcome, coincident_row, is_fragile
from krigax.engine.setting import Setting


class Answer(NamedTuple):
    estimate: Float[Array, "t batch"]  # standardized like the variance
    variance: Float[Array, "t batch"]
    order: Int[Array, " batch"]
    structure: Float[Array, "batch names"]  # in the user's units


def spread_of(setting: Setting) -> Array:
    """Return the spread of the survey's values, or 1 if they are constant."""
    return jnp.where(setting.spread[0] > 0, setting.spread[0], 1)


def standardized(setting: Setting, data: Neighborhoods) -> Array:
    """Return the values (m, batch) about their local mean, in units of the survey's spread."""
    return (
        (data.residuals[..., 0] - local_level(setting, data) * data.sites.is_point)
        * data.valid
        / spread_of(setting)
    )


def local_level(setting: Setting, data: Neighborhoods) -> Array:
    """Return the local mean. Any constant would do, but one near the values keeps their differences exact."""
    is_point = (data.valid & data.sites.is_point).astype(data.residuals.dtype)
    mean = setting.solver.inner(is_point, data.residuals[..., 0]) / jnp.maximum(
        setting.solver.sum(is_point), 1
    )
    return lax.stop_gradient(mean)[None]


def outcome_of(
    setting: Setting, data: Neighborhoods, targets: Sites, answer: Answer, status: Array, pivot: Array
) -> Outcome:
    """Return a standardized answer in the user's units, as a predictor returns it."""
    estimate = answer.estimate * spread_of(setting) + local_level(setting, data)
    shape = *estimate.shape, 1
    return {
        "estimate": estimate[..., None],
        "variance": answer.variance[..., None] * setting.spread[0] ** 2,
        "status": jnp.broadcast_to(status, estimate.shape),
        "datum": coincident_row(setting, data, targets),
        "unstable": is_fragile(pivot)[None] & (abs(estimate) > 2 * setting.spread[0]),
        "order": jnp.broadcast_to(answer.order.astype(jnp.int8)[None, :, None], shape),
        "structure": jnp.broadcast_to(answer.structure[None, :, None], (*shape, answer.structure.shape[1])),
    }
