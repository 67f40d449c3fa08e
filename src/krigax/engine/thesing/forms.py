"""One round of Thesing's identification: leave-one-out weights, then the coefficients that suit them.

A form's parameters are (count, batch): the nugget, the coefficient of each shape and, for the
polyexponential, log b. Distances are in units of the neighbourhood's size.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from krigax.base.arrays import added
from krigax.base.typing import Array
from krigax.engine.assembly import Kernel
from krigax.engine.drift import Drift, up_to_order
from krigax.engine.observations import Neighborhoods
from krigax.engine.setting import Setting
from krigax.engine.solvers.solver import diagonal, identity
from krigax.engine.system import System, covariance_matrix, make_definite, with_diagonal
from krigax.engine.thesing.shapes import LINEAR, RULE_SHAPES, kernel_of
from krigax.engine.thesing.units import spread_of, standardized
from krigax.models.unbounded import least_cubic_term, least_spline_term, polyexponential


class RuleSpec(eqx.Module):
    """`Intrinsic`, with the choices that need no program of their own as leaves."""

    nugget: Array
    by_ratio: Array
    family: str = eqx.field(static=True)
    fit_amplitude: bool = eqx.field(static=True)


class Errors(NamedTuple):
    """The weights and the errors of leave-one-out in each neighbourhood."""

    weights: Array  # (m, m, batch): column i estimates datum i from the others
    errors: Array  # (m, batch)
    sound: Array  # (batch,): every datum could be left out


def leave_one_out(setting: Setting, data: Neighborhoods, system: System) -> Errors:
    """Return the weights and the errors of estimating each datum from the others."""
    size, like = len(data.rows), system.matrix
    zero = jnp.zeros((len(system.drift.kept), size, like.shape[-1]), like.dtype)
    solution = replace(system, lift=None).solve(setting.solver, identity(size, like) * data.valid[None], zero)
    precision = diagonal(solution.weights)
    usable = precision * system.diagonal > jnp.finfo(like.dtype).eps ** 0.6
    weights = solution.weights * jnp.where(usable, 1 / jnp.where(usable, precision, 1), 0)[None]
    errors = setting.solver.inner(weights, standardized(setting, data)[:, None])
    return Errors(weights, errors, (usable | ~data.valid).all(axis=0) & (solution.factored.least_pivot > 0))


class Family:
    """The forms of one family in a batch of neighbourhoods whose orders are known."""

    def __init__(
        self, spec: RuleSpec, setting: Setting, data: Neighborhoods, drift: Drift, order: Array, jitter: Array
    ) -> None:
        self.spec, self.setting, self.data, self.order, self.jitter = spec, setting, data, order, jitter
        self.drift, self.size = up_to_order(setting, drift, order), drift.frame.size
        self.shapes = RULE_SHAPES.get(spec.family, ())
        self.count = 1 + (len(self.shapes) or 1)
        self.definite = [self._definite(self._kernel(shape.profile)) for shape in self.shapes or (LINEAR,)]

    @cached_property
    def forms(self) -> np.ndarray:
        """Which terms each form has, (forms, count), the simpler first."""
        forms = [form for form in product((False, True), repeat=self.count) if any(form)]
        return np.array(sorted((form for form in forms if self.spec.fit_amplitude or form[1]), key=sum))

    def allows(self, form: Array) -> Array:
        """Return whether each neighbourhood's order, and the choice of a nugget, allow this form."""
        needed = [jnp.where(form[1 + i], shape.order, 0) for i, shape in enumerate(self.shapes)]
        return (self.order >= jnp.stack(needed or [0]).max(axis=0)) & (self.spec.nugget | ~form[0])

    def start(self) -> jax.Array:
        """Return the starting parameters: those of -r, or a polyexponential that is still far from it."""
        ones = jnp.ones_like(self.size)
        if self.shapes:
            return jnp.stack([0 * ones, ones, 0 * ones, 0 * ones])
        amplitude = (
            ones
            if self.spec.fit_amplitude
            else self.size ** (2 * self.order + 2) / spread_of(self.setting) ** 2
        )
        return jnp.stack([0 * ones, amplitude, ones])

    def kernel(self, parameters: Array) -> Kernel:
        """Return the kernel of these parameters, without the nugget."""
        lifted = parameters[:, None, None]
        if self.shapes:
            return self._kernel(
                lambda r: added(c * s.profile(r) for c, s in zip(lifted[1:], self.shapes, strict=True))
            )
        return self._kernel(
            lambda r: lifted[1] * polyexponential(r, jnp.exp(lifted[2]), self.order[None, None])
        )

    def system(self, parameters: Array, kernel: Kernel | None = None) -> System:
        matrix = covariance_matrix(kernel or self.kernel(parameters), self.setting, self.data)
        matrix, lift = make_definite(matrix, (2,), self.setting, self.drift, 1)
        return System(self._with_nugget(matrix, parameters), self.drift, lift)

    def errors(self, parameters: Array | None) -> Errors:
        """Return the leave-one-out errors under these parameters or, given None, under -r."""
        if parameters is None:
            matrix = self._with_nugget(self.definite[0], self.start())
        elif self.shapes:
            mixed = added(c[None, None] * part for c, part in zip(parameters[1:], self.definite, strict=True))
            matrix = self._with_nugget(mixed, parameters)
        else:
            matrix = self.system(parameters).matrix
        return leave_one_out(self.setting, self.data, System(matrix, self.drift, None))

    def expected(self, weights: Array, parameters: Array) -> Array:
        """Return each term's share in the variance of each error, per unit coefficient: (count, m, batch)."""
        solver = self.setting.solver
        unit = None if self.shapes else self.kernel(jnp.asarray(parameters).at[1].set(1))
        matrices = self.definite if unit is None else [covariance_matrix(unit, self.setting, self.data)]
        nugget = solver.inner(weights, weights * (self.data.valid & self.data.sites.is_point)[:, None])
        return jnp.stack(
            [nugget, *(solver.inner(weights, solver.tdot(matrix, weights)) for matrix in matrices)]
        )

    def improve(self, left_out: Errors, expected: Array, parameters: Array, form: Array) -> Array:
        """Return the parameters that minimise the misfit at fixed weights; log b takes one Newton step."""
        coefficients = self._least_squares(left_out, expected, form)[0]
        if self.shapes:
            return coefficients

        def profiled(log_b: Array) -> Array:
            return self._least_squares(
                left_out, self.expected(left_out.weights, jnp.asarray(parameters).at[2].set(log_b)), form
            )[1]

        ones = jnp.ones_like(self.size)
        slope, curvature = jax.jvp(lambda at: jax.jvp(profiled, (at,), (ones,))[1], (parameters[2],), (ones,))
        step = -slope / jnp.maximum(jnp.maximum(curvature, abs(slope)), jnp.finfo(slope.dtype).tiny ** 0.5)
        log_b = jnp.clip(
            parameters[2] + step * form[1], np.log(0.1), np.log(100 if self.spec.fit_amplitude else 1e8)
        )
        return jnp.concatenate([coefficients, log_b[None]])

    def permits(self, parameters: Array) -> Array:
        """Return whether the parameters make a valid generalized covariance."""
        sound = jnp.isfinite(parameters).all(axis=0) & (parameters[:2] >= 0).all(axis=0)
        sound &= (parameters[: self.count] > 0).any(axis=0)
        if not self.shapes:
            return sound
        c0, c1, c2 = parameters[1:]
        if self.spec.family == "spline":
            return sound & (c1 >= 0) & (c2 >= least_spline_term(c0, c1))
        return sound & (c2 >= 0) & (c1 >= least_cubic_term(c0, c2, len(self.setting.origin)))

    def in_user_units(self, parameters: Array) -> Array:
        """Return the parameters (batch, names) in the units of the user's coordinates and values."""
        powers = [0, *(shape.power for shape in self.shapes)] if self.shapes else [0, 2 * self.order + 2]
        named = [
            c * self.setting.spread[0] ** 2 / self.size**power
            for c, power in zip(parameters, powers, strict=False)
        ]
        return jnp.stack(named if self.shapes else [*named, jnp.exp(parameters[2]) / self.size], axis=1)

    def _least_squares(self, left_out: Errors, expected: Array, form: Array) -> tuple[Array, Array]:
        """Return the coefficients that best fit the squared errors, and their misfit.

        The misfit is quadratic in the coefficients, so one Newton step lands on its minimum.
        """
        solver = self.setting.solver
        free = form if self.spec.fit_amplitude else form & (np.arange(self.count) == 0)[:, None]
        held = jnp.where(form & ~free, self.start()[: self.count], 0)

        def residuals(coefficients: Array) -> Array:
            return left_out.errors**2 - sum(
                c[None] * share for c, share in zip(coefficients, expected, strict=True)
            )

        at_held, linear = jax.linearize(residuals, held)
        jacobian = jnp.stack([linear(row * free) for row in identity(self.count, held)], axis=1)
        normal = solver.tdot(jacobian, jacobian) + identity(self.count, held) * ~free[None]
        coefficients = held - solver.factor(normal).solve(solver.tdot(jacobian, at_held[:, None]))[:, 0]
        return coefficients, solver.sum(residuals(coefficients) ** 2)

    def _kernel(self, profile: Callable[[Array], Array]) -> Kernel:
        return kernel_of(profile, self.size[None, None])

    def _definite(self, kernel: Kernel) -> Array:
        return make_definite(
            covariance_matrix(kernel, self.setting, self.data), (2,), self.setting, self.drift, 1
        )[0]

    def _with_nugget(self, matrix: Array, parameters: Array) -> Array:
        return with_diagonal(matrix, self.data, parameters[:1] * self.data.sites.is_point, self.jitter)
