"""Moving the chosen sites off the candidates, by gradient."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Float, Int

from krigax.base.arrays import safe_sqrt
from krigax.base.typing import Array
from krigax.geometry.sphere import unwrap
from krigax.methods.design.criteria import POWERS, Errors, flaws_of
from krigax.methods.design.layout import Layout

Within = Callable[[np.ndarray], np.ndarray]

_STEPS = 240
_FIRST_STEP = 0.06  # as a share of the spacing of the sites
# A power mean has its minimum near that of the maximum only if the power is very high, so the power rises.
_POWERS_TOWARD_MAX = np.geomspace(64, 16384, _STEPS)


def refine_sites(
    layout: Layout, coords: np.ndarray, errors: Errors, power: float, max_se: float, within: Within | None
) -> tuple[np.ndarray, list[float]]:
    """Return the best positions within `max_se` that gradient descent finds, and each improved criterion."""
    box, start = (_continuous(layout, part) for part in (layout.candidates, coords))
    low, high = box.min(axis=0)[None], box.max(axis=0)[None]
    count = len(coords) + len(layout.fixed)
    axes = max(1, int(np.count_nonzero(high - low)))
    rate = optax.cosine_decay_schedule(_FIRST_STEP * (high - low).max() / count ** (1 / axes), _STEPS)
    optimizer = optax.adam(rate, eps=1e-30)
    best = errors.score(power)
    history = []
    powers = _POWERS_TOWARD_MAX if power == POWERS["max"] else np.full(_STEPS, power)

    def loss(position: Float[Array, "n d"], step_power: Array) -> tuple[Array, tuple[Array, Array]]:
        result = layout.krige(position)
        error = safe_sqrt(jnp.where(jnp.isnan(result.variance), 0, result.variance))
        value = jnp.log(((error / jax.lax.stop_gradient(error.max())) ** step_power).mean()) / step_power
        return value, (result.variance, flaws_of(result.variance, result.status).sum())

    @jax.jit
    def step(
        position: Float[Array, "n d"], state: optax.OptState, step_power: Array
    ) -> tuple[Float[Array, "n d"], optax.OptState, tuple[Float[Array, " t"], Int[Array, ""]]]:
        gradient, variance_and_flaws = jax.grad(loss, has_aux=True)(position, step_power)
        updates, state = optimizer.update(jnp.nan_to_num(gradient), state)
        return jnp.clip(position + updates, low, high), state, variance_and_flaws

    position, state = start, optimizer.init(start)
    for turn, step_power in enumerate(powers):
        following, state, (variance, flaws) = step(position, state, step_power)
        errors = Errors(np.asarray(variance), int(flaws))
        if turn == 0:
            best = errors.flaws, best[1]
        elif _is_gain(errors, power, best, max_se) and _are_apart(layout, position):
            coords, best = _like_candidates(layout, position.copy()), errors.score(power)
            history.append(best[1])
        following = np.asarray(following)
        position = following if within is None else _allowed_move(layout, position, following, within)
    return coords, history


def _allowed_move(layout: Layout, old: np.ndarray, new: np.ndarray, within: Within) -> np.ndarray:
    """Return the new positions. A site that would leave the area moves along one axis only, or stays."""
    count, ndim = old.shape
    moves = np.stack([new, *(np.where(axis, new, old) for axis in np.eye(ndim, dtype=bool)), old])
    allowed = np.array(within(_like_candidates(layout, moves.reshape(-1, ndim).copy())), bool)
    allowed = allowed.reshape(-1, count) & (moves != old).any(axis=2)
    allowed[-1] = True
    return moves[allowed.argmax(axis=0), np.arange(count)]


def _is_gain(errors: Errors, power: float, best: tuple[int, float], max_se: float) -> bool:
    """Return whether these errors lower the criterion, with no more flaws and within `max_se`."""
    flaws, value = errors.score(power)
    return flaws <= best[0] and value < best[1] and errors.meets(max_se)


def _are_apart(layout: Layout, coords: np.ndarray) -> bool:
    """Return whether all the sites are distinct. Clipping to the bounds can push two into one corner."""
    every = np.concatenate([layout.existing, coords])
    return len(np.unique(every, axis=0)) == len(every)


def _continuous(layout: Layout, coords: np.ndarray) -> np.ndarray:
    """Return the coordinates, with any longitudes made continuous across the date line."""
    placement = layout.job.placement
    return np.asarray(unwrap(coords, placement.origin[0])) if placement.geographic else coords


def _like_candidates(layout: Layout, coords: np.ndarray) -> np.ndarray:
    """Return the coordinates, changed in place so that longitudes start at -180 or 0 as the candidates'."""
    if layout.job.placement.geographic:
        west = -180 if layout.candidates[:, 0].min() < 0 else 0
        coords[:, 0] = (coords[:, 0] - west) % 360 + west
    return coords
