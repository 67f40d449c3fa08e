"""The executor under `jit`, `vmap` or `grad`: all the targets at once, as part of the user's program."""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import is_traced
from krigax.base.typing import Array
from krigax.engine.observations import lookup
from krigax.engine.outcome import per_target
from krigax.runtime.meshes import over_target_shards
from krigax.runtime.targets import Arrays, Blank, Targets

# The targets' positions, covariates and labels.
_Rows: TypeAlias = tuple[Float[Array, "t d"], Float[Array, "t c"] | None, Int[Array, " t"] | None]
_TARGETS_A_BLOCK = 256


def run_traced(
    answer: Callable[[Targets], Arrays],
    targets: Targets,
    blank: Blank,
    stand_in: tuple[Float[Array, " d"], Float[Array, " c"]],
) -> Arrays:
    """Return arrays (targets, ...) with the answers to the wanted targets, and `blank` for the others.

    A traced NaN would reach every gradient. So a target that has one is blank too, and is computed with the
    position and the covariates of the `stand_in`.
    """
    chosen, finite = targets, None
    if targets.wanted is not None:
        chosen = targets.picked(targets.index if targets.index.size else np.arange(1))
    coords, covariates = chosen.points, chosen.covariates
    if is_traced(coords, covariates):
        finite = jnp.isfinite(coords if covariates is None else jnp.hstack([coords, covariates])).all(axis=1)
        coords = jnp.where(finite[:, None], coords, stand_in[0][None]) if is_traced(coords) else coords
        covariates = None if covariates is None else jnp.where(finite[:, None], covariates, stand_in[1][None])

    def of_rows(rows: _Rows) -> Arrays:
        return answer(Targets(rows[0], rows[1], None, rows[2]))

    rows = coords, covariates, chosen.label
    arrays = _in_blocks(of_rows, rows) if targets.is_symbolic else over_target_shards(of_rows, rows)
    arrays = arrays if finite is None else _blanked(arrays, finite, blank)
    if targets.wanted is None:
        return arrays
    source = np.maximum(np.cumsum(targets.wanted) - 1, 0)
    return _blanked({name: array[source] for name, array in arrays.items()}, targets.wanted, blank)


def _in_blocks(answer: Callable[[_Rows], Arrays], rows: _Rows) -> Arrays:
    """Answer targets whose count is known only when an exported program runs, in blocks of a fixed size."""
    count = rows[0].shape[0]
    starts = _TARGETS_A_BLOCK * jnp.arange((count + _TARGETS_A_BLOCK - 1) // _TARGETS_A_BLOCK)
    index = starts[:, None] + jnp.arange(_TARGETS_A_BLOCK)[None]
    blocks = lax.map(jax.checkpoint(answer), jax.tree.map(lambda column: lookup(column, index), rows))
    place = jnp.divmod(jnp.arange(count), _TARGETS_A_BLOCK)
    return {name: array[place] for name, array in blocks.items()}


def _blanked(arrays: Arrays, kept: Bool[Array, " t"], blank: Blank) -> Arrays:
    """Return the arrays with `blank` in the rows that are not kept."""
    return {
        name: jnp.where(per_target(kept, array), array, blank(name, array)) for name, array in arrays.items()
    }
