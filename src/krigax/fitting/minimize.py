"""The one loop that minimises a likelihood or a validation error, by a rule from `fitting.steps`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int, PyTree

from krigax.base.arrays import precision
from krigax.base.typing import Array, Scalar, Tree
from krigax.engine.batching import everywhere
from krigax.runtime.kernels import tuned

if TYPE_CHECKING:
    Loss = Callable[..., PyTree]


class Minimum(NamedTuple):
    """The best point that was seen."""

    vector: Float[np.ndarray, " free"]
    loss: float
    converged: bool
    steps: int


class Best(NamedTuple):
    """A `Minimum` inside a program."""

    vector: Float[Array, " free"]
    loss: Scalar
    converged: bool | Bool[Array, ""]
    steps: int | Int[Array, ""]


class Step(NamedTuple):
    """What a rule found at a point, and where it goes next."""

    loss: Scalar
    converged: bool | Bool[Array, ""]  # the point would do as a minimum
    done: bool | Bool[Array, ""]  # no further step is worth taking
    vector: Float[Array, " free"]
    state: PyTree


class StepRule(Protocol):
    """A rule for one step of the loop. It must be hashable, since it is compiled in."""

    def start(self, vector: Float[Array, " free"]) -> PyTree: ...

    def step(self, loss: Callable[[Array], PyTree], vector: Float[Array, " free"], state: PyTree) -> Step: ...


class Descent(NamedTuple):
    """The state of the loop between two steps."""

    vector: Float[Array, " free"]  # the next point to try
    state: PyTree  # the rule's
    best: Best
    done: bool | Bool[Array, ""]


def minimize(loss: Loss, rule: StepRule, start: Array, max_steps: int, *args: PyTree) -> Minimum:
    """Minimise ``loss(vector, *args)`` in float64, one compiled step at a time so that Ctrl-C works.

    With the same function object, and the data in `args`, other data of the same shapes compile nothing.
    A `max_steps` of 0 only evaluates the start.
    """
    vector = np.asarray(start, np.float64)
    with precision("float64"):
        args = jax.device_put(args)
        if not vector.size or not max_steps:
            value = float(tuned(_value, (0,))(loss, vector, args))
            return Minimum(vector, value, bool(np.isfinite(value)), 0)
        descent = tuned(_begin, (0,), brief=True)(rule, vector)
        while not descent.done and int(descent.best.steps) < max_steps:
            descent = tuned(_advance, (0, 1))(loss, rule, descent, args)
    best = descent.best
    return Minimum(np.asarray(best.vector), float(best.loss), bool(best.converged), int(best.steps))


def minimize_traced(
    loss: Loss, rule: StepRule, start: Array, max_steps: int | Array, *args: PyTree
) -> Descent:
    """Run `minimize` as part of a JAX program, and return its last state.

    If `max_steps` is a plain number, derivatives pass through it.
    """

    def advance(descent: Descent) -> Descent:
        return _advance(loss, rule, descent, args)

    def advance_or_stay(descent: Descent) -> Descent:
        return jax.tree.map(partial(jnp.where, descent.done), descent, advance(descent))

    # Under `vmap`, the steps end when every member is done.
    @jax.checkpoint
    def unless_done(descent: Descent, _: None) -> tuple[Descent, None]:
        return lax.cond(everywhere(descent.done), lambda: descent, lambda: advance_or_stay(descent)), None

    if isinstance(max_steps, int):
        return lax.scan(unless_done, _begin(rule, start), length=max_steps)[0]
    return lax.while_loop(lambda now: ~now.done & (now.best.steps < max_steps), advance, _begin(rule, start))


def _begin(rule: StepRule, vector: Array) -> Descent:
    initial = Best(vector, jnp.array(np.inf, vector.dtype), False, 0)
    return _strongly_typed(Descent(vector, rule.start(vector), initial, False))


def _advance(loss: Loss, rule: StepRule, descent: Descent, args: PyTree) -> Descent:
    step, best = rule.step(lambda point: loss(point, *args), descent.vector, descent.state), descent.best
    here = Best(descent.vector, step.loss, step.converged, best.steps)
    best = jax.tree.map(partial(jnp.where, step.loss <= best.loss), here, best)
    return _strongly_typed(Descent(step.vector, step.state, best._replace(steps=best.steps + 1), step.done))


def _value(loss: Loss, vector: Array, args: PyTree) -> Array:
    return loss(vector, *args)


def _strongly_typed(tree: Tree) -> Tree:
    # A weak type that turns strong after the first step would compile the step twice.
    return jax.tree.map(lambda leaf: lax.convert_element_type(leaf, jnp.result_type(leaf)), tree)
