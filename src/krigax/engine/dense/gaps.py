"""One factorisation for many fields, corrected for the gaps of each.

With P the data's block of the whole system's inverse, and G a field's gaps, filling them with
-P_GG⁻¹ (P z)_G gives them no weight. The variance then grows by λ_Gᵀ P_GG⁻¹ λ_G, for the whole system's
weights λ. So a field costs the square of its gaps at each target, not the square of the data.
"""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from krigax.base.arrays import added
from krigax.base.typing import Array
from krigax.engine.batching import over
from krigax.engine.dense.inverse import Inverse, sums_at
from krigax.engine.kriging import Kriging, Sums
from krigax.engine.observations import Observations, Sites, lookup
from krigax.engine.outcome import Outcome, finish, is_fragile
from krigax.engine.solvers.plain import cholesky, invert_lower
from krigax.engine.tiles import with_gradient


class Corrected(eqx.Module):
    """The inverse of the whole system, with what corrects it for each field's gaps."""

    whole: Inverse  # with each field's own trend
    gaps: Int[Array, "r g"]  # rows, padded with -1
    whiteners: Float[Array, "r g g"]  # P_GG⁻¹ is whitenerᵀ whitener
    # How many weights may be gathered at once, for as many fields as that allows.
    gathered: int = eqx.field(static=True, default=0)


def gap_rows(values: Float[Array, "n r"]) -> np.ndarray:
    """Return each field's rows with no value (fields, g), padded with -1."""
    missing = np.isnan(values).T
    width = -(-missing.sum(axis=1).max() // 8) * 8
    missing = np.pad(missing, ((0, 0), (0, width)))
    rows = np.argsort(~missing, axis=1, kind="stable")[:, :width]
    return np.where(np.take_along_axis(missing, rows, axis=1), rows, -1).astype(np.int32)


def among_gaps(matrix: Array, gaps: Int[Array, "r g"]) -> Array:
    """Return the blocks (fields, g, g) of a matrix at each field's gaps, padded with the identity."""
    real = (gaps >= 0)[:, :, None] & (gaps >= 0)[:, None]
    return jnp.where(
        real, matrix[gaps[:, :, None], gaps[:, None]], jnp.eye(gaps.shape[1], dtype=matrix.dtype)[None]
    )


def at_gaps(columns: Float[Array, "n r"], gaps: Int[Array, "r g"]) -> Float[Array, "r g"]:
    """Return each field's entries (fields, g) of the columns (n, fields) at its gaps."""
    return jnp.where(gaps >= 0, jnp.take_along_axis(columns.T, gaps, axis=1), 0)


def filled(
    columns: Float[Array, "n r"], gaps: Int[Array, "r g"], entries: Float[Array, "r g"]
) -> Float[Array, "n r"]:
    """Return the columns (n, fields), zero at their gaps, with the entries (fields, g) put there."""
    return jnp.asarray(columns).at[gaps, jnp.arange(len(gaps))[:, None]].add(jnp.where(gaps >= 0, entries, 0))


@jax.jit
def correct(kriging: Kriging, whole: Inverse, gaps: Int[Array, "r g"]) -> tuple[Corrected, Array]:
    """Return the inverse corrected for each field's gaps, and which fields can be so corrected.

    A field can be if, solved alone, it would keep its whole drift and need no jitter.
    """
    size, kept = len(whole.data.rows), whole.system.drift.kept
    inverse = added(jnp.pad(block.T @ block, (0, size - block.shape[1])) for block in whole.whitener)
    precision = inverse - whole.filter.T @ whole.filter
    lowers = jax.vmap(cholesky)(among_gaps(precision, gaps))
    whiteners = jax.vmap(invert_lower)(lowers)
    dual = at_gaps(whole.trend.weights[..., 0], gaps)
    entries = -jnp.einsum("fab,fa->fb", whiteners, jnp.einsum("fab,fb->fa", whiteners, dual))
    data = replace(whole.data, residuals=filled(whole.data.residuals[:, 0], gaps, entries)[:, None])
    trend = kriging.trend(whole.system, data, whole.jitter)
    freedom = (data.valid.sum() - kept.sum()).astype(precision.dtype)
    field_freedom = freedom - (gaps >= 0).sum(axis=1).astype(precision.dtype)
    trend = replace(trend, scale=trend.scale * (freedom / field_freedom)[:, None])
    pivots = jnp.diagonal(lowers, axis1=1, axis2=2) ** 2 / jnp.diagonal(inverse)[gaps]
    correctable = ((gaps < 0) | (jnp.isfinite(pivots) & ~is_fragile(pivots))).all(axis=1) & (
        field_freedom > 0
    )
    sound = kept.all() & ~is_fragile(whole.pivot).any() & ~whole.jitter.any()
    return Corrected(replace(whole, trend=trend), gaps, whiteners), correctable & sound


def answer_corrected(kriging: Kriging, table: Observations, corrected: Corrected, targets: Sites) -> Outcome:
    """Answer targets (t,), as `answer_dense` would for each field alone."""
    whole, setting = corrected.whole, kriging.setting

    def answer(at: Sites) -> Outcome:
        sums, constraints, weights = sums_at(kriging, whole, at)
        lost, shift = _losses(corrected, weights(), constraints[..., 0])
        field_sums = Sums(sums.estimate, sums.explained[..., None] - lost, sums.multiplier[..., None] - shift)
        outcome = kriging.report(whole.system, whole.data, at, constraints, field_sums, whole.trend)
        return whole.judged(kriging, outcome)

    outcome = with_gradient(setting, answer, targets[:, None])
    honoured = finish(setting, table, outcome, whole.jitter)
    free = finish(setting, table, outcome | {"datum": 0 * outcome["datum"] - 1}, whole.jitter)
    on_gap = jnp.isnan(lookup(table.values, outcome["datum"]))
    for name in {"estimate", "variance", "log_shift"} & outcome.keys():
        honoured[name] = jnp.where(on_gap, free[name], honoured[name])
    return jax.tree.map(lambda array: array[:, 0], honoured)


def _losses(corrected: Corrected, weights: Array, constraints: Array) -> tuple[Array, Array]:
    """Return what each field's gaps take from λᵀk + μᵀf and from μᵀf, as (t, 1, fields)."""

    def of_field(field: tuple[Array, Array]) -> tuple[Array, Array]:
        gaps, whitener = field
        whitener = whitener * (gaps >= 0)[None]
        whitened = whitener @ lookup(weights, gaps)
        bordered = (whitener @ lookup(corrected.whole.border, gaps)) @ constraints
        return (whitened**2).sum(axis=0), (whitened * bordered).sum(axis=0)

    group = corrected.gathered // (corrected.gaps.shape[1] * weights.shape[1])
    lost, shift = over(of_field, (corrected.gaps, corrected.whiteners), group)
    return lost.T[:, None], shift.T[:, None]
