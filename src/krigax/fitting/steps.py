"""Rules for one step of `fitting.minimize`: by the gradient alone, or by the average information too."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, PyTree

from krigax.base.typing import Array
from krigax.engine.solvers.plain import cholesky, invert_lower
from krigax.fitting.minimize import Step

if TYPE_CHECKING:
    import optax

# The steps in a row that may leave the loss unchanged.
_PATIENCE = 3
_LONGEST_STEP = 2


@dataclass(frozen=True)
class GradientSteps:
    """The steps of an optax optimiser; of L-BFGS if none is given.

    They stop at a gradient of `tolerance`, for a loss of order 1. A run that stalls or runs out of steps
    first still counts as converged when its gradient is under the square root of that.
    """

    optimizer: optax.GradientTransformation | None = None
    tolerance: float = 1e-8

    def __post_init__(self) -> None:
        # optax is loaded only where it is used, since a map has no need of it.
        import optax

        if not isinstance(self.optimizer, optax.GradientTransformation | None):
            raise ValueError(
                f"optimizer must be an optax optimiser, such as optax.adam(0.05), not {self.optimizer!r}"
            )

    @property
    def usual_steps(self) -> int:
        return 500 if self.optimizer is None else 5000

    def start(self, vector: Float[Array, " free"]) -> PyTree:
        import optax

        return (self.optimizer or optax.lbfgs()).init(vector), np.inf, 0

    def step(self, loss: Callable[[Array], Array], vector: Float[Array, " free"], state: PyTree) -> Step:
        import optax

        loss, (memory, previous_loss, stalled) = jax.jit(loss), state
        if self.optimizer is None:
            value, gradient = optax.value_and_grad_from_state(loss)(vector, state=memory)
        else:
            value, gradient = jax.value_and_grad(loss)(vector)
        updates, memory = optax.with_extra_args_support(self.optimizer or optax.lbfgs()).update(
            gradient, memory, vector, value=value, grad=gradient, value_fn=loss
        )
        slope = abs(gradient).max() / jnp.maximum(1, abs(value))
        stalled = jnp.where(abs(previous_loss - value) <= 1e-13 * abs(value), stalled + 1, 0)
        done = (slope <= self.tolerance) | (stalled == _PATIENCE) | ~jnp.isfinite(value + slope)
        return Step(value, slope <= self.tolerance**0.5, done, vector + updates, (memory, value, stalled))


class Expansion(NamedTuple):
    """A loss to second order about a point."""

    loss: Float[Array, ""]
    gradient: Float[Array, " free"]
    curvature: Float[Array, "free free"]  # positive definite
    negligible: Float[Array, ""]  # a gain that is not worth another step
    details: PyTree  # whatever else the caller wants of the best point


class Scoring(NamedTuple):
    """The state of `ScoringSteps` between two steps."""

    vector: Float[Array, " free"]  # the best point so far
    expansion: Expansion
    promised: Float[Array, ""]  # the gain that the step from there should bring
    damping: Float[Array, ""]


@dataclass(frozen=True)
class ScoringSteps:
    """Fisher's scoring with the damping of Levenberg and Marquardt, for a loss that returns an `Expansion`.

    It takes a third of the evaluations that L-BFGS does and has no line search, so it compiles quickly and
    can be differentiated. `blank` gives placeholder `details`, for before the first evaluation.
    """

    blank: Callable[[Array], PyTree]
    sizes: tuple[float, ...]  # of a usual change in each parameter, which the damping is measured in

    def start(self, vector: Float[Array, " free"]) -> Scoring:
        one = jnp.ones((), vector.dtype)
        initial = Expansion(
            np.inf * one, 0 * vector, jnp.eye(len(vector), dtype=one.dtype), one, self.blank(vector)
        )
        return Scoring(vector, initial, one, one)

    def step(self, loss: Callable[[Array], Expansion], vector: Float[Array, " free"], state: Scoring) -> Step:
        tried = loss(vector)
        finite = jnp.isfinite(tried.curvature).all() & jnp.isfinite(tried.loss)
        gain_ratio = jnp.where(
            finite, lax.stop_gradient((state.expansion.loss - tried.loss) / state.promised), -1
        )
        moved, turned = vector - state.vector, jnp.where(finite, tried.gradient - state.expansion.gradient, 0)
        vector, best = jax.tree.map(partial(jnp.where, gain_ratio > 0), (vector, tried), state[:2])
        change = jnp.select([gain_ratio > 0.7, gain_ratio > 0.3, gain_ratio > 0], [0.3, 1, 3], 6)
        # The first damping keeps the step short, where the loss is far from quadratic.
        sizes = np.array(self.sizes, vector.dtype)
        first = abs(best.gradient * sizes).max() / 8
        damping = jnp.where(jnp.isinf(gain_ratio), first, state.damping * change.astype(vector.dtype))
        curvature = _with_secant(best.curvature, moved, turned)
        whitener = invert_lower(cholesky(curvature + damping * np.diag(sizes**-2)))
        step = -whitener.T @ (whitener @ best.gradient)
        step /= jnp.maximum(1, abs(step).max() / _LONGEST_STEP)
        promised = -step @ (best.gradient + curvature @ step / 2)
        done = ~(promised > tried.negligible)
        return Step(
            jnp.where(finite, tried.loss, np.inf),
            done,
            done,
            vector + step,
            Scoring(vector, best, promised, damping),
        )


def _with_secant(
    curvature: Float[Array, "free free"], step: Float[Array, " free"], change: Float[Array, " free"]
) -> Float[Array, "free free"]:
    """Return the curvature, raised by a BFGS update if the gradient's `change` along a step shows more.

    Along a ridge of the likelihood the information can be under half the true curvature, and plain scoring
    then overshoots from side to side.
    """
    expected = curvature @ step
    assumed, observed = step @ expected, step @ change
    raised = (observed > assumed) & (assumed > 0)
    gained, lost = (
        along[:, None] * along[None] / jnp.where(raised, size, 1)
        for along, size in ((change, observed), (expected, assumed))
    )
    return curvature + jnp.where(raised, gained - lost, 0)
