"""Thesing's rules: choose the order, fit every form, and keep one."""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from krigax.base.arrays import Array
from krigax.engine.assembly import target_variance, to_targets
from krigax.engine.drift import Drift, build_drift
from krigax.engine.kriging import Predictor
from krigax.engine.observations import Neighborhoods, Sites
from krigax.engine.outcome import Outcome, coincident_row, data_status, flag, is_fragile, is_sound
from krigax.engine.setting import Setting
from krigax.engine.status import Status
from krigax.inference.intrinsic.candidates import local_level, spread_of, standardized
from krigax.inference.intrinsic.fixed_point import refine
from krigax.inference.intrinsic.forms import Family
from krigax.inference.intrinsic.shapes import LINEAR, kernel_of
from krigax.models.intrinsic import Intrinsic

_ROUNDS = 25
_TOLERANCE = 1e-5


class Rule(Predictor):
    spec: Intrinsic
    least_order: int = eqx.field(static=True)

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        return ("nugget", "amplitude", "b") if self.spec.family == "polyexponential" else ("nugget", "c0", "c1", "c2")

    @property
    def is_costly(self) -> bool:
        return True

    def __call__(self, data: Neighborhoods, targets: Sites, jitter: Array) -> Outcome:
        setting, solver = self.setting, self.setting.solver
        drift = build_drift(setting, data, (0,))
        frozen = lax.stop_gradient((setting, data, drift))
        order = self._order(*frozen, jitter)
        family = Family(self.spec, setting, data, drift, order, jitter)
        fixed = Family(self.spec, *frozen, order, jitter)
        parameters, form, found = _best_form(fixed)
        parameters, settled = refine(family, fixed, parameters, form)
        # With no form left, -r serves, its slope matched to the errors.
        slope = _linear_slope(family)
        parameters = jnp.where(found[None], parameters, 0)
        fitted, linear = family.kernel(parameters), kernel_of(LINEAR.profile, family.size[None, None])

        def kernel(*lag: Array) -> Array:
            return fitted(*lag) + jnp.where(found, 0, slope)[None, None] * linear(*lag)

        system = family.system(parameters, kernel)
        covariances = jnp.where(data.valid[:, None], to_targets(kernel, setting, data.sites, targets), 0)
        constraints = family.drift.at(setting, targets)
        solution = system.solve(solver, covariances, constraints)
        variance = target_variance(kernel, setting, len(order)) + parameters[:1] * (setting.block is None)
        variance -= solver.inner(solution.weights, covariances) + (solution.multipliers * constraints).sum(axis=0)
        estimate = solver.inner(solution.weights, standardized(setting, data)[:, None])
        estimate = estimate * spread_of(setting) + local_level(setting, data)
        required = np.array([term.degree <= self.least_order for term in setting.terms])
        status = data_status(setting, data, replace(drift, kept=drift.kept | ~required[:, None]))
        status |= flag(~is_sound(solution.pivot)[None], Status.NOT_POSITIVE_DEFINITE)
        status |= flag((~(found & settled) & (slope > 1e-20))[None], Status.NOT_CONVERGED)
        structure = family.in_user_units(parameters.at[1].add(jnp.where(found, 0, slope) * bool(family.shapes)))
        return {
            "estimate": estimate[..., None],
            "variance": variance[..., None] * setting.spread[0] ** 2,
            "status": jnp.broadcast_to(status, estimate.shape),
            "datum": coincident_row(setting, data, targets),
            "wild": is_fragile(solution.pivot)[None] & (abs(estimate) > 2 * setting.spread[0]),
            "order": jnp.broadcast_to(order.astype(jnp.int8)[None, :, None], (*estimate.shape, 1)),
            "structure": jnp.broadcast_to(structure[None, :, None], (*estimate.shape, 1, structure.shape[1])),
        }

    def _order(self, setting: Setting, data: Neighborhoods, drift: Drift, jitter: Array) -> Array:
        """Rank the three orders' errors under -r at each datum; the least sum wins, the lower on a tie."""
        degrees = np.array([term.degree for term in setting.terms])[:, None]

        def errors(order: Array) -> Array:
            left_out = Family(self.spec, setting, data, drift, jnp.full(jitter.shape[1], order), jitter).errors(None)
            carried = left_out.sound & (drift.kept | (degrees != order) | (order == 0)).all(axis=0)
            return jnp.where((carried & (order >= self.least_order))[None], abs(left_out.errors), jnp.inf)

        size = lax.map(errors, jnp.arange(3))
        beaten = size[:, None] > size[None] + jnp.finfo(size.dtype).eps ** 0.6
        score = jnp.where(jnp.isfinite(size[:, 0]), (beaten & data.valid[None, None]).sum(axis=(1, 2)), 2**30)
        return jnp.argmin(score, axis=0)


class _Progress(NamedTuple):
    waiting: Array  # (forms, batch); each neighbourhood is at work on its first
    round: Array
    parameters: Array
    best: Array
    best_form: Array
    best_score: Array


def _best_form(family: Family) -> tuple[Array, Array, Array]:
    """Iterate every form to convergence. Most forms fail at once, so each neighbourhood of the batch goes
    through its own survivors at its own pace.
    """
    forms, solver, start = jnp.asarray(family.forms), family.setting.solver, family.start()
    batch, numbers = start.shape[1], jnp.arange(len(forms))[:, None]
    initial = family.errors(None)
    shares = family.expected(initial.weights, start)

    def first_round(form: Array) -> tuple[Array, Array]:
        parameters = family.improve(initial, shares, start, jnp.broadcast_to(form[:, None], (len(form), batch)))
        return parameters, family.allows(form) & family.permits(parameters) & initial.sound

    firsts, waiting = lax.map(first_round, forms)

    def opening(waiting: Array) -> Array:
        return jnp.where((numbers == jnp.argmax(waiting, axis=0)[None])[:, None], firsts, 0).sum(axis=0)

    def advance(state: _Progress) -> _Progress:
        current, old = numbers == jnp.argmax(state.waiting, axis=0)[None], state.parameters
        form = (current[:, None] & forms[..., None]).any(axis=0)
        left_out = family.errors(old)
        shares = family.expected(left_out.weights, old)
        damping = jnp.select([state.round > 15, state.round > 12, state.round > 10], [1e-5, 0.1, 0.5], 1)
        new = old + damping.astype(old.dtype)[None] * (family.improve(left_out, shares, old, form) - old)
        alive = state.waiting.any(axis=0) & family.permits(new) & left_out.sound
        scale = jnp.where((np.arange(len(old)) < family.count)[:, None], abs(old), 1)
        converged = (abs(new - old) <= max(_TOLERANCE, 1e3 * jnp.finfo(old.dtype).eps) * scale).all(axis=0)
        score = solver.sum(left_out.errors**2)
        if family.spec.select == "ratio":
            score = abs(score / solver.sum((old[: family.count, None] * shares).sum(axis=0)) - 1)
        better = alive & converged & (score < state.best_score * (1 - 1e-9))
        done = ~alive | converged | (state.round >= _ROUNDS)
        waiting = state.waiting & ~(current & done[None])
        return _Progress(
            waiting,
            jnp.where(done, 2, state.round + 1),
            jnp.where(done[None], opening(waiting), new),
            jnp.where(better[None], new, state.best),
            jnp.where(better[None], form, state.best_form),
            jnp.where(better, score, state.best_score),
        )

    no_form = jnp.broadcast_to((np.arange(family.count) == 1)[:, None], (family.count, batch))
    state = _Progress(waiting, jnp.full(batch, 2), opening(waiting), start, no_form, jnp.full_like(start[0], jnp.inf))
    state = lax.while_loop(lambda state: state.waiting.any(), advance, state)
    return state.best, state.best_form, jnp.isfinite(state.best_score)


def _linear_slope(family: Family) -> Array:
    left_out, solver = family.errors(None), family.setting.solver
    variances = solver.sum(solver.inner(left_out.weights, solver.tdot(family.definite[0], left_out.weights)))
    slope = solver.sum(left_out.errors**2) / jnp.where(variances > 0, variances, 1)
    return jnp.where(variances > 0, jnp.maximum(slope, jnp.finfo(slope.dtype).eps ** 2), 1)
