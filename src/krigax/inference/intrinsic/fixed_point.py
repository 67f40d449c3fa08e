"""The chosen form's parameters as the exact fixed point of a round, differentiated implicitly."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from krigax.base.arrays import Array
from krigax.engine.solver import identity
from krigax.inference.intrinsic.forms import Family

_NEWTON_STEPS = 8


def refine(family: Family, frozen: Family, parameters: Array, form: Array) -> tuple[Array, Array]:
    """The parameters after Newton's method on round(p) - p, and where that converged.

    The iteration stops at 1e-5, or is frozen by its damping; where Newton's method finds no fixed point
    near, its parameters stay as they are. `frozen` is `family` with no gradient.
    """
    solver, count = frozen.setting.solver, len(parameters)
    is_log = (np.arange(count) >= frozen.count)[:, None]
    scale = jnp.where(is_log, 1, abs(parameters))
    unit = identity(count, parameters)
    tolerance = jnp.finfo(parameters.dtype).eps ** 0.5

    def misfit(family: Family, at: Array) -> Array:
        left_out = family.errors(at)
        improved = family.improve(left_out, family.expected(left_out.weights, at), at, form)
        return jnp.where(scale > 0, (improved - at) / jnp.where(scale > 0, scale, 1), 0)

    def newton(state: tuple) -> tuple:
        step, at, _, _ = state
        residual, linear = jax.linearize(lambda p: misfit(frozen, p), at)
        jacobian = jnp.swapaxes(lax.map(lambda row: linear(row * scale), unit), 0, 1) - unit * (scale == 0)[None]
        inverse = solver.solve(solver.tdot(jacobian, jacobian), jnp.swapaxes(jacobian, 0, 1)).x
        return step + 1, at - scale * (inverse * residual[None]).sum(axis=1), inverse, abs(residual).max(axis=0)

    def unsettled(state: tuple) -> Array:
        return (state[0] < _NEWTON_STEPS) & (state[3] > tolerance).any()

    _, root, inverse, residual = lax.while_loop(unsettled, newton, (0, parameters, unit, jnp.ones_like(scale[0])))
    settled = (residual <= tolerance) & frozen.permits(root) & (abs(root - parameters) <= scale / 2).all(axis=0)
    root = jnp.where(settled[None], root, parameters)
    # Zero in value, with the derivative that the implicit function theorem gives.
    change = _tangent_only(misfit(family, root))
    return root - scale * (jnp.where(settled[None, None], inverse, 0) * change[None]).sum(axis=1), settled


@jax.custom_jvp
def _tangent_only(array: Array) -> Array:
    return jnp.zeros_like(array)


_tangent_only.defjvp(lambda primals, tangents: (jnp.zeros_like(primals[0]), tangents[0]))
