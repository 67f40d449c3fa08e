"""The kriging system of the automatic model, which its fit and its predictor share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Float

from krigax.base.typing import Array, Scalar
from krigax.engine.assembly import Kernel, between
from krigax.engine.drift import Drift, has_slopes
from krigax.engine.observations import Neighborhoods
from krigax.engine.setting import Setting
from krigax.engine.system import System, build_system
from krigax.models.automatic import MetricSum

# Added to the diagonal in proportion, so that the smoothest model with no nugget can still be factored.
JITTER = {"float64": 1e-8, "float32": 1e-4}


def along_chords(setting: Setting) -> Setting:
    """On a sphere, the automatic model measures distances along chords."""
    return replace(setting, sphere_lag="chord") if setting.geographic else setting


def kernel_of(covariance: MetricSum, setting: Setting, drift: Drift) -> Kernel:
    """The covariance, without the terms that need slopes where a neighbourhood cannot carry any."""
    sloped = has_slopes(setting, drift)[None, None] if covariance._orders[0] > 0 else True
    return lambda lag, first, second, nugget: covariance.at(lag, sloped)


def automatic_system(
    covariance: MetricSum,
    nugget: Scalar,
    setting: Setting,
    data: Neighborhoods,
    drift: Drift,
    jitter: Scalar = 0,
) -> System:
    """The nugget enters as measurement error does, so that data at one site do not share it."""
    error = nugget * (data.valid & data.sites.is_point)
    error = error if data.sites.noise is None else error + data.sites.noise
    noisy = replace(data, sites=replace(data.sites, noise=error))
    kernel, floor = kernel_of(covariance, setting, drift), JITTER[data.residuals.dtype.name]
    return build_system(kernel, covariance._orders, along_chords(setting), noisy, drift, jitter + floor)


def matrix_partials(
    build: Callable[[list[Array]], tuple[MetricSum, Array]],
    numbers: Float[Array, " count"],
    setting: Setting,
    data: Neighborhoods,
    drift: Drift,
) -> list[Float[Array, "m m"]]:
    """The derivative of one system's matrix by each of the `numbers` that `build` its covariance and nugget.

    It holds on the contrasts. Each entry is given numbers of its own, so one backward pass finds them all,
    and XLA stores none of them. In forward mode this takes ten times as long.
    """
    size, columns = len(data.rows), jax.tree.map(jnp.transpose, data.sites)
    eye = jnp.eye(size, dtype=numbers.dtype)

    def matrix(entrywise: list[Array]) -> Array:
        covariance, nugget = build(entrywise)
        shared = between(kernel_of(covariance, setting, drift), along_chords(setting), data.sites, columns)[
            :, 0
        ]
        return shared * (1 + JITTER[eye.dtype.name] * eye) + nugget[:, 0] * eye * data.sites.is_point

    backward = jax.vjp(matrix, [jnp.full((size, 1, size), number) for number in numbers])[1]
    return [entries[:, 0] for entries in backward((data.valid & data.valid.T).astype(eye.dtype))[0]]
