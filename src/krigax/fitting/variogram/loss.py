"""The weighted least-squares problem that a variogram fit solves."""

from collections.abc import Sequence
from functools import partial
from typing import Literal, TypeAlias, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Float

from krigax.base.arrays import precision, refuse_traced
from krigax.base.checks import check_choice, host_floats, refuse_rows
from krigax.base.typing import Array, ArrayLike
from krigax.fitting.minimize import Minimum
from krigax.fitting.parameters import ParameterSpace
from krigax.models.model import Covariance, Variables
from krigax.runtime.programs.program import QUICK, Program
from krigax.variograms.lag_classes import bucket, unit_vectors
from krigax.variograms.residuals import Survey
from krigax.variograms.result import SampleVariogram

Weights: TypeAlias = Literal["equal", "pairs", "pairs/distance2", "cressie"]
WEIGHTS = get_args(Weights)
# Scales the loss to about 1, as the optimiser expects: a good fit leaves about 1 % of the sum of squares.
LOSS_GAIN = 100.0
_TOLERANCE = 1e-8


class WeightedLags(eqx.Module):
    """The rows to fit, padded with rows of weight 0.

    `weight` is normalised so that the loss is of order 1; `loss_unit` undoes that for the reported loss.
    `variance` is each variable's mean semivariance. With `relative`, errors are divided by the model's value.
    """

    distance: Float[Array, " rows"]
    lag: tuple[Array, ...]
    variables: tuple[Array, Array] | tuple[None, None]
    gamma: Float[Array, " rows"]
    weight: Float[Array, " rows"]
    variance: Float[Array, " v"]
    loss_unit: Float[Array, ""]
    relative: bool = eqx.field(static=True)


def as_sample(sample: SampleVariogram | Sequence[ArrayLike]) -> SampleVariogram:
    """A sample variogram as it is, or one made of the arrays (distance, gamma[, pairs])."""
    if isinstance(sample, SampleVariogram):
        return sample
    if not isinstance(sample, tuple | list) or len(sample) not in (2, 3):
        raise ValueError("sample must be the result of variogram(), or (distance, gamma[, pairs]) as arrays")
    refuse_traced(
        "fit_variogram needs a concrete sample: inside jit or grad, write the loss yourself", sample
    )
    arrays = [host_floats("sample", array) for array in sample]
    if arrays[0].ndim != 1 or any(array.shape != arrays[0].shape for array in arrays):
        raise ValueError(f"sample must hold 1-D arrays of one length, not {[a.shape for a in arrays]}")
    table = np.column_stack([*arrays, np.ones_like(arrays[0])])
    refuse_rows("sample", ~np.isfinite(table) | (table < 0), "is negative, NaN or infinite; remove it")
    distance, gamma, pairs = table.T[:3]
    no_data = Survey(np.zeros((0, 1)), np.zeros((0, 1)), np.zeros(0, int), False, False)
    return SampleVariogram(distance=distance, gamma=gamma, pairs=pairs, spread=0 * gamma, _survey=no_data)


def default_weights(sample: SampleVariogram) -> Weights:
    """The default weights: equal for a cloud, whose pairs are noisy, and for arrays without pair counts."""
    if sample.time_lag is not None:
        return "pairs"
    return "equal" if sample.sites is not None or (sample.pairs == 1).all() else "pairs/distance2"


def weighted_lags(sample: SampleVariogram, weights: Weights) -> WeightedLags:
    """The sample's rows at distances above 0, with their lag vectors and weights."""
    check_choice("weights", weights, WEIGHTS)
    # Every model is 0 at distance 0, so pairs at one site say nothing about it.
    apart = (sample.distance > 0) | (False if sample.time_lag is None else sample.time_lag > 0)
    rows = np.flatnonzero(apart & (sample.pairs > 0))
    if sample.time_lag is not None and weights == "pairs/distance2":
        raise ValueError(
            'in time, a class may be at a distance of 0: use the weights "pairs", "equal" or "cressie"'
        )
    if not rows.size:
        raise ValueError("too few pairs to fit: the sample variogram has none at a distance above 0")
    is_row = np.arange(bucket(len(rows), 32)) < len(rows)
    rows = np.resize(rows, len(is_row))
    distance, gamma, pairs = sample.distance[rows], sample.gamma[rows], sample.pairs[rows]
    weight = is_row * (
        pairs / distance**2 if weights == "pairs/distance2" else 1.0 if weights == "equal" else pairs * 1.0
    )
    first, second = np.zeros((2, len(rows)), int) if sample.variables is None else sample.variables[rows].T
    count = 1 if sample.variables is None else sample._survey.values.shape[1]
    variance = np.array(
        [_mean_semivariance(gamma[is_row & (first == k) & (second == k)], k) for k in range(count)]
    )
    if count > 1 and weights != "cressie":
        # Each variable counts in its own units, or the largest would decide the fit.
        size = np.where(variance > 0, variance, 1)
        weight = weight / (size[first] * size[second])
    unit = (weight.sum() if weights == "cressie" else (weight * gamma**2).sum()) or np.float64(1)
    lag = (
        (distance,)
        if sample.azimuth is None or sample.dip is None
        else unit_vectors(sample.azimuth, sample.dip)[:, rows] * distance
    )
    components = tuple(lag[: sample._survey.points.shape[1]])
    if sample.time_lag is not None:
        components = (distance, *[0 * distance] * (sample._survey.axes - 1), sample.time_lag[rows])
    return WeightedLags(
        distance=distance,
        lag=components,
        variables=(None, None) if count == 1 else (first, second),
        gamma=gamma,
        weight=weight / unit,
        variance=variance,
        loss_unit=np.asarray(unit),
        relative=weights == "cressie",
    )


def _mean_semivariance(gamma: np.ndarray, variable: int) -> float:
    if not gamma.size:
        raise ValueError(f"too few pairs to fit: variable {variable} has none within the cutoff")
    return gamma.mean()


def _semivariance(model: Covariance, lag: tuple[Array, ...], first: Variables, second: Variables) -> Array:
    """The model's direct or cross-semivariance at the lags. A cross term is symmetrised."""
    apart = model._between(lag, first, second, 1)
    if first is not None:
        apart = (apart + model._between(lag, second, first, 1)) / 2
    return model._between(tuple(jnp.zeros_like(part) for part in lag), first, second, 1) - apart


def residuals(vector: Float[Array, " free"], space: ParameterSpace, observed: WeightedLags) -> Array:
    """The weighted differences between the model at `vector` and the sample."""
    model = space.model(vector)
    error = _semivariance(model, observed.lag, *observed.variables) - observed.gamma
    if observed.relative:
        first, second = (_semivariance(model, observed.lag, k, k) for k in observed.variables)
        error = error / jnp.sqrt(first * second)
    return jnp.sqrt(observed.weight) * error


@partial(Program, options=QUICK)
def linearized(
    vector: Float[Array, " free"], space: ParameterSpace, observed: WeightedLags
) -> tuple[Float[Array, "rows free"], Float[Array, " rows"]]:
    """The residuals' Jacobian, and the residuals."""
    if not vector.size:
        return jnp.zeros((len(observed.gamma), 0)), residuals(vector, space, observed)
    return jax.jacfwd(lambda at: (residuals(at, space, observed),) * 2, has_aux=True)(vector)


def least_loss(space: ParameterSpace, observed: WeightedLags, max_steps: int = 500) -> Minimum:
    """The minimum of the loss, from the space's start.

    The problem is tiny, so SciPy solves it on the host.
    """

    def loss_and_gradient(vector: np.ndarray) -> tuple[float, np.ndarray]:
        jacobian, errors = map(np.asarray, linearized(vector, *arguments))
        value, gradient = LOSS_GAIN * errors @ errors, 2 * LOSS_GAIN * errors @ jacobian
        return (value, gradient) if np.isfinite(value + gradient.sum()) else (np.inf, np.zeros_like(gradient))

    with precision("float64"), np.errstate(all="ignore"):
        arguments = jax.device_put((space, observed))
        start = np.asarray(space.start)
        start_loss = loss_and_gradient(start)[0]
        if not start.size or not np.isfinite(start_loss):
            return Minimum(start, start_loss, bool(np.isfinite(start_loss)), 0)
        settings = {"gtol": _TOLERANCE, "maxiter": max_steps}
        found = scipy.optimize.minimize(loss_and_gradient, start, jac=True, method="BFGS", options=settings)
    converged = np.abs(found.jac).max() <= _TOLERANCE**0.5 * max(1, found.fun)
    return Minimum(found.x, float(found.fun), bool(converged), found.nit)
