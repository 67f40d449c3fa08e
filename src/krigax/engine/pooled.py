"""The likelihood of one model, given fields that have gaps of their own."""

from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from krigax.base.typing import Array
from krigax.engine.batching import everywhere, over
from krigax.engine.dense.gaps import among_gaps, at_gaps, filled
from krigax.engine.fields import map_fields
from krigax.engine.kriging import Kriging
from krigax.engine.likelihood import Evidence, Terms, evaluate
from krigax.engine.observations import Observations, gather
from krigax.engine.solvers.solver import Cholesky, identity
from krigax.engine.system import Solution
from krigax.models.model import Covariance


class Pooled(eqx.Module):
    """Independent pieces of evidence, of four kinds."""

    size: Array  # the sites of them all
    complete: tuple[Evidence, ...] = ()  # each of fields with the same rows
    stacks: tuple[Evidence, ...] = ()  # each with a first axis over single fields
    corrected: tuple[tuple[Evidence, Array], ...] = ()  # each exact, with its fields' gaps (fields, g)
    traced: tuple[Evidence, ...] = ()  # each with NaN for any gap
    group: int = eqx.field(static=True, default=1)


@jax.jit
def pooled_likelihood(pooled: Pooled, model: Covariance, jitter: Array) -> tuple[Array, Array]:
    """Return the log-likelihood, and the mean square of the whitened residuals."""
    of_whole = partial(_sums, model=model, jitter=jitter)
    parts = [of_whole(evidence) for evidence in pooled.complete]
    parts += [over(jax.checkpoint(of_whole), stack, pooled.group).sum(axis=0) for stack in pooled.stacks]
    parts += [_corrected(evidence, gaps, model, jitter) for evidence, gaps in pooled.corrected]
    parts += [_traced(evidence, pooled.group, model, jitter) for evidence in pooled.traced]
    log_likelihood, squares, count = jnp.stack(parts).sum(axis=0)
    return log_likelihood, squares / jnp.maximum(count, 1)


def _sums(evidence: Evidence, model: Covariance, jitter: Array) -> Array:
    """Return the log-likelihood, the whitened residuals' sum of squares, and their number."""
    found = evaluate(evidence, model, jitter)
    count = (evidence.size - evidence.restricted * found.drift.kept.sum()) * evidence.table.values.shape[1]
    count = count.astype(found.misfit.dtype)
    return jnp.stack([found.log_likelihood, found.misfit * count, count])


def _traced(evidence: Evidence, group: int, model: Covariance, jitter: Array) -> Array:
    """Return `_sums` for fields whose gaps, if any, are not known until the program runs."""

    def of_field(kriging: Kriging, table: Observations, held: Array) -> Array:
        earlier = (
            None if evidence.earlier is None else jnp.where(held[evidence.earlier], evidence.earlier, -1)
        )
        rows = jnp.where(held, evidence.rows, -1)
        return _sums(
            replace(evidence, setting=kriging.setting, table=table, rows=rows, earlier=earlier), model, jitter
        )

    values = evidence.table.values
    return lax.cond(
        everywhere(~jnp.isnan(values)),
        lambda: _sums(evidence, model, jitter),
        lambda: map_fields(of_field, group, Kriging(evidence.setting, model), evidence.table, None).sum(
            axis=0
        ),
    )


def _corrected(evidence: Evidence, gaps: Array, model: Covariance, jitter: Array) -> Array:
    """Return `_sums` for fields with gaps, from one factorisation of the whole system.

    Leaving out the rows G multiplies the system's determinant by that of its inverse's block at G.
    """
    solver, data = evidence.setting.solver, gather(evidence.table, evidence.rows[:, None])
    system = Kriging(evidence.setting, model).system(data, jitter)
    basis, unit = system.drift.basis[..., 0], identity(len(data.rows), system.matrix)

    def solve(columns: Array) -> Solution:
        return system.solve(solver, columns, jnp.zeros((basis.shape[1], *columns.shape[1:]), columns.dtype))

    def at_each_fields_gaps(matrix: Array) -> Cholesky:
        return solver.factor(jnp.moveaxis(among_gaps(matrix, gaps), 0, -1))

    whole, values = solve(unit), data.residuals[:, 0]
    precision, (of_data, of_trend) = whole.weights[..., 0], whole.factored.log_determinants
    lost = at_each_fields_gaps((precision + precision.T) / 2)
    # The gaps are filled first, so that no large sums cancel.
    fill = -lost.solve(at_gaps(precision @ values, gaps).T[:, None])[:, 0].T
    values = filled(values, gaps, fill)[..., None]
    squares = (solve(values).weights * values).sum()
    count = len(gaps) * data.valid.sum() - (gaps >= 0).sum()
    if evidence.restricted:
        # Each field's contrasts are orthonormal on its own rows.
        shrunk = at_each_fields_gaps(unit[..., 0] - basis @ basis.T)
        determinants = of_data + of_trend + lost.log_determinant - shrunk.log_determinant
        count -= len(gaps) * system.drift.kept.sum()
    else:
        inverse = whole.factored.cholesky.solve(unit)[..., 0]
        determinants = of_data + at_each_fields_gaps(inverse).log_determinant
    count = count.astype(squares.dtype)
    return jnp.stack([Terms(count, squares, determinants.sum()).log_likelihood, squares, count])
