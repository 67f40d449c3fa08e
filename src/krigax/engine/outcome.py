"""From the numbers of a solve to a result: statuses, the least regularisation, and exactness at the data.

A result is a dict of arrays (targets, batch, ...).
"""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Int, UInt8

from krigax.base.arrays import namespace, without_gradient_where
from krigax.base.typing import Array, Scalar
from krigax.engine.batching import zeros
from krigax.engine.drift import Drift
from krigax.engine.observations import Neighborhoods, Observations, Sites, lookup
from krigax.engine.setting import Setting
from krigax.engine.status import Status
from krigax.geometry.anisotropy import squared_length

Outcome: TypeAlias = dict[str, Array]

# Relative jitters, tried in turn. A system that still fails at the fifth is indefinite, not ill-conditioned.
_JITTERS = {
    "float64": (0, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2),
    "float32": (0, 1e-5, 3e-5, 1e-4, 1e-3, 3e-3, 1e-2),
}
_LAST_LEVEL_FOR_FAILURE = 4


def jitters(dtype: np.dtype) -> Array:
    """Return the relative jitters to try, in ascending order."""
    return jnp.asarray(_JITTERS[dtype.name], dtype)


def is_sound(pivot: Array) -> Array:
    """Return whether the least relative pivot is large enough for the factorisation to be used."""
    return pivot > _JITTERS[pivot.dtype.name][1] / 2


def is_fragile(pivot: Array) -> Array:
    """Return whether the least relative pivot is small enough for the system to be nearly singular."""
    return pivot < _JITTERS[pivot.dtype.name][_LAST_LEVEL_FOR_FAILURE] * 100


def is_negative(variance: Array, scale: Array) -> Array:
    """Return whether a variance is NaN, or below zero by more than rounding."""
    return ~(variance >= -_JITTERS[variance.dtype.name][_LAST_LEVEL_FOR_FAILURE] * scale)


def flag(where: bool | Bool[Array, "..."], status: Status) -> UInt8[Array, "..."]:
    """Return `status` where the condition holds, and 0 elsewhere."""
    return jnp.where(where, np.uint8(status), np.uint8(0))


def data_status(setting: Setting, data: Neighborhoods, drift: Drift) -> Array:
    """Return the flags (1, batch) for what the data of each neighbourhood lack."""
    usable = data.valid & data.sites.is_point
    if any(term.variable == setting.predict for term in setting.terms):
        usable = usable & data.sites.is_variable(setting.predict)
    reduced: bool | Array = False
    for index, term in enumerate(setting.terms):
        if term.degree or term.covariate is not None:
            present = (data.valid & data.sites.is_variable(term.variable or 0)).any(axis=0)
            reduced = reduced | (present & ~drift.kept[index])
    return jnp.where(usable.any(axis=0), flag(reduced, Status.DRIFT_REDUCED), np.uint8(Status.NO_DATA))[None]


def needs_more_jitter(outcome: Outcome, level: int | Int[Array, ""]) -> Array:
    """Return which targets should be solved again at the next level of jitter."""
    failed = (outcome["status"] & np.uint8(Status.NOT_POSITIVE_DEFINITE)) > 0
    empty = (outcome["status"] & np.uint8(Status.NO_DATA)) > 0
    more = jnp.where(failed, level < _LAST_LEVEL_FOR_FAILURE, outcome["unstable"]) & ~empty
    return more & (level < len(_JITTERS[outcome["estimate"].dtype.name]) - 1)


def regularize(attempt: Callable[[Array], Outcome], dtype: np.dtype) -> tuple[Outcome, Array]:
    """Return each target's outcome at the least jitter that works, and that jitter.

    The first attempt is inside the loop too, so the solver is compiled once.
    """
    levels, attempt = jitters(dtype), jax.jit(attempt)

    def try_next(state: tuple) -> tuple:
        level, waiting, kept = state
        new = attempt(levels[level]), jnp.full(waiting.shape, levels[level])
        kept = jax.tree.map(lambda a, b: jnp.where(per_target(waiting, a), a, b), new, kept)
        return level + 1, waiting & needs_more_jitter(new[0], level), kept

    blank = zeros(jax.eval_shape(attempt, levels[0]))
    shape = blank["status"].shape
    start = 0, jnp.ones(shape, bool), (blank, jnp.zeros(shape, dtype))
    return lax.while_loop(lambda state: state[1].any(), try_next, start)[2]


def per_target(mask: Array, like: Array) -> Array:
    """Return the mask with trailing axes added, so that it broadcasts against `like`."""
    return mask.reshape(mask.shape + (1,) * (like.ndim - mask.ndim))


def arrays_by_target(outcome: Outcome) -> Outcome:
    """Return a run's arrays, each with a row for each target.

    The forecast's constants are repeated, at no cost in memory, and the structure's terms are left out.
    """
    arrays = {name: array for name, array in outcome.items() if name != "structure_terms"}
    if (constants := arrays.get("forecast_constants")) is not None:
        xp = namespace(arrays)
        blank = xp.isnan(arrays["forecast_deviation"])[..., None]
        repeated = xp.broadcast_to(constants, (*blank.shape[:2], constants.shape[2]))
        arrays["forecast_constants"] = without_gradient_where(blank, repeated)
    return arrays


def gap_in(array: Array) -> float:
    """Return what an array of an outcome holds where there is no answer."""
    return np.nan if jnp.issubdtype(array.dtype, jnp.floating) else -1


def coincident_row(setting: Setting, data: Neighborhoods, targets: Sites) -> Array:
    """Return the row of the one error-free datum that each target lies on, or -1."""
    sites = data.sites
    exact = data.valid & sites.is_point & sites.is_variable(setting.predict) & (setting.block is None)
    exact = exact if sites.noise is None else exact & (sites.noise == 0)
    exact = exact if sites.censoring is None else exact & (sites.censoring == 0)
    lag = [x[:, None] - y[None] for x, y in zip(sites.position, targets.position, strict=True)]
    on = squared_length(lag) <= setting.resolution**2
    # One pass gives both the number of matches and the row of a single one. XLA vectorises sums of integers.
    weights = [jnp.where(exact, number, 0).astype(jnp.int32) for number in (1, data.rows)]
    count, row = setting.solver.weighted_sums(weights, on.astype(jnp.int32))
    return jnp.where(count == 1, row, -1)


def _pinned(surface: Array, value: Scalar) -> Array:
    """Return the value to the last bit, with the derivatives of the surface."""
    return lax.stop_gradient(value) + (surface - lax.stop_gradient(surface))


def finish(setting: Setting, table: Observations, outcome: Outcome, jitter: Scalar) -> Outcome:
    """Honour the data exactly, and blank the targets that have no answer."""
    outcome = {name: array for name, array in outcome.items() if name != "unstable"}
    status, on_datum = outcome["status"], outcome["datum"] >= 0
    empty = (status & np.uint8(Status.NO_DATA)) > 0
    status = jnp.where(empty, np.uint8(Status.NO_DATA), status | flag(jitter > 0, Status.REGULARIZED))
    estimate = outcome["estimate"] + setting.centre[None, None]
    datum = _pinned(estimate, lookup(table.values, outcome["datum"]))
    honoured = on_datum if setting.smoothing is None else on_datum & (setting.smoothing == 0)
    outcome["estimate"] = jnp.where(honoured[..., None], datum, estimate)
    for name in {"variance", "log_shift"} & outcome.keys():
        clipped = jnp.where((name == "variance") & (outcome[name] < 0), 0, outcome[name])
        outcome[name] = jnp.where(honoured[..., None], _pinned(outcome[name], 0), clipped)
    if "local_mean" in outcome:
        outcome["local_mean"] = outcome["local_mean"] + setting.centre[None, None]
    blank = (status & np.uint8(Status.NO_DATA | Status.NOT_POSITIVE_DEFINITE)) > 0
    for name, array in outcome.items():
        if name not in ("status", "datum"):
            outcome[name] = jnp.where(per_target(blank, array), gap_in(array), array)
    return outcome | {"status": status}
