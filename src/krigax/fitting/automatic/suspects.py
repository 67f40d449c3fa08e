"""The data that are so far from their neighbours that the default sets them aside.

The test needs no fitted model, since one slipped decimal point would spoil the fit that was to find it. It
leaves each datum out under a rough covariance, on a scale that tames skew, so that the high values of a
skewed survey pass.
"""

from __future__ import annotations

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from krigax.base.arrays import constant, namespace, take
from krigax.base.typing import Array
from krigax.engine.solvers.plain import cholesky, invert_lower
from krigax.geometry.anisotropy import squared_length

# How many are sought in one patch, and how many data a patch must have.
SOUGHT, _LEAST_DATA = 3, 15
# A suspect is this many standard deviations from its estimate, and this far on the tamed scale.
_SCORE, _LEAST_RESIDUAL = 8, 1.2
_NUGGET, _MEAN_VARIANCE, _STEP_VARIANCE = 0.03, 10, 100


def suspect_rows(
    points: Float[Array, "n d"],
    values: Float[Array, " n"],
    usable: Bool[Array, " n"],
    patches: Int[Array, "patches m"],
    steps: Float[Array, "n faults"],
) -> Int[Array, " slots"]:
    """Return the suspects among the `usable` rows of these patches, with repeats, and -1 in spare slots.

    `steps` are the faults' step functions, so that a lone datum beyond a fault is no suspect.
    """
    xp = namespace(points, values, usable, patches, steps)
    points, values, steps = constant((points, values, steps))
    rows = xp.maximum(patches, 0)
    valid = (patches >= 0) & take(usable, rows)
    count, each = valid.sum(axis=1), np.arange(len(rows))
    whitener = _rough_whitener(take(points, rows), valid, take(steps, rows))
    tamed = xp.where(valid, take(_tamed(values, usable), rows), 0)

    def times_whitener(whitened: Float[Array, "patches m"]) -> Array:
        return (whitened[:, None] @ whitener)[:, 0]

    weights = times_whitener((whitener @ tamed[..., None])[..., 0])
    diagonal = xp.einsum("pkm,pkm->pm", whitener, whitener)

    # The worst datum is taken out in turn, so that it hides no other and accuses no neighbour.
    found, columns, left = [], list[Array](), valid
    for _ in range(SOUGHT):
        worst = xp.argmax(xp.where(left, weights**2 / xp.where(left, diagonal, 1), -1), axis=1)
        weight, pivot = weights[each, worst], xp.maximum(diagonal[each, worst], 1e-9)
        found.append((rows[each, worst], weight**2 / pivot, abs(weight / pivot)))
        column = times_whitener(whitener[each, :, worst])
        column -= sum(earlier * earlier[each, worst][:, None] for earlier in columns)
        columns.append(column / xp.sqrt(pivot)[:, None])
        weights, diagonal = weights - column * (weight / pivot)[:, None], diagonal - columns[-1] ** 2
        left = left & (np.arange(rows.shape[1])[None] != worst[:, None])
    row, squares, residual = (xp.stack(part, axis=1) for part in zip(*found, strict=True))

    # The variance of the rest is too small by the choice of what was taken out, most of all with few data.
    freedom = xp.maximum(count - SOUGHT - 1, 1)
    variance = (weights * tamed).sum(axis=1) / freedom * (1 + 20 / freedom)
    far = (squares > _SCORE**2 * variance[:, None]) & (residual > _LEAST_RESIDUAL)
    return xp.where(far & (count >= _LEAST_DATA)[:, None], row, -1).ravel()


def _tamed(values: Float[Array, " n"], usable: Bool[Array, " n"]) -> Float[Array, " n"]:
    """Return the values on a scale that is linear near their median and logarithmic far from it.

    If most are equal, as zeros may be, the others are no outliers, and all become 0.
    """
    xp = namespace(values, usable)

    def median(column: Array) -> Array:
        return xp.sort(xp.where(usable, column, np.inf))[xp.maximum(usable.sum() - 1, 0) // 2]

    offsets = xp.where(usable, values, 0) - xp.where(usable.any(), median(values), 0)
    spread = median(abs(offsets))
    return xp.where(spread > 0, xp.arcsinh(offsets / xp.where(spread > 0, spread, 1)), 0)


def _rough_whitener(
    points: Float[Array, "patches m d"],
    valid: Bool[Array, "patches m"],
    steps: Float[Array, "patches m faults"],
) -> Array:
    """Return the inverse Cholesky factor of each patch's rough covariance."""
    if namespace(points, valid, steps) is not np:
        covariances = jax.vmap(_rough_covariance)(points, valid, steps)
        return jax.vmap(lambda matrix: invert_lower(cholesky(matrix)))(covariances)
    # One patch at a time stays in the processor's cache.
    whitener = np.empty((*valid.shape, valid.shape[1]), points.dtype).swapaxes(1, 2)
    for number, patch in enumerate(zip(points, valid, steps, strict=True)):
        factor = lapack.dpotrf(_rough_covariance(*patch).T, lower=True, overwrite_a=True)[0]
        whitener[number] = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return whitener


def _rough_covariance(
    points: Float[Array, "m d"], valid: Bool[Array, " m"], steps: Float[Array, "m faults"]
) -> Float[Array, "m m"]:
    """Return an exponential covariance as long as the patch, with an unknown mean and unknown steps."""
    xp, share = namespace(points, valid, steps), valid.astype(points.dtype)
    share /= xp.maximum(share.sum(), 1)
    centred = points - (share @ points)[None]
    mean_square = 2 * share @ (centred**2).sum(axis=1)  # of the distances between two data
    scaled = centred / xp.sqrt(xp.where(mean_square > 0, mean_square, 1))
    if xp is np:
        distance = cdist(scaled, scaled)
    else:
        distance = xp.sqrt(squared_length([axis[:, None] - axis[None] for axis in scaled.T]))
    covariance: Array = _MEAN_VARIANCE + xp.exp(-distance)
    if steps.size:
        covariance += _STEP_VARIANCE * (steps @ steps.T).astype(covariance.dtype)
    covariance *= valid[:, None] & valid[None]
    return covariance + _NUGGET * xp.eye(len(points), dtype=covariance.dtype)
