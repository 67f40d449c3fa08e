"""Cross-validation of global kriging."""

from dataclasses import replace
from functools import partial
from operator import itemgetter

import jax
import jax.numpy as jnp
from jax import lax

from krigax.base.arrays import added
from krigax.base.typing import Array
from krigax.engine.assembly import variance_at
from krigax.engine.batching import zeros
from krigax.engine.dense.inverse import Inverse, answer_dense, invert_system
from krigax.engine.kriging import Kriging, Sums
from krigax.engine.observations import Observations, Sites
from krigax.engine.outcome import Outcome, finish, per_target
from krigax.engine.system import is_dispensable


@jax.jit
def leave_one_out(kriging: Kriging, table: Observations, factored: Inverse) -> tuple[Outcome, Array]:
    """Estimate every row from the others, by the diagonal of the inverse of the one system.

    Also returns the rows without which the drift would change: for them the formula does not hold.
    """
    system, data, trend = factored.system, factored.data, factored.trend
    without_drift = added(
        jnp.pad((block**2).sum(axis=0), (0, len(data.rows) - block.shape[1])) for block in factored.whitener
    )
    precision = without_drift - (factored.filter**2).sum(axis=0)
    essential = ~is_dispensable(precision, without_drift)
    variance = 1 / jnp.where(essential, 1, precision)[:, None]
    dual, basis = trend.weights[..., 0], system.drift.basis[..., 0]
    error = dual * variance
    leverage = (factored.border * basis).sum(axis=1, keepdims=True)
    signal = variance if data.sites.noise is None else variance - data.sites.noise
    explained = variance_at(kriging.kernel, kriging.setting, data.sites) - signal
    sums = Sums(data.residuals - error[:, None], explained, -leverage * variance)
    local_mean = basis @ trend.coefficients[..., 0] - leverage * error
    freedom = (data.valid.sum() - system.drift.kept.sum()).astype(without_drift.dtype)
    scale = jnp.maximum(trend.scale.T * freedom - dual * error, 0) / jnp.maximum(freedom - 1, 1)
    outcome = kriging.outputs(
        data.sites, sums, local_mean[:, None], jnp.where(freedom > 1, scale, 1)[:, None]
    )
    outcome = factored.judged(kriging, outcome | {"datum": 0 * data.rows - 1})
    outcome = finish(kriging.setting, table, outcome, factored.jitter)
    return jax.tree.map(lambda array: array[:, 0], outcome), essential


@partial(jax.jit, static_argnames="group")
def leave_folds_out(
    kriging: Kriging, table: Observations, rows: Array, probes: Sites, folds: Array, group: int
) -> Outcome:
    """Estimate every row without the rows that share its label, if that is among `folds`.

    It takes one factorisation a fold, and runs up to `group` of them side by side.
    """
    targets = replace(table.sites, direction=None, noise=None, censoring=None)

    def answer(fold: Array) -> Outcome:
        rest = jnp.where(targets.label == fold, -1, rows)
        return answer_dense(kriging, table, invert_system(kriging, table, rest, probes), targets)

    @jax.checkpoint
    def add(outcome: Outcome, some: jax.Array) -> tuple[Outcome, None]:
        inside = jnp.asarray(targets.label)[None] == some[:, None]
        if len(some) == 1:
            found = answer(some[0])
        else:
            own = inside.argmax(axis=0), jnp.arange(inside.shape[1])
            found = jax.tree.map(itemgetter(own), jax.vmap(answer)(some))
        return jax.tree.map(
            lambda a, b: jnp.where(per_target(inside.any(axis=0), a), a, b), found, outcome
        ), None

    steps = -(-len(folds) // group)
    in_groups = jnp.pad(folds, (0, -len(folds) % steps), mode="edge").reshape(steps, -1)
    return lax.scan(add, zeros(jax.eval_shape(answer, folds[0])), in_groups)[0]
