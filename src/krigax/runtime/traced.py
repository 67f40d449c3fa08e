"""The executor under `jit`, `vmap` or `grad`: all the targets at once, as part of the user's program."""

from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from krigax.base.arrays import is_traced
from krigax.base.typing import Array
from krigax.runtime.targets import Arrays, Blank, Targets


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
    index = targets.index if targets.index.size else np.arange(1)
    chosen, finite = targets.picked(index), None
    coords, covariates = chosen.points, chosen.covariates
    if is_traced(coords, covariates):
        finite = jnp.isfinite(coords if covariates is None else jnp.hstack([coords, covariates])).all(axis=1)
        coords = jnp.where(finite[:, None], coords, stand_in[0][None]) if is_traced(coords) else coords
        covariates = None if covariates is None else jnp.where(finite[:, None], covariates, stand_in[1][None])
    arrays = answer(replace(chosen, places=coords, covariates=covariates))
    arrays = arrays if finite is None else _blanked(arrays, finite, blank)
    if targets.wanted is None:
        return arrays
    source = np.maximum(np.cumsum(targets.wanted) - 1, 0)
    return _blanked({name: array[source] for name, array in arrays.items()}, targets.wanted, blank)


def _blanked(arrays: Arrays, kept: Bool[Array, " t"], blank: Blank) -> Arrays:
    """Return the arrays with `blank` in the rows that are not kept."""
    return {
        name: jnp.where(kept.reshape(-1, *[1] * (array.ndim - 1)), array, blank(name, array))
        for name, array in arrays.items()
    }
