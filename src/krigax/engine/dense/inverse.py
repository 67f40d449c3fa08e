"""Global kriging: one factorisation, then matrix products for any number of targets."""

from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float, Int

from krigax.base.typing import Array
from krigax.engine.kriging import Kriging, Sums, Trend
from krigax.engine.observations import Neighborhoods, Observations, Sites, gather
from krigax.engine.outcome import Outcome, finish, jitters, needs_more_jitter
from krigax.engine.solvers.plain import invert_lower, solve_lower
from krigax.engine.solvers.solver import identity
from krigax.engine.system import System
from krigax.engine.tiles import with_gradient

_TRIANGLE_BLOCK = 512


class Inverse(eqx.Module):
    """The global system's inverse, in parts. Its top-left block is whitenerᵀ whitener - filterᵀ filter."""

    system: System
    data: Neighborhoods
    trend: Trend
    # The inverse Cholesky factor in block rows, without the zeros to their right: that halves the work.
    whitener: tuple[Array, ...]
    filter: Float[Array, "p n"]
    border: Float[Array, "n p"]
    corner: Float[Array, "p p"]
    pivot: Array
    jitter: Float[Array, "1 1"]

    def judged(self, kriging: Kriging, outcome: Outcome) -> Outcome:
        """Return an outcome of this system, with its status."""
        return kriging.judge(outcome, self.data, self.system.drift, self.system.diagonal, self.pivot, False)


@jax.jit
def invert_system(kriging: Kriging, table: Observations, rows: Int[Array, " n"], probes: Sites) -> Inverse:
    """Factor the system of `rows` (n,), with the least jitter that gives sane answers at the `probes`."""
    frozen = lax.stop_gradient((kriging, gather(table, rows[:, None]), probes))
    start: tuple[int, bool | Array] = -1, True
    level = lax.while_loop(
        lambda s: s[1], lambda s: (s[0] + 1, _needs_more_jitter(*frozen, s[0] + 1)), start
    )[0]
    return _inverted(kriging, gather(table, rows[:, None]), level)


def try_inverting(
    kriging: Kriging, table: Observations, rows: Int[Array, " n"], probes: Sites, level: int
) -> tuple[Inverse, Bool[Array, ""]]:
    """Return the inverse at one level of jitter, and whether it needs more.

    Looping over this on the host factors half as often as `invert_system` does.
    """
    data = gather(table, rows[:, None])
    return _inverted(kriging, data, level), _needs_more_jitter(kriging, data, probes, level)


def _jitter(data: Neighborhoods, level: int) -> Float[Array, "1 1"]:
    return jitters(data.residuals.dtype)[level].reshape(1, 1)


def _needs_more_jitter(kriging: Kriging, data: Neighborhoods, probes: Sites, level: int) -> Bool[Array, ""]:
    return jnp.any(needs_more_jitter(kriging(data, probes[:, None], _jitter(data, level)), level))


def _inverted(kriging: Kriging, data: Neighborhoods, level: int) -> Inverse:
    """Factor the system at this level of jitter, and return the parts of its inverse."""
    jitter = _jitter(data, level)
    system = kriging.system(data, jitter)
    size, count = system.drift.basis.shape[:2]
    edge = system.solve(
        kriging.setting.solver, 0 * system.drift.basis, identity(count, jitter) * system.drift.kept[None]
    )
    factored = edge.factored
    whitener, filtered = invert_lower(factored.cholesky.lower[0]), factored.response[..., 0].T
    if factored.schur is not None:
        filtered = solve_lower(factored.schur.lower[0], filtered)
    trend = kriging.trend(system, data, jitter)
    step = max(_TRIANGLE_BLOCK, size // 8)
    blocks = tuple(whitener[start : start + step, : start + step] for start in range(0, size, step))
    parts = blocks, filtered, edge.weights[..., 0], edge.multipliers[..., 0], factored.least_pivot, jitter
    return Inverse(system, data, trend, *parts)


def answer_dense(kriging: Kriging, table: Observations, factored: Inverse, targets: Sites) -> Outcome:
    """Return the outcome at targets (t,), from the inverse of the system of all the data."""
    outcome = with_gradient(kriging.setting, partial(_answer, kriging, factored), targets[:, None])
    return jax.tree.map(lambda array: array[:, 0], finish(kriging.setting, table, outcome, factored.jitter))


def _answer(kriging: Kriging, factored: Inverse, targets: Sites) -> Outcome:
    sums, constraints, _ = sums_at(kriging, factored, targets)
    outcome = kriging.report(factored.system, factored.data, targets, constraints, sums, factored.trend)
    return factored.judged(kriging, outcome)


def sums_at(
    kriging: Kriging, factored: Inverse, targets: Sites, inverse: Float[Array, "n n"] | None = None
) -> tuple[Sums, Array, Callable[[], Array]]:
    """Return the sums and the drift at targets (t, 1), and a function that gives the weights (n, t).

    The weights cost as much again, so they are left to that function. The `inverse` of the data's
    covariances, if given, is used for the sums in place of the whitener.
    """
    trend = factored.trend
    covariances, constraints = kriging.right_side(factored.system, factored.data, targets)
    k, f = covariances[..., 0], constraints[..., 0]
    count = len(f)
    products = jnp.concatenate([factored.filter, factored.border.T, trend.weights[..., 0].T]) @ k
    filtered, bordered = products[:count], products[count : 2 * count]
    estimate = products[2 * count :].T + f.T @ trend.coefficients[..., 0]
    multiplier = (f * (bordered + factored.corner @ f)).sum(axis=0)
    whitened = [block @ k[: block.shape[1]] for block in factored.whitener if inverse is None]
    explained = multiplier + (f * bordered - filtered**2).sum(axis=0)
    explained += (
        sum((part**2).sum(axis=0) for part in whitened)
        if inverse is None
        else jnp.ones(len(k), k.dtype) @ (k * (inverse @ k))
    )

    def weights() -> Array:
        parts = (block.T @ part for block, part in zip(factored.whitener, whitened, strict=True))
        simple = sum(jnp.pad(part, ((0, len(k) - len(part)), (0, 0))) for part in parts)
        return simple - factored.filter.T @ filtered + factored.border @ f

    return Sums(estimate[:, None], explained[:, None], multiplier[:, None]), constraints, weights
