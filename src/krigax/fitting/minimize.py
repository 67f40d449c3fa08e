"""Minimising a differentiable loss with an optax optimiser."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Bool, Float, Int, PyTree

from krigax.base.arrays import precision
from krigax.base.typing import Array, Scalar, Tree
from krigax.fitting.result import Minimum
from krigax.runtime.kernels import tuned
from krigax.runtime.programs.program import QUICK, Program

# Programs take None for it: so they involve no code but ours, and are found in the cache without tracing.
_LBFGS = optax.lbfgs()
_PATIENCE = 3


class Best(NamedTuple):
    """A `Minimum` inside a program."""

    vector: Float[Array, " free"]
    loss: Scalar
    converged: bool | Bool[Array, ""]
    steps: int | Int[Array, ""]


class _Descent(NamedTuple):
    vector: Array
    state: optax.OptState
    best: Best
    previous: Scalar  # the loss one step ago
    stalled: int | Int[Array, ""]  # steps in a row that changed nothing
    done: bool | Bool[Array, ""]


def minimize(
    loss: Callable[..., Array],
    start: Array,
    *args: PyTree,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
    tolerance: float = 1e-8,
) -> Minimum:
    """Minimise ``loss(vector, *args)`` in float64.

    Parameters
    ----------
    loss : scaled to be of order 1. Give the same function object each time, with the data in `args`
        (pytrees of arrays), and other data of the same shapes compile nothing.
    optimizer : any optax optimiser; L-BFGS if left out.
    max_steps : 500 for L-BFGS and 5,000 for another optimiser if left out; 0 only evaluates the start.
    tolerance : the gradient at which to stop. A run that stalls or runs out of steps first still counts
        as converged when its gradient is under the square root of this.
    """
    optimizer, max_steps = checked_optimizer(optimizer, max_steps)
    vector = np.asarray(start, np.float64)
    with precision("float64"):
        args = jax.device_put(args)
        if not vector.size or not max_steps:
            value = float(tuned(_value, (0,))(loss, vector, args))
            return Minimum(vector, value, bool(np.isfinite(value)), 0)
        descent = _begin(optimizer, vector)
        for _ in range(max_steps):
            descent = tuned(_step, (0, 1))(loss, optimizer, descent, tolerance, args)
            if descent.done:
                break
    best = descent.best
    return Minimum(np.asarray(best.vector), float(best.loss), bool(best.converged), int(best.steps))


def checked_optimizer(
    optimizer: optax.GradientTransformation | None, max_steps: int | None
) -> tuple[optax.GradientTransformation | None, int]:
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise ValueError(f"optimizer must be an optax optimiser, such as optax.adam(0.05), not {optimizer!r}")
    max_steps = (500 if optimizer is None else 5000) if max_steps is None else max_steps
    return optimizer, max_steps


def minimize_traced(
    loss: Callable[..., Array],
    optimizer: optax.GradientTransformation | None,
    start: Array,
    max_steps: Array,
    tolerance: float,
    *args: PyTree,
) -> Best:
    """`minimize` as one JAX loop, to be mapped over many problems."""
    return jax.lax.while_loop(
        lambda descent: ~descent.done & (descent.best.steps < max_steps),
        lambda descent: _step(loss, optimizer, descent, tolerance, args),
        _begin(optimizer, start),
    ).best


def _strongly_typed(tree: Tree) -> Tree:
    # A weak type that turns strong after the first step would compile the step twice.
    return jax.tree.map(lambda leaf: jax.lax.convert_element_type(leaf, jnp.result_type(leaf)), tree)


@partial(Program, static=(0,), options=QUICK)
def _begin(optimizer: optax.GradientTransformation | None, vector: Array) -> _Descent:
    best = Best(vector, np.inf, False, 0)
    return _strongly_typed(_Descent(vector, (optimizer or _LBFGS).init(vector), best, np.inf, 0, False))


def _value(loss: Callable[..., Array], vector: Array, args: PyTree) -> Array:
    return loss(vector, *args)


def _step(
    loss: Callable[..., Array],
    optimizer: optax.GradientTransformation | None,
    descent: _Descent,
    tolerance: Scalar,
    args: PyTree,
) -> _Descent:
    @jax.jit
    def objective(point: Array) -> Array:
        return loss(point, *args)

    vector, state, best = descent[:3]
    if optimizer is None:
        value, gradient = optax.value_and_grad_from_state(objective)(vector, state=state)
    else:
        value, gradient = jax.value_and_grad(objective)(vector)
    updates, state = optax.with_extra_args_support(optimizer or _LBFGS).update(
        gradient, state, vector, value=value, grad=gradient, value_fn=objective
    )
    slope = abs(gradient).max() / jnp.maximum(1, abs(value))
    here = Best(vector, value, slope <= tolerance**0.5, best.steps)
    best = jax.tree.map(partial(jnp.where, value <= best.loss), here, best)._replace(steps=best.steps + 1)
    stalled = jnp.where(abs(descent.previous - value) <= 1e-13 * abs(value), descent.stalled + 1, 0)
    done = (slope <= tolerance) | (stalled == _PATIENCE) | ~jnp.isfinite(value + slope)
    return _strongly_typed(_Descent(optax.apply_updates(vector, updates), state, best, value, stalled, done))
