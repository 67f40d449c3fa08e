"""A predictor run over many neighbourhoods, a cache-sized tile at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Int

from krigax.base.arrays import in_full_precision
from krigax.base.typing import Array
from krigax.engine.assembly import with_slopes
from krigax.engine.kriging import Predictor
from krigax.engine.observations import Neighborhoods, Observations, Sites, gather
from krigax.engine.outcome import Outcome, finish, regularize
from krigax.engine.setting import Setting

_TILES_A_GATHER = 64


def with_gradient(setting: Setting, answer: Callable[[Sites], Outcome], targets: Sites) -> Outcome:
    """Return the outcome and, if the setting asks for it, the gradient of its estimate."""
    if not setting.gradient:
        return answer(targets)

    def estimate(at: Sites) -> tuple[Array, Outcome]:
        outcome = answer(at)
        return outcome["estimate"], outcome

    _, slopes, outcome = with_slopes(estimate, setting, targets)
    return outcome | {"gradient": jnp.stack(slopes, axis=-1)}


def _attempt(predictor: Predictor, data: Neighborhoods, targets: Sites, jitter: Array) -> Outcome:
    jitter = jnp.broadcast_to(jitter, (1, data.rows.shape[1]))
    return with_gradient(predictor.setting, lambda at: predictor(data, at, jitter), targets)


def _regularized(predictor: Predictor, data: Neighborhoods, targets: Sites) -> tuple[Outcome, Array]:
    """Return the outcome at the least jitter that works for each target, and that jitter."""
    return regularize(partial(_attempt, predictor, data, targets), data.residuals.dtype)


regularized = jax.custom_jvp(_regularized)


@regularized.defjvp
@in_full_precision
def _regularized_jvp(primals: tuple, tangents: tuple) -> tuple:
    """Differentiate at a fixed jitter, since that is a discrete choice.

    The jitter and the outcome are all that the backward pass keeps of a tile.
    """
    outcome, jitter = jax.tree.map(partial(checkpoint_name, name="outcome"), regularized(*primals))
    data = primals[1]
    # A neighbourhood with no answer is emptied, or its NaN would reach every shared parameter.
    usable = jnp.isfinite(outcome["variance"][0]).all(axis=-1)[None]
    rows = jnp.where(usable, data.rows, -1)

    @jax.checkpoint
    def again(predictor: Predictor, data: Neighborhoods, targets: Sites) -> Outcome:
        # Targets that share a neighbourhood are differentiated at the greatest of their jitters.
        shared = lax.stop_gradient(jitter).max(axis=0, keepdims=True)
        return _attempt(predictor, replace(data, rows=rows), targets, shared)

    return (outcome, jitter), (jax.jvp(again, primals, tangents)[1], jnp.zeros_like(jitter))


def answer_tiles(
    predictor: Predictor,
    table: Observations,
    rows: Int[Array, "tiles m batch"],
    targets: Sites,
    count: Int[Array, ""],
    fields: Int[Array, " tiles"] | None = None,
) -> Outcome:
    """Answer the first `count` tiles of `rows` (tiles, m, batch) and `targets` (tiles, t, batch).

    The count is data, not shape, so one compiled program serves any number of targets. With `fields`
    (tiles,), each tile has the centre and the model of its own field.
    """

    def answer(tile: Array) -> Outcome:
        tile_predictor = predictor if fields is None else predictor.of_field(fields[tile])
        outcome, jitter = _regularized(tile_predictor, gather(table, rows[tile]), targets[tile])
        return finish(tile_predictor.setting, table, outcome, jitter)

    def store(tile: Array, stored: Outcome) -> Outcome:
        return jax.tree.map(lambda a, b: lax.dynamic_update_index_in_dim(a, b, tile, 0), stored, answer(tile))

    answer = jax.jit(answer)
    shapes = jax.eval_shape(answer, count)
    blank = jax.tree.map(lambda leaf: jnp.zeros((len(rows), *leaf.shape), leaf.dtype), shapes)
    return lax.fori_loop(jnp.zeros_like(count), count, store, blank)


@partial(jax.jit, static_argnames="batch")
def answer_traced(
    predictor: Predictor, table: Observations, rows: Int[Array, "n m"], targets: Sites, batch: int
) -> Outcome:
    """Answer `targets` (n,) from their `rows` (n, m), differentiably and in bounded memory."""
    size = len(rows)
    tiles = -(-size // batch)
    groups = -(-tiles // max(1, _TILES_A_GATHER // table.residuals.shape[1]))
    shape = groups, -(-tiles // groups), batch

    def tiled(array: Array) -> Array:
        spare = [(0, int(np.prod(shape)) - size)] + [(0, 0)] * (array.ndim - 1)
        return jnp.pad(array, spare, mode="edge").reshape(shape + array.shape[1:])

    # Gathering for many tiles at once spares the backward pass an update of the whole table at each.
    @partial(jax.checkpoint, policy=jax.checkpoint_policies.save_only_these_names("outcome"))
    def answer(group: tuple[Array, Sites]) -> Outcome:
        data = gather(table, jnp.swapaxes(group[0], 1, 2))
        outcome, jitter = lax.map(lambda tile: regularized(predictor, *tile), (data, group[1][:, None]))
        return jax.vmap(partial(finish, predictor.setting, table))(outcome, jitter)

    outcome = lax.map(answer, jax.tree.map(tiled, (rows, targets)))
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[4:])[:size], outcome)
