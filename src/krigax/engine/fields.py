"""Fields that each have their own gaps or their own model, answered in one compiled program."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Int, PyTree

from krigax.base.typing import Array
from krigax.engine.batching import everywhere, over, with_vmap_rule
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Observations
from krigax.engine.outcome import Outcome
from krigax.engine.status import Status
from krigax.models.per_field import Stacked

_Rest = TypeVar("_Rest")
# From the predictor, the table, its present rows (or None) and whatever else it needs, to an outcome whose
# `status` is (targets,) and whose other arrays are (targets, fields or 1, ...). It must be hashable.
Answer: TypeAlias = Callable[[Kriging, Observations, Bool[Array, " n"] | None, _Rest], Outcome]


class Columns(NamedTuple):
    """All of a problem that depends on the values. The fields are on the last axis."""

    values: Array
    residuals: Array
    centre: Array
    spread: Array


def columns_of(kriging: Kriging, table: Observations) -> Columns:
    return Columns(table.values, table.residuals, kriging.setting.centre, kriging.setting.spread)


def with_columns(kriging: Kriging, table: Observations, columns: Columns) -> tuple[Kriging, Observations]:
    setting = replace(kriging.setting, centre=columns.centre, spread=columns.spread)
    return replace(kriging, setting=setting), Observations(table.sites, columns.residuals, columns.values)


def predictor_of(kriging: Kriging, field: Int[Array, ""]) -> Kriging:
    """The predictor of one field."""
    setting, model = kriging.setting, kriging.model
    setting = replace(setting, centre=setting.centre[field][None], spread=setting.spread[field][None])
    return Kriging(setting, model.member(field) if isinstance(model, Stacked) else model)


def one_field(
    kriging: Kriging, table: Observations, present: Bool[Array, " n"] | None, field: Int[Array, ""]
) -> tuple[Kriging, Observations, Array]:
    """The predictor, the table and the present rows of one field."""
    values, residuals = table.values[:, field, None], table.residuals[:, field, None]
    held = ~jnp.isnan(values)
    own = Observations(table.sites, residuals, jnp.where(held, values, 0))
    return predictor_of(kriging, field), own, held[:, 0] if present is None else held[:, 0] & present


def field_by_field(
    answer: Answer[_Rest],
    group: int,
    kriging: Kriging,
    table: Observations,
    present: Bool[Array, " n"] | None,
    rest: _Rest,
) -> Outcome:
    @jax.checkpoint
    def answer_one(field: Int[Array, ""]) -> Outcome:
        own, column, held = one_field(kriging, table, present, field)
        return answer(own, column, held, rest)

    each = over(answer_one, jnp.arange(table.values.shape[1]), group)
    status = lax.reduce(each.pop("status"), np.uint8(0), lax.bitwise_or, [0])
    return {name: jnp.moveaxis(array[:, :, 0], 0, 1) for name, array in each.items()} | {"status": status}


@partial(jax.jit, static_argnums=(0, 1, 2))
def answer_fields(
    answer: Answer[_Rest],
    apart: bool | None,
    group: int,
    kriging: Kriging,
    table: Observations,
    present: Bool[Array, " n"] | None,
    rest: _Rest,
) -> Outcome:
    """The fields together or `apart`; with None, apart if the values turn out to have gaps.

    Under `vmap` the members take turns, `group` at a time, so memory does not grow with their number. If they
    differ in their values alone, they become the fields of one solve.
    """

    def in_any_case(*problem: PyTree) -> Outcome:
        separately = partial(field_by_field, answer, group, *problem)
        if apart is not None:
            return separately() if apart else answer(*problem)
        values = problem[1].values
        whole = everywhere(~jnp.isnan(values))
        return lax.cond(whole, lambda: _for_each(answer(*problem), values.shape[1]), separately)

    shortcut = None if apart else partial(_as_more_fields, answer)
    return with_vmap_rule(in_any_case, shortcut, group)(kriging, table, present, rest)


def _for_each(outcome: Outcome, fields: int) -> Outcome:
    """With what the fields share, such as the variance, repeated for each."""
    return {
        name: array if name == "status" else jnp.broadcast_to(array, (len(array), fields, *array.shape[2:]))
        for name, array in outcome.items()
    }


def _as_more_fields(
    answer: Answer[_Rest], otherwise: Callable[[], Outcome], batched: Sequence[PyTree[bool]], *problem: PyTree
) -> Outcome:
    """The outcomes of a batch from one solve, wherever that gives each member its own answer."""
    kriging, table, present, rest = problem
    shared = with_columns(batched[0], batched[1], Columns(*[np.zeros(0, bool)] * 4)), batched[3]
    if any(map(np.any, jax.tree.leaves(shared))) or not batched[1].residuals:
        return otherwise()
    size, _, fields = table.residuals.shape

    def side_by_side(array: Array, mapped: bool | Array) -> Array:
        array = array if mapped else jnp.broadcast_to(array, (size, *array.shape))
        return jnp.moveaxis(array, 0, -2).reshape(*array.shape[1:-1], size * fields)

    columns = Columns(*map(side_by_side, columns_of(kriging, table), columns_of(*batched[:2])))
    alike = ~jnp.isnan(columns.values).any()
    if batched[2]:
        alike, present = alike & (present == present[:1]).all(), present[0]
    otherwise = jax.jit(otherwise)
    kinds = jax.eval_shape(otherwise)

    def together() -> tuple[Outcome, Array]:
        outcome = _for_each(answer(*with_columns(kriging, table, columns), present, rest), size * fields)
        status = outcome.pop("status")
        members: Outcome = {"status": jnp.broadcast_to(status, kinds["status"].shape)}
        for name, array in outcome.items():
            array = array.reshape(len(array), size, fields, *array.shape[2:])
            members[name] = jnp.moveaxis(array, 1, 0)[:, :, : kinds[name].shape[2]]
        # How much a nearly singular system is regularised depends on the values.
        return members, ~jnp.any(status & np.uint8(Status.REGULARIZED | Status.NOT_POSITIVE_DEFINITE))

    def nothing() -> tuple[Outcome, Array]:
        return jax.tree.map(lambda kind: jnp.zeros(kind.shape, kind.dtype), kinds), jnp.bool_(False)

    members, done = lax.cond(everywhere(alike), together, nothing)
    return lax.cond(everywhere(done), lambda: members, otherwise)
