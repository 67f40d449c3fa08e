"""The kriging system of the automatic model, which its fit and its predictor share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from krigax.base.typing import Array, Scalar
from krigax.engine.assembly import Kernel, between
from krigax.engine.drift import Drift, has_slopes
from krigax.engine.kernel import ModulatedSum, fault_term
from krigax.engine.observations import Neighborhoods, Sites
from krigax.engine.setting import Setting
from krigax.engine.solvers.solver import identity
from krigax.engine.system import System, build_system
from krigax.geometry.anisotropy import squared_length
from krigax.models.automatic import MetricSum
from krigax.models.covariates import CovariateEffects, Features
from krigax.models.fault import Fault

# Added to the diagonal in proportion, so that the smoothest model with no nugget can still be factored.
JITTER = {"float64": 1e-8, "float32": 1e-4}
# A datum with this many others close by is half in a cluster.
_CLUSTER_COUNT = 6


class Covariances(NamedTuple):
    """All that the automatic model says of the covariance of two observations."""

    spatial: MetricSum
    nugget: Scalar
    cluster_nugget: Scalar
    effects: CovariateEffects | None
    faults: tuple[Fault, ...]


class Layout(NamedTuple):
    """What the system needs to know of a neighbourhood, apart from the model's variances."""

    drift: Drift
    clustering: Float[Array, "m batch"]  # from 0 for a lone datum to 1 within a dense cluster
    features: Features | None


def along_chords(setting: Setting) -> Setting:
    """Return the setting with distances on a sphere measured along chords, as this model has them."""
    return replace(setting, sphere_lag="chord") if setting.geographic else setting


def kernel_of(model: Covariances, setting: Setting, drift: Drift) -> Kernel:
    """Return the covariance, without the terms that need slopes where a neighbourhood cannot carry any."""
    sloped = has_slopes(setting, drift)[None, None] if model.spatial._orders[0] > 0 else True
    terms = [fault_term(fault) for fault in model.faults]
    return ModulatedSum(lambda lag, first, second, nugget: model.spatial.at(lag, sloped), terms)


def clustering_of(setting: Setting, data: Neighborhoods, radius: Scalar) -> Float[Array, "m batch"]:
    """Return how far each datum belongs to a cluster, by a smooth count of the others within `radius`."""
    places, limit = Sites(data.sites.position), jnp.maximum(radius, setting.resolution) ** 2
    limit = jnp.where(limit > 0, limit, 1)
    closeness = between(
        lambda lag, *_: jnp.maximum(1 - squared_length(lag) / limit, 0) ** 2,
        along_chords(setting),
        places,
        places,
    )
    counted = (data.valid & data.sites.is_point).astype(closeness.dtype)
    others = counted * (setting.solver.weighted_sums([counted], closeness)[0] - 1)
    return others**2 / (others**2 + _CLUSTER_COUNT**2)


def automatic_system(
    model: Covariances, setting: Setting, data: Neighborhoods, layout: Layout, jitter: Scalar = 0
) -> System:
    """Return the system. The nugget enters as measurement error does, so data at one site do not share it."""
    error = (model.nugget + model.cluster_nugget * layout.clustering) * (data.valid & data.sites.is_point)
    error = error if data.sites.noise is None else error + data.sites.noise
    noisy = replace(data, sites=replace(data.sites, noise=error))
    kernel, jitter = kernel_of(model, setting, layout.drift), jitter + JITTER[error.dtype.name]
    system = build_system(kernel, model.spatial._orders, along_chords(setting), noisy, layout.drift, jitter)
    if model.effects is None or layout.features is None:
        return system
    effects = effects_between(model.effects, layout.features, layout.features)
    effects *= (data.valid[:, None] & data.valid[None]) * (
        1 + jnp.reshape(jitter, (1, 1, -1)) * identity(len(error), error)
    )
    return replace(system, matrix=system.matrix + effects)


def effects_between(
    effects: CovariateEffects, rows: Features, columns: Features
) -> Float[Array, "m q batch"]:
    """Return the covariances of the covariates' effects at sites (m, batch) and at sites (q, batch)."""
    return effects.between(
        jax.tree.map(lambda part: part[:, None], rows), jax.tree.map(lambda part: part[None], columns)
    )


def with_noise(system: System, noise: Float[Array, "m batch"]) -> System:
    """Return the system with these further variances on its diagonal."""
    return replace(system, matrix=system.matrix + identity(len(noise), noise) * noise[None])


def matrix_partials(
    build: Callable[[list[Array]], Covariances],
    numbers: Float[Array, " count"],
    setting: Setting,
    data: Neighborhoods,
    layout: Layout,
) -> list[Float[Array, "m m"]]:
    """Return the derivative of one system's matrix by each of the `numbers` that `build` its covariances.

    It holds on the contrasts. Each entry is given numbers of its own, so one backward pass finds them all,
    and XLA stores none of them. In forward mode this takes ten times as long.
    """
    size, (columns, features) = len(data.rows), jax.tree.map(jnp.transpose, (data.sites, layout.features))
    eye = jnp.eye(size, dtype=numbers.dtype)

    def matrix(entrywise: list[Array]) -> Array:
        model = build(entrywise)
        shared = between(kernel_of(model, setting, layout.drift), along_chords(setting), data.sites, columns)
        if model.effects is not None and layout.features is not None:
            shared += effects_between(model.effects, layout.features, features)
        nugget = (model.nugget + model.cluster_nugget * layout.clustering[:, None])[:, 0]
        return shared[:, 0] * (1 + JITTER[eye.dtype.name] * eye) + nugget * eye * data.sites.is_point

    backward = jax.vjp(matrix, [jnp.full((size, 1, size), number) for number in numbers])[1]
    return [entries[:, 0] for entries in backward((data.valid & data.valid.T).astype(eye.dtype))[0]]
