"""Expectation propagation under a given model: a fixed count of rounds, each over all the bounds."""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float, Int

from krigax.base.arrays import take
from krigax.base.typing import Array
from krigax.engine.assembly import between
from krigax.engine.censoring import pseudo_data
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Observations, gather, lookup, map_in_parts
from krigax.engine.system import is_dispensable

ROUNDS = 30
# The share of each update that is taken. Neighbouring bounds all answer the same error, and would overshoot.
_STEP = 0.6
_JITTER = {"float64": 1e-9, "float32": 1e-5}


class Censored(eqx.Module):
    """Data of which some are bounds, and how each bound is predicted from the other data."""

    table: Observations  # with the limits as values
    rows: Int[Array, " n"]  # -1 for those that do not count
    bounded: Int[Array, " k"]  # the rows that may be bounds; -1 is padding
    first_noise: Float[Array, " k"]
    neighbors: Int[Array, "k m"] | None  # None for all the data
    # Whether the drift is uncertain, as in kriging. If not, it is held at its best estimate.
    restricted: bool = eqx.field(static=True)
    batch: int = eqx.field(static=True)


class Propagated(NamedTuple):
    """What to add to each row's value and noise, and to the Gaussian log-likelihood of the result."""

    shift: Float[Array, " n"]
    noise: Float[Array, " n"]
    log_factor: Float[Array, ""]


@jax.jit
def propagate(kriging: Kriging, data: Censored) -> Propagated:
    """Return the Gaussian data that stand in for the bounds."""
    table, index = data.table, jnp.maximum(data.bounded, 0)
    assert table.sites.censoring is not None
    counts = (data.bounded >= 0) & (lookup(data.rows, index) >= 0)
    side, limit = counts * lookup(table.sites.censoring, index), lookup(table.residuals[:, 0], index)
    zeros = jnp.zeros_like(table.residuals[:, 0])
    stated = zeros if table.sites.noise is None else table.sites.noise

    def in_table(entries: Array) -> Array:
        return zeros.at[index].add(jnp.where(side != 0, entries, 0))

    @jax.checkpoint
    def one_round(state: tuple, _: None) -> tuple[tuple, None]:
        (shift, noise), _ = state
        sites = replace(table.sites, noise=stated + in_table(noise), censoring=None)
        current = replace(table, sites=sites, residuals=table.residuals + in_table(shift)[:, None])
        if data.neighbors is None:
            mean, total = (take(part, index) for part in _from_all(kriging, current, data))
            variance = total - noise
        else:
            mean, variance = _from_neighbors(kriging, current, data)
            variance += lookup(stated, index)
        # A datum that the others cannot predict, such as the only one of its class, stays as it is.
        usable = (side != 0) & (variance > 0) & jnp.isfinite(mean)
        mean, variance = jnp.where(usable, mean - limit, 0), jnp.where(usable, variance, 1)
        new = pseudo_data(mean, variance, jnp.zeros_like(mean), side)
        total = variance + noise
        log_density = -((shift - mean) ** 2 / total + jnp.log(2 * jnp.pi * total)) / 2
        log_factor = jnp.where(usable, new.log_probability - log_density, 0).sum()
        # The step is taken in the precision, and in the precision times the value.
        weight = _STEP * noise / (_STEP * noise + (1 - _STEP) * new.noise)
        moved = shift + weight * (new.value - shift), weight * new.noise / _STEP
        following = tuple(jnp.where(usable, a, b) for a, b in zip(moved, (shift, noise), strict=True))
        return (following, Propagated(in_table(shift), in_table(noise), log_factor)), None

    start = (jnp.zeros_like(limit), jnp.asarray(data.first_noise)), Propagated(zeros, zeros, zeros[0])
    found: Propagated = lax.scan(one_round, start, length=ROUNDS)[0][1]
    return found


def _jitter(table: Observations) -> Array:
    return jnp.full((1, 1), _JITTER[table.residuals.dtype.name], table.residuals.dtype)


def _from_all(kriging: Kriging, table: Observations, data: Censored) -> tuple[Array, Array]:
    """Return each row's mean and variance given all the others. The variance holds all the row's noise."""
    seen = gather(table, data.rows[:, None])
    system, values = kriging.system(seen, _jitter(table)), jnp.swapaxes(seen.residuals, 1, 2)
    no_drift = jnp.zeros((len(system.drift.kept), 1, 1), values.dtype)
    solution = system.solve(kriging.setting.solver, values, no_drift)
    if data.restricted:
        precision, usable = solution.factored.precision()
    else:
        precision = solution.factored.cholesky.inverse_diagonal()
        usable = is_dispensable(precision, precision)
    variance = jnp.where(usable, 1 / jnp.where(usable, precision, 1), 0)[:, 0]
    return values[:, 0, 0] - solution.weights[:, 0, 0] * variance, variance


def _from_neighbors(kriging: Kriging, table: Observations, data: Censored) -> tuple[Array, Array]:
    """Return the mean and variance of each bounded row given its neighbours, without its own noise."""
    setting, solver = kriging.setting, kriging.setting.solver

    def of_batch(batch: tuple[Array, Array]) -> tuple[Array, Array]:
        seen, targets = gather(table, batch[1].T), gather(table, batch[0][None]).sites
        system = kriging.system(seen, _jitter(table))
        covariances, constraints = kriging.right_side(system, seen, targets)
        weights, multipliers, _ = system.solve(solver, covariances, constraints)
        explained = solver.inner(weights, covariances) + (multipliers * constraints).sum(axis=0)
        variance = between(kriging.kernel, setting, targets, targets)[0] * (1 + _jitter(table))
        return (weights[:, 0] * seen.residuals[..., 0]).sum(axis=0), (variance - explained)[0]

    assert data.neighbors is not None
    return map_in_parts(of_batch, (jnp.asarray(data.bounded), jnp.asarray(data.neighbors)), data.batch)
