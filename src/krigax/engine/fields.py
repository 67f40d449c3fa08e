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

from krigax.base.typing import Array, Tree
from krigax.engine.batching import everywhere, over, with_vmap_rule, zeros
from krigax.engine.kriging import Predictor
from krigax.engine.observations import Observations
from krigax.engine.outcome import Outcome
from krigax.engine.status import Status

_Rest = TypeVar("_Rest")
_Predictor = TypeVar("_Predictor", bound=Predictor)
# From the predictor, the table, its present rows (or None) and whatever else it needs, to an outcome whose
# `status` is (targets,) and whose other arrays are (targets, fields or 1, ...). It must be hashable.
Answer: TypeAlias = Callable[[Predictor, Observations, Bool[Array, " n"] | None, _Rest], Outcome]


class Columns(NamedTuple):
    """All of a problem that depends on the values. The fields are on the last axis."""

    values: Array
    residuals: Array
    centre: Array
    spread: Array


def columns_of(predictor: Predictor, table: Observations) -> Columns:
    return Columns(table.values, table.residuals, predictor.setting.centre, predictor.setting.spread)


def with_columns(
    predictor: Predictor, table: Observations, columns: Columns
) -> tuple[Predictor, Observations]:
    setting = replace(predictor.setting, centre=columns.centre, spread=columns.spread)
    return replace(predictor, setting=setting), Observations(table.sites, columns.residuals, columns.values)


def one_field(
    predictor: _Predictor, table: Observations, present: Bool[Array, " n"] | None, field: Int[Array, ""]
) -> tuple[_Predictor, Observations, Array]:
    """Return the predictor, the table and the present rows of one field."""
    values, residuals = table.values[:, field, None], table.residuals[:, field, None]
    held = ~jnp.isnan(values)
    column = Observations(table.sites, residuals, jnp.where(held, values, 0))
    return predictor.of_field(field), column, held[:, 0] if present is None else held[:, 0] & present


def map_fields(
    function: Callable[[_Predictor, Observations, Array], Tree],
    group: int,
    predictor: _Predictor,
    table: Observations,
    present: Bool[Array, " n"] | None,
) -> Tree:
    """Apply `function` to `one_field` of each field, `group` at a time, and stack the results."""
    of_field = jax.checkpoint(lambda field: function(*one_field(predictor, table, present, field)))
    return over(of_field, jnp.arange(table.values.shape[1]), group)


def field_by_field(
    answer: Answer[_Rest],
    group: int,
    predictor: Predictor,
    table: Observations,
    present: Bool[Array, " n"] | None,
    rest: _Rest,
) -> Outcome:
    """Return the outcome of all the fields, each answered alone."""
    return fields_second(
        map_fields(
            lambda alone, column, held: answer(alone, column, held, rest), group, predictor, table, present
        )
    )


def fields_second(each: Outcome) -> Outcome:
    """Join the stacked outcomes of single fields into one, with the fields on the second axis.

    The status joins the flags of all the fields.
    """
    status = lax.reduce(each["status"], np.uint8(0), lax.bitwise_or, [0])
    arrays = {name: jnp.moveaxis(array[:, :, 0], 0, 1) for name, array in each.items() if name != "status"}
    return arrays | {"status": status}


@partial(jax.jit, static_argnums=(0, 1, 2))
def answer_fields(
    answer: Answer[_Rest],
    apart: bool | None,
    group: int,
    predictor: Predictor,
    table: Observations,
    present: Bool[Array, " n"] | None,
    rest: _Rest,
) -> Outcome:
    """Solve the fields together or `apart`. With None, they are solved apart if the values have gaps.

    Under `vmap` the members take turns, `group` at a time, so memory does not grow with their number. If they
    differ in their values alone, they become the fields of one solve.
    """

    def answer_member(*problem: PyTree) -> Outcome:
        separately = partial(field_by_field, answer, group, *problem)
        if apart is not None:
            return separately() if apart else answer(*problem)
        values = problem[1].values
        complete = everywhere(~jnp.isnan(values))
        return lax.cond(complete, lambda: _repeated_for_fields(answer(*problem), values.shape[1]), separately)

    shortcut = None if apart or not predictor.shares_weights else partial(_as_more_fields, answer)
    return with_vmap_rule(answer_member, shortcut, group, 3)(predictor, table, present, rest)


def _repeated_for_fields(outcome: Outcome, fields: int) -> Outcome:
    """Return the outcome with what the fields share, such as the variance, repeated for each."""
    return {
        name: array if name == "status" else jnp.broadcast_to(array, (len(array), fields, *array.shape[2:]))
        for name, array in outcome.items()
    }


def _as_more_fields(
    answer: Answer[_Rest], otherwise: Callable[[], Outcome], batched: Sequence[PyTree[bool]], *problem: PyTree
) -> Outcome:
    """Return the outcomes of a `vmap` batch from one solve, or from `otherwise` where that would differ."""
    predictor, table, present, rest = problem
    shared = with_columns(batched[0], batched[1], Columns(*[np.zeros(0, bool)] * 4)), batched[3]
    if any(map(np.any, jax.tree.leaves(shared))) or not batched[1].residuals:
        return otherwise()
    size, _, fields = table.residuals.shape

    def side_by_side(array: Array, mapped: bool | Array) -> Array:
        array = array if mapped else jnp.broadcast_to(array, (size, *array.shape))
        return jnp.moveaxis(array, 0, -2).reshape(*array.shape[1:-1], size * fields)

    columns = Columns(*map(side_by_side, columns_of(predictor, table), columns_of(*batched[:2])))
    alike = ~jnp.isnan(columns.values).any()
    if batched[2]:
        alike, present = alike & (present == present[:1]).all(), present[0]
    otherwise = jax.jit(otherwise)
    shapes = jax.eval_shape(otherwise)

    def together() -> tuple[Outcome, Array]:
        outcome = _repeated_for_fields(
            answer(*with_columns(predictor, table, columns), present, rest), size * fields
        )
        status = outcome.pop("status")
        members: Outcome = {"status": jnp.broadcast_to(status, shapes["status"].shape)}
        for name, array in outcome.items():
            array = array.reshape(len(array), size, fields, *array.shape[2:])
            members[name] = jnp.moveaxis(array, 1, 0)[:, :, : shapes[name].shape[2]]
        # How much a nearly singular system is regularised depends on the values.
        return members, ~jnp.any(status & np.uint8(Status.REGULARIZED | Status.NOT_POSITIVE_DEFINITE))

    def nothing() -> tuple[Outcome, Array]:
        return zeros(shapes), jnp.bool_(False)

    members, done = lax.cond(everywhere(alike), together, nothing)
    return lax.cond(everywhere(done), lambda: members, otherwise)
