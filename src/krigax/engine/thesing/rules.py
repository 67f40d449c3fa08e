"""Thesing's rules: choose the order, fit every form, and keep one."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from krigax.base.typing import Array, Scalar
from krigax.engine.assembly import target_variance, to_targets
from krigax.engine.drift import Drift, build_drift
from krigax.engine.kriging import Predictor
from krigax.engine.observations import Neighborhoods, Sites
from krigax.engine.outcome import Outcome, data_status, flag, is_sound
from krigax.engine.setting import Setting
from krigax.engine.status import Status
from krigax.engine.thesing.forms import Errors, Family, RuleSpec
from krigax.engine.thesing.iteration import best_form, with_implicit_derivative
from krigax.engine.thesing.shapes import LINEAR, kernel_of
from krigax.engine.thesing.units import Answer, outcome_of, standardized
from krigax.geometry.anisotropy import Vector
from krigax.models.model import Variables


class Rule(Predictor):
    """The predictor that identifies an order and a covariance in each neighbourhood, and kriges with them."""

    spec: RuleSpec
    least_order: int = eqx.field(static=True)

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        return (
            ("nugget", "amplitude", "b")
            if self.spec.family == "polyexponential"
            else ("nugget", "c0", "c1", "c2")
        )

    @property
    def is_costly(self) -> bool:
        return True

    def __call__(self, data: Neighborhoods, targets: Sites, jitter: Array) -> Outcome:
        setting, solver = self.setting, self.setting.solver
        drift = build_drift(setting, data, (0,))
        frozen = lax.stop_gradient((setting, data, drift))
        order, initial = self._order(*frozen, jitter)
        family = Family(self.spec, setting, data, drift, order, jitter)
        parameters, form, found, settled, slope = best_form(
            Family(self.spec, *frozen, order, jitter), initial
        )
        parameters = with_implicit_derivative(
            (self.spec, setting, data, drift, order, jitter), parameters, form, settled
        )
        # With no form left, -r is used, with its slope matched to the errors.
        parameters = jnp.where(found[None], parameters, 0)
        fitted, linear = family.kernel(parameters), kernel_of(LINEAR.profile, family.size[None, None])

        def kernel(lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
            arguments = lag, first, second, nugget
            return fitted(*arguments) + jnp.where(found, 0, slope)[None, None] * linear(*arguments)

        system = family.system(parameters, kernel)
        covariances = jnp.where(data.valid[:, None], to_targets(kernel, setting, data.sites, targets), 0)
        constraints = family.drift.at(setting, targets)
        solution = system.solve(solver, covariances, constraints)
        variance = target_variance(kernel, setting, len(order)) + parameters[:1] * (setting.block is None)
        variance -= solver.inner(solution.weights, covariances) + (solution.multipliers * constraints).sum(
            axis=0
        )
        estimate = solver.inner(solution.weights, standardized(setting, data)[:, None])
        required = np.array([term.degree <= self.least_order for term in setting.terms])
        status = data_status(setting, data, replace(drift, kept=drift.kept | ~required[:, None]))
        status |= flag(~is_sound(solution.factored.least_pivot)[None], Status.NOT_POSITIVE_DEFINITE)
        status |= flag((~settled & (slope > 1e-20))[None], Status.NOT_CONVERGED)
        structure = family.in_user_units(
            parameters.at[1].add(jnp.where(found, 0, slope) * bool(family.shapes))
        )
        answer = Answer(estimate, variance, order, structure)
        return outcome_of(setting, data, targets, answer, status, solution.factored.least_pivot)

    def _order(
        self, setting: Setting, data: Neighborhoods, drift: Drift, jitter: Array
    ) -> tuple[Array, Errors]:
        """Return the order of the trend, and its leave-one-out errors under -r.

        The three orders' errors are ranked at each datum. The least sum of ranks wins, and the lower order on
        a tie.
        """
        degrees, orders = np.array([term.degree for term in setting.terms])[:, None], jnp.arange(3)

        def errors(order: Array) -> tuple[Array, Errors]:
            left_out = Family(
                self.spec, setting, data, drift, jnp.full(jitter.shape[1], order), jitter
            ).errors(None)
            carried = left_out.sound & (drift.kept | (degrees != order) | (order == 0)).all(axis=0)
            return jnp.where(carried[None], jnp.abs(left_out.errors), jnp.inf), left_out

        size, left_out = lax.map(errors, orders)
        able = jnp.isfinite(size[:, 0])
        # The least order is waived where the data cannot carry it.
        able &= (orders >= self.least_order)[:, None] | ~able[self.least_order][None]
        size = jnp.where(able[:, None], size, jnp.inf)
        beaten = size[:, None] > size[None] + jnp.finfo(size.dtype).eps ** 0.6
        order = jnp.argmin(jnp.where(able, (beaten & data.valid[None, None]).sum(axis=(1, 2)), 2**30), axis=0)
        return order, jax.tree.map(
            lambda a: lax.select_n(jnp.broadcast_to(order, a.shape[1:]).astype("int32"), *a), left_out
        )
