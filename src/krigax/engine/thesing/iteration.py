"""Iterating every form of a family to convergence, and the derivative of the one that wins."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from krigax.base.arrays import in_full_precision
from krigax.base.typing import Array
from krigax.engine.solvers.solver import identity
from krigax.engine.thesing.forms import Errors, Family

_ROUNDS = 25
_TOLERANCE = 1e-5
_POLISHING_ROUNDS = 14


class _Progress(NamedTuple):
    """The state of the iteration in each neighbourhood."""

    # The forms (forms, batch) left to try. A neighbourhood iterates each in turn, then polishes the best.
    waiting: jax.Array
    round: jax.Array
    parameters: jax.Array
    best: jax.Array
    best_form: jax.Array
    best_score: jax.Array
    last_step: jax.Array
    relaxation: jax.Array
    settled: jax.Array
    finished: jax.Array


def best_form(family: Family, initial: Errors) -> tuple[Array, ...]:
    """Iterate each form, and return the best one.

    The result holds its parameters, its terms, whether any form was found, whether it is a true fixed point,
    and the slope of -r that matches the `initial` errors.

    Most forms fail at once, so each neighbourhood goes through its own survivors at its own pace. The
    paper's damping can freeze a form short of its fixed point, so the winner is then polished, with
    Aitken's relaxation; if that fails, it stays as it was.
    """
    forms, solver, start = jnp.asarray(family.forms), family.setting.solver, family.start()
    batch, numbers, eps = start.shape[1], jnp.arange(len(forms))[:, None], jnp.finfo(start.dtype).eps
    shares = family.expected(initial.weights, start)

    def first_round(form: Array) -> tuple[Array, Array]:
        parameters = family.improve(
            initial, shares, start, jnp.broadcast_to(form[:, None], (len(form), batch))
        )
        return parameters, family.allows(form) & family.permits(parameters) & initial.sound

    firsts, waiting = lax.map(first_round, forms)

    def first_of(waiting: Array) -> Array:
        return numbers == jnp.where(waiting, numbers, len(forms)).min(axis=0)[None]

    def first_parameters(waiting: Array) -> jax.Array:
        return jnp.where(first_of(waiting)[:, None], firsts, 0).sum(axis=0)

    def advance(state: _Progress) -> _Progress:
        current, searching, old = first_of(state.waiting), state.waiting.any(axis=0), state.parameters
        form = jnp.where(searching[None], (current[:, None] & forms[..., None]).any(axis=0), state.best_form)
        left_out = family.errors(old)
        shares = family.expected(left_out.weights, old)
        change = family.improve(left_out, shares, old, form) - old
        step = change / _scale(family, jnp.where(searching[None], old, state.best))
        turn = step - state.last_step
        aitken = -state.relaxation * (state.last_step * turn).sum(axis=0) / ((turn**2).sum(axis=0) + eps**2)
        damping = jnp.select([state.round > 15, state.round > 12, state.round > 10], [1e-5, 0.1, 0.5], 1)
        relaxation = jnp.where(searching | (state.round == 2), damping.astype(old.dtype), aitken)
        new, size = old + relaxation[None] * change, abs(step).max(axis=0)
        valid = family.permits(new) & left_out.sound
        converged = relaxation * size <= max(_TOLERANCE, 1e3 * eps)
        score = solver.sum(left_out.errors**2)
        ratio = score / solver.sum(solver.inner(old[: family.count, None], shares))
        score = jnp.where(family.spec.by_ratio, abs(ratio - 1), score)
        better = searching & valid & converged & (score < state.best_score * (1 - 1e-9))
        polished = (
            ~searching
            & ~state.finished
            & valid
            & (size <= jnp.where(state.round > _POLISHING_ROUNDS, eps**0.5, eps**0.7))
        )
        polished &= (abs(new - state.best) <= _scale(family, state.best) / 2).all(axis=0)
        done = ~valid | jnp.where(
            searching, converged | (state.round >= _ROUNDS), polished | (state.round > _POLISHING_ROUNDS)
        )
        waiting = state.waiting & ~(current & done[None])
        best = jnp.where((better | polished)[None], new, state.best)
        return _Progress(
            waiting=waiting,
            round=jnp.where(done, 2, state.round + 1),
            parameters=jnp.where(
                done[None], jnp.where(waiting.any(axis=0)[None], first_parameters(waiting), best), new
            ),
            best=best,
            best_form=jnp.where(better[None], form, state.best_form),
            best_score=jnp.where(better, score, state.best_score),
            last_step=step,
            relaxation=relaxation,
            settled=state.settled | polished,
            finished=state.finished | (done & ~searching),
        )

    linear = jnp.broadcast_to((np.arange(family.count) == 1)[:, None], (family.count, batch))
    zero, idle = jnp.zeros_like(start[0]), ~waiting.any(axis=0)
    state = _Progress(
        waiting,
        jnp.full(batch, 2),
        first_parameters(waiting),
        start,
        linear,
        zero + jnp.inf,
        jnp.zeros_like(start),
        zero,
        zero > 0,
        idle,
    )
    state = lax.while_loop(lambda state: ~state.finished.all(), advance, state)
    found = jnp.isfinite(state.best_score)
    return state.best, state.best_form, found, state.settled & found, _linear_slope(family, initial)


def _scale(family: Family, parameters: Array) -> Array:
    """Return the scale of a change in each parameter: its size, or 1 for log b and for absent terms."""
    return jnp.where(
        (np.arange(len(parameters)) < family.count)[:, None] & (parameters != 0), jnp.abs(parameters), 1
    )


def _linear_slope(family: Family, left_out: Errors) -> Array:
    """Return the slope at which -r predicts the sum of the squared leave-one-out errors."""
    solver = family.setting.solver
    variances = solver.sum(solver.inner(left_out.weights, solver.tdot(family.definite[0], left_out.weights)))
    slope = solver.sum(left_out.errors**2) / jnp.where(variances > 0, variances, 1)
    return jnp.where(variances > 0, jnp.maximum(slope, jnp.finfo(slope.dtype).eps ** 2), 1)


@jax.custom_jvp
def with_implicit_derivative(inputs: tuple, parameters: Array, form: Array, settled: Array) -> Array:
    """Return `parameters`, differentiated as the fixed point of a round of ``Family(*inputs)``."""
    return parameters


@with_implicit_derivative.defjvp
@in_full_precision
def _implicit_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    inputs, parameters, form, settled = primals
    frozen = Family(*inputs)
    solver, unit = frozen.setting.solver, identity(len(parameters), parameters)
    at = jnp.where(settled[None], parameters, frozen.start())
    form = jnp.where(settled[None], form, (np.arange(len(form)) == 1)[:, None])
    scale = _scale(frozen, at)

    def misfit(inputs: tuple, at: Array) -> Array:
        family = Family(*inputs)
        left_out = family.errors(at)
        return (family.improve(left_out, family.expected(left_out.weights, at), at, form) - at) / scale

    linear = jax.linearize(partial(misfit, inputs), at)[1]
    # Absent terms stay at 0. The round is so sensitive to them that their columns would swamp the rest.
    jacobian = jnp.swapaxes(lax.map(lambda row: linear(row * scale * (at != 0)), unit), 0, 1)
    normal = solver.tdot(jacobian, jacobian)
    normal += unit * (normal == 0)
    inverse = jnp.where(settled[None, None], solver.factor(normal).solve(jnp.swapaxes(jacobian, 0, 1)), 0)
    change = jax.jvp(lambda varied: misfit(varied, at), (inputs,), (tangents[0],))[1]
    return parameters, -scale * (inverse * change[None]).sum(axis=1)
