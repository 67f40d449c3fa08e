"""Minimising a differentiable loss with an optax optimiser."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from krigax.base.arrays import Array, precision
from krigax.runtime.kernels import tuned

_LBFGS = optax.lbfgs()
_PATIENCE = 3


class Minimum(NamedTuple):
    """The best point that was seen."""

    vector: np.ndarray
    loss: float
    converged: bool
    steps: int


def minimize(
    loss: Callable[..., Array],
    start: Array,
    *args: Any,
    optimizer: Any = None,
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
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise ValueError(f"optimizer must be an optax optimiser, such as optax.adam(0.05), not {optimizer!r}")
    max_steps = (500 if optimizer is None else 5000) if max_steps is None else max_steps
    optimizer = _LBFGS if optimizer is None else optimizer
    vector = np.asarray(start, np.float64)
    with precision("float64"):
        args = jax.device_put(args)
        if not vector.size or not max_steps:
            value = float(tuned(_value, (0,))(loss, vector, args))
            return Minimum(vector, value, bool(np.isfinite(value)), 0)
        state = _begin(optimizer, vector)
        best, previous, stalled = Minimum(vector, np.inf, False, 0), np.inf, 0
        for step in range(1, max_steps + 1):
            following, state, value, gradient = tuned(_step, (0, 1))(loss, optimizer, vector, state, args)
            value = float(value)
            slope = float(np.abs(np.asarray(gradient)).max()) / max(1, abs(value))
            if value <= best.loss:
                best = Minimum(vector, value, slope <= tolerance**0.5, step)
            stalled = stalled + 1 if abs(previous - value) <= 1e-13 * abs(value) else 0
            if slope <= tolerance or stalled == _PATIENCE or not np.isfinite(value + slope):
                break
            vector, previous = np.asarray(following), value
    return best._replace(steps=step)


def _strongly_typed(tree: Any) -> Any:
    # A weak type that turns strong after the first step would compile the step twice.
    return jax.tree.map(lambda leaf: jax.lax.convert_element_type(leaf, jax.numpy.result_type(leaf)), tree)


@partial(jax.jit, static_argnums=0)
def _begin(optimizer: Any, vector: Array) -> Any:
    return _strongly_typed(optimizer.init(vector))


def _value(loss: Callable[..., Array], vector: Array, args: Any) -> Array:
    return loss(vector, *args)


def _step(loss: Callable[..., Array], optimizer: Any, vector: Array, state: Any, args: Any) -> Any:
    @jax.jit
    def objective(point: Array) -> Array:
        return loss(point, *args)

    if optimizer is _LBFGS:
        value, gradient = optax.value_and_grad_from_state(objective)(vector, state=state)
    else:
        value, gradient = jax.value_and_grad(objective)(vector)
    updates, state = optax.with_extra_args_support(optimizer).update(
        gradient, state, vector, value=value, grad=gradient, value_fn=objective
    )
    return optax.apply_updates(vector, updates), _strongly_typed(state), value, gradient
