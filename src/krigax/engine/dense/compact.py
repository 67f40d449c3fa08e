"""Global kriging with a model that is 0 past a range: a target needs only its own part of the inverse."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float, Int

from krigax.base.typing import Array
from krigax.engine.dense.inverse import Inverse, sums_at
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Observations, Sites, gather, lookup
from krigax.engine.outcome import Outcome, finish
from krigax.engine.solvers.plain import gram
from krigax.engine.tiles import with_gradient


def inverse_covariance(factored: Inverse) -> Float[Array, "n n"]:
    """Return the explicit inverse of the data's covariance matrix."""
    size = len(factored.data.rows)
    rows = [jnp.pad(block, ((0, 0), (0, size - block.shape[1]))) for block in factored.whitener]
    return gram(jnp.concatenate(rows))


def answer_compact(
    kriging: Kriging,
    table: Observations,
    prepared: tuple[Inverse, Float[Array, "n n"]],
    rows: Int[Array, "tiles m"],
    targets: Sites,
) -> Outcome:
    """Answer targets (tiles, t), whose covariances are 0 with all but their tile's `rows`."""
    whole, inverse = prepared

    def answer(rows: Int[Array, " m"], at: Sites) -> Outcome:
        near = replace(
            whole,
            data=gather(table, rows[:, None]),
            trend=replace(whole.trend, weights=lookup(whole.trend.weights, rows)),
            filter=lookup(whole.filter.T, rows).T,
            border=lookup(whole.border, rows),
        )
        block = lookup(inverse.ravel(), rows[:, None] * len(inverse) + rows[None])
        sums, constraints, _ = sums_at(kriging, near, at, block)
        outcome = kriging.report(whole.system, near.data, at, constraints, sums, near.trend)
        return whole.judged(kriging, outcome)

    def of_tile(tile: tuple[Array, Sites]) -> Outcome:
        outcome = with_gradient(kriging.setting, partial(answer, tile[0]), tile[1][:, None])
        return finish(kriging.setting, table, outcome, whole.jitter)

    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[3:]), lax.map(of_tile, (rows, targets)))
