"""Moving the chosen sites off the candidates, by gradient."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from krigax.base.arrays import Array
from krigax.geometry.sphere import unwrap
from krigax.methods.design.criteria import POWERS, Errors, flaws_of, power_mean
from krigax.methods.design.layout import Layout

_STEPS = 120
_FIRST_STEP = 0.06  # of the spacing of the sites
_SMOOTH_MAX = 64.0


def refine_sites(
    layout: Layout, coords: np.ndarray, errors: Errors, power: float, max_se: float
) -> tuple[np.ndarray, list[float]]:
    """The best positions on the way that keep to `max_se`, and the criterion at each improvement."""
    box, start = (_continuous(layout, part) for part in (layout.candidates, coords))
    low, high = box.min(axis=0)[None], box.max(axis=0)[None]
    count, axes = len(coords) + len(layout.fixed), max(1, int(np.count_nonzero(high - low)))
    rate = optax.cosine_decay_schedule(_FIRST_STEP * (high - low).max() / count ** (1 / axes), _STEPS)
    optimizer, best, history = optax.adam(rate, eps=1e-30), errors.score(power), []

    def loss(position: Array) -> tuple[Array, tuple[Array, Array]]:
        result = layout.krige(position)
        variance = jnp.where(jnp.isnan(result.variance), 0, result.variance)
        smooth = _SMOOTH_MAX if power == POWERS["max"] else power
        value = power_mean(variance, smooth, jax.lax.stop_gradient(variance.max()))
        return jnp.log(value), (result.variance, flaws_of(result.variance, result.status).sum())

    @jax.jit
    def step(position: Array, state: Any) -> tuple[Array, Any, tuple[Array, Array]]:
        gradient, seen = jax.grad(loss, has_aux=True)(position)
        updates, state = optimizer.update(jnp.nan_to_num(gradient), state)
        return jnp.clip(position + updates, low, high), state, seen

    position, state = start, optimizer.init(start)
    for turn in range(_STEPS):
        following, state, (variance, flaws) = step(position, state)
        errors = Errors(np.asarray(variance), int(flaws))
        if turn == 0:
            best = errors.flaws, best[1]
        elif _is_gain(errors, power, best, max_se) and _are_apart(layout, np.asarray(position)):
            coords, best = _like_candidates(layout, np.array(position)), errors.score(power)
            history.append(best[1])
        position = following
    return coords, history


def _is_gain(errors: Errors, power: float, best: tuple[int, float], max_se: float) -> bool:
    flaws, value = errors.score(power)
    return flaws <= best[0] and value < best[1] and errors.meets(max_se)


def _are_apart(layout: Layout, coords: np.ndarray) -> bool:
    """Two sites can be pressed into one corner of the bounds."""
    every = np.concatenate([layout.existing, coords])
    return len(np.unique(every, axis=0)) == len(every)


def _continuous(layout: Layout, coords: np.ndarray) -> np.ndarray:
    """Longitudes that run on across the date line."""
    placement = layout.job.placement
    return unwrap(coords, placement.origin[0]) if placement.geographic else coords


def _like_candidates(layout: Layout, coords: np.ndarray) -> np.ndarray:
    """Longitudes from -180, or from 0, as the candidates have them."""
    if layout.job.placement.geographic:
        west = -180 if layout.candidates[:, 0].min() < 0 else 0
        coords[:, 0] = (coords[:, 0] - west) % 360 + west
    return coords
