"""A Gaussian field drawn node by node: the first nodes by a Cholesky factor, each later one by kriging."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from krigax.base.arrays import added, in_full_precision, safe_sqrt
from krigax.base.typing import Array
from krigax.engine.assembly import between
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Neighborhoods, Observations, Sites, gather, lookup
from krigax.engine.solvers.plain import cholesky
from krigax.engine.system import typical_variance
from krigax.geometry.path import Path

# Relative jitters, tried in turn. The first lets coincident nodes, and the smoothest models, be factored.
_JITTERS = {"float64": (1e-11, 1e-9, 1e-7, 1e-5), "float32": (1e-5, 1e-4, 1e-3)}
# Nodes that are drawn side by side.
BLOCK = 64
# This divides every count of neighbours. A longer sum is not vectorised, and takes three times as long.
_SLOTS_A_STEP = 4


def least_jitter(dtype: jnp.dtype) -> float:
    """Return the relative jitter that every factorisation here starts with."""
    return _JITTERS[dtype.name][0]


@jax.jit
def joint_factor(kriging: Kriging, nodes: Sites, rows: Int[Array, " m"]) -> Float[Array, "m m"]:
    """Return L, where L Lᵀ is the covariance of these nodes, or NaN if there is no such factor.

    A model with no sill leaves a polynomial open, and the one that fits the nodes best is taken off.
    """
    system = kriging.system(_neighborhoods(nodes, rows[:, None]), jnp.zeros((1, 1), nodes.position[0].dtype))
    lower, basis = firm_cholesky(system.matrix[..., 0]), system.drift.basis[..., 0]
    return lower - basis @ (basis.T @ lower)


def _jittered_cholesky(matrix: Float[Array, "m m"], level: Int[Array, ""]) -> Float[jax.Array, "m m"]:
    jitter = jnp.asarray(_JITTERS[matrix.dtype.name], matrix.dtype)[level]
    return jnp.asarray(cholesky(jnp.where(jnp.eye(len(matrix), dtype=bool), matrix * (1 + jitter), matrix)))


def _factor_with_least_jitter(matrix: Float[Array, "m m"]) -> tuple[Int[Array, ""], Float[Array, "m m"]]:
    """Return the first level of jitter at which the matrix can be factored, and that factor."""
    last = len(_JITTERS[matrix.dtype.name]) - 1
    return lax.while_loop(
        lambda state: (state[0] < last) & jnp.isnan(state[1][-1, -1]),
        lambda state: (state[0] + 1, _jittered_cholesky(matrix, state[0] + 1)),
        (jnp.array(-1), jnp.full_like(matrix, jnp.nan)),
    )


@jax.custom_jvp
def firm_cholesky(matrix: Float[Array, "m m"]) -> Float[Array, "m m"]:
    """Return the Cholesky factor with the least jitter that works, or NaN if none does."""
    return _factor_with_least_jitter(matrix)[1]


@firm_cholesky.defjvp
@in_full_precision
def _firm_cholesky_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    level = _factor_with_least_jitter(lax.stop_gradient(primals[0]))[0]
    return jax.jvp(partial(_jittered_cholesky, level=level), primals, tangents)


def conditionals(
    kriging: Kriging, nodes: Sites, rows: Int[Array, "tiles batch k"], node_rows: Int[Array, "tiles batch"]
) -> tuple[Float[Array, "tiles batch k"], Float[Array, "tiles batch"]]:
    """Return the weights with which `rows` predict each node, and the standard deviation that is left."""
    setting, solver = kriging.setting, kriging.setting.solver

    @jax.checkpoint
    def of_tile(tile: tuple[Array, Array]) -> tuple[Array, Array]:
        data, target = _neighborhoods(nodes, tile[0].T), _neighborhoods(nodes, tile[1][None]).sites
        dtype = target.position[0].dtype
        system = kriging.system(data, jnp.full((1, len(tile[1])), least_jitter(dtype), dtype))
        covariances, constraints = kriging.right_side(system, data, target)
        solution = system.solve(solver, covariances, constraints)
        explained = solver.inner(solution.weights, covariances) + (solution.multipliers * constraints).sum(0)
        variance = between(kriging.kernel, setting, target, target)[0, 0] - explained[0]
        # The neighbours were given this much noise, so the node has it too.
        variance += least_jitter(dtype) * typical_variance(solution.factored.cholesky.diagonal, data, setting)
        return solution.weights[:, 0].T, safe_sqrt(variance)

    return lax.map(of_tile, (rows, node_rows))


def _neighborhoods(nodes: Sites, rows: Int[Array, "k batch"]) -> Neighborhoods:
    nothing = jnp.zeros((len(nodes.position[0]), 1), nodes.position[0].dtype)
    return gather(Observations(nodes, nothing, nothing), rows)


def predicted(
    field: Float[Array, "n r"], rows: Int[Array, "t k"], shares: Float[Array, "t k"]
) -> Float[Array, "t r"]:
    """Return the weighted sums of a field's rows."""

    def term(slot: Array) -> Array:
        row, share = (
            lax.dynamic_index_in_dim(part, slot, 1, allow_negative_indices=False) for part in (rows, shares)
        )
        return share * lookup(field, row[:, 0])

    def add(step: Array, total: Array) -> Array:
        return total + added(term(_SLOTS_A_STEP * step + slot) for slot in range(_SLOTS_A_STEP))

    nothing = jnp.zeros((len(rows), field.shape[1]), field.dtype)
    return lax.fori_loop(0, rows.shape[1] // _SLOTS_A_STEP, add, nothing)


class Waves(eqx.Module):
    """The steps of a path on an accelerator: each draws a whole wave, or `width` nodes of one."""

    spans: Int[Array, "steps 2"]  # the start and the stop of each; a spare step is empty
    width: int = eqx.field(static=True)

    @classmethod
    def of(cls, wave_end: Int[np.ndarray, " n"], head: int, widest: int) -> "Waves":
        """Return the steps that draw the nodes after the `head`."""
        ends = np.unique(wave_end[head:])
        starts = np.append(head, ends[:-1])
        width = min(widest, len(wave_end), 1 << int((ends - starts).max() - 1).bit_length())
        spans = [
            (first, min(first + width, end))
            for start, end in zip(starts, ends, strict=True)
            for first in range(start, end, width)
        ]
        return cls(np.array(spans + [(0, 0)] * (-len(spans) % 16), np.int32), width)


def predicted_at_once(
    field: Float[Array, "n r"], rows: Int[Array, "t k"], shares: Float[Array, "t k"]
) -> Float[Array, "t r"]:
    """Return what `predicted` does, in one step."""
    return (shares[..., None] * lookup(field, rows)).sum(axis=1)


def follow_path(
    path: Path, weights: Float[Array, "n k"], steps: Float[Array, "n r"], waves: Waves | None = None
) -> Float[Array, "n r"]:
    """Return the field that is, at each node, the weighted sum of its neighbours and a step of its own.

    This is a sparse triangular solve, and so is its derivative. With no `waves`, it takes small blocks.
    """
    size, neighbors, frozen = len(steps), path.neighbors, lax.stop_gradient(weights)
    width, sums = (BLOCK, predicted) if waves is None else (waves.width, predicted_at_once)
    wave_end = jnp.asarray(path.wave_end)

    def block(start: Array, stop: Array) -> tuple[Array, Array, Array]:
        """A block that holds the nodes from `start` to `stop`, with no weight for any other."""
        first = jnp.minimum(start, size - width)
        index = first + jnp.arange(width, dtype=first.dtype)
        rows, shares = (lax.dynamic_slice_in_dim(part, first, width) for part in (neighbors, frozen))
        return first, rows, jnp.where(((index >= start) & (index < stop))[:, None], shares, 0)

    def draw(field: Array, start: Array, stop: Array) -> Array:
        first, rows, shares = block(start, stop)
        drawn = lax.dynamic_slice_in_dim(field, first, width) + sums(field, rows, shares)
        return lax.dynamic_update_slice_in_dim(field, drawn, first, 0)

    def pass_back(field: Array, start: Array, stop: Array) -> Array:
        first, rows, shares = block(start, stop)
        passed = shares[..., None] * lax.dynamic_slice_in_dim(field, first, width)[:, None]
        return jnp.asarray(field).at[jnp.maximum(rows, 0)].add(passed)

    def next_block(state: tuple[Array, Array]) -> tuple[Array, Array]:
        start, field = state
        stop = jnp.minimum(start + BLOCK, wave_end[start])
        return stop, draw(field, start, stop)

    def previous_block(state: tuple[Array, Array]) -> tuple[Array, Array]:
        stop, field = state
        start = jnp.maximum(stop - BLOCK, jnp.searchsorted(wave_end, stop).astype(stop.dtype))
        return start, pass_back(field, start, stop)

    def forward(_: object, field: Array) -> Array:
        if waves is None:
            return lax.while_loop(lambda state: state[0] < size, next_block, (jnp.int32(0), field))[1]
        return lax.scan(lambda now, span: (draw(now, *span), None), field, tuple(waves.spans.T), unroll=4)[0]

    def backward(_: object, field: Array) -> Array:
        if waves is None:
            return lax.while_loop(lambda state: state[0] > 0, previous_block, (jnp.int32(size), field))[1]
        spans = tuple(waves.spans.T)
        return lax.scan(lambda now, span: (pass_back(now, *span), None), field, spans, reverse=True)[0]

    return lax.custom_linear_solve(
        lambda field: field - sums(field, neighbors, weights), steps, forward, backward
    )
