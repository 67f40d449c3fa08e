"""Fitting a model to a sample variogram by weighted least squares."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from krigax.base.notices import warn
from krigax.base.typing import Array, ArrayLike, Scalar
from krigax.fitting.minimize import Minimum
from krigax.fitting.parameters import Fixed, ParameterSpace, parameterize
from krigax.fitting.result import Fit
from krigax.fitting.variogram.checks import check_model, is_amplitude, review
from krigax.fitting.variogram.choice import choose_model
from krigax.fitting.variogram.loss import (
    LOSS_GAIN,
    WeightedLags,
    Weights,
    as_sample,
    default_weights,
    least_loss,
    weighted_lags,
)
from krigax.models.bounded import Exponential, Nugget
from krigax.models.constraints import Amplitude, SillMatrix, Transform
from krigax.models.joint import Coregionalization
from krigax.models.model import Covariance
from krigax.models.nearness import treats_axes_apart
from krigax.models.parameters import ParameterVisitor
from krigax.models.space_time import SumMetric
from krigax.runtime.blas import one_blas_thread
from krigax.variograms.result import SampleVariogram

# Further starting points: the range as a share of the longest lag, and the azimuth.
_RESTARTS = ((0.2, 0.0), (0.5, 60.0), (1.0, 120.0))


@one_blas_thread()
def fit_variogram(
    sample: SampleVariogram | Sequence[ArrayLike],
    model: Covariance | None = None,
    *,
    fixed: Fixed = (),
    weights: Weights | None = None,
) -> Fit:
    """Fit a model to a sample variogram.

    Parameters
    ----------
    sample : the result of `variogram`, or the arrays (distance, gamma) or (distance, gamma, pairs).
    model : the form to fit. Its values are one of several starts, so rough ones will do. Left out, it is
        chosen among the usual ones, and in time it is a `SumMetric`. Cross-variograms take a
        `Coregionalization` or `Correlated`.
    fixed : what to hold at the model's values: parameters ("spherical.range"), structures ("nugget")
        or fields ("range").
    weights : "equal", "pairs", "pairs/distance2" or "cressie" (pairs over the model's semivariance
        squared). Left out: "pairs/distance2" for classes, "equal" for a cloud or arrays without pairs;
        with no model either, "pairs" is tried too. In time: "pairs".

    Returns
    -------
    Fit : with `model`, `loss` (the weighted sum of squares) and `converged`.

    Examples
    --------
    >>> from krigax import Spherical
    >>> print(fit_variogram(([25, 50, 75, 150], [2.9375, 5.5, 7.3125, 8]), Spherical(1, 10)).model)
    spherical(sill=8, range=100)
    """
    sample = as_sample(sample)
    observed = weighted_lags(sample, default_weights(sample) if weights is None else weights)
    given = model is not None
    constant = not observed.gamma.any()
    if model is not None:
        check_model(model, sample, len(observed.variance))
    elif fixed:
        raise ValueError("fixed needs a model, to hold its values")
    elif constant:
        count = len(observed.variance)
        model = Nugget(0) if count == 1 else Coregionalization([(Nugget(1), np.zeros((count, count)))])
    elif sample.time_lag is not None:
        model, given = _usual_in_time(observed), True
    else:
        _require_rows(observed, 3)
        model, fixed, weights = choose_model(sample, weights)
    weights = weights or default_weights(sample)
    observed = weighted_lags(sample, weights)
    space = _space(model, fixed, sample, observed)
    method = f"least squares, weights {weights}"
    if constant:
        warn("the values do not vary, so the fitted sills are 0 and kriging will return the constant")
        return Fit(
            model=space.model(_zero_sills(space, space.start, np.inf)),
            loss=0.0,
            converged=True,
            method=method,
            drift=sample._survey.drift,
            sample=sample,
        )
    _require_rows(observed, len(space.names))
    restarts = _RESTARTS if given or any(name.endswith("ratio") for name in space.names) else ()
    spaces = [space, *(_space(restart(space, *start), fixed, sample, observed) for start in restarts)]
    space, best = _best_run(spaces, observed)
    vector = _zero_sills(space, best.vector, 1e-5)
    review(vector, best.converged, space, observed)
    total = best.loss * float(observed.loss_unit) / LOSS_GAIN
    return Fit(
        model=space.model(vector),
        loss=total,
        converged=best.converged,
        method=method,
        drift=sample._survey.drift,
        sample=sample,
    )


def _usual_in_time(observed: WeightedLags) -> SumMetric:
    """Return a sum-metric model of exponentials and nuggets, of about the sample's size."""
    sill, distance, time = (
        observed.variance[0] / 3,
        observed.distance.max() / 3 or 1,
        observed.lag[-1].max() / 3 or 1,
    )
    space, in_time = (Nugget(sill / 10) + Exponential(sill, scale=scale) for scale in (distance, time))
    return SumMetric(space, in_time, space, distance / time)


def _require_rows(observed: WeightedLags, parameters: int) -> None:
    rows = np.count_nonzero(observed.weight)
    if rows < parameters:
        raise ValueError(
            f"too few pairs to fit: {rows} semivariance(s) cannot fix {parameters} parameters. "
            "Use more data, more classes, a longer cutoff, or a model with some parameters fixed"
        )


def _space(
    model: Covariance, fixed: Fixed, sample: SampleVariogram, observed: WeightedLags
) -> ParameterSpace:
    ndim = sample._survey.axes + (sample.time_lag is not None)
    return parameterize(model, fixed, variance=observed.variance, length=observed.distance.max(), ndim=ndim)


def restart(space: ParameterSpace, share: float, azimuth: float) -> Covariance:
    """A starting model, with the free parameters reset to the scale of the data.

    The first range is `share` of the data's length scale, and each further range is a quarter of the last.
    If the axes may have different units, the ranges are multiples of those given.
    """
    ranges = 0
    by_axis = treats_axes_apart(space.template)

    def guess(name: str, value: Scalar, transform: Transform) -> Scalar:
        nonlocal ranges
        field = name.split(".")[-1]
        if isinstance(transform, Amplitude):
            return transform.floor + transform.unit * (0.2 if "nugget" in name else 0.8)
        if isinstance(transform, SillMatrix):
            return np.diag(transform.unit / 2)
        if by_axis and field.partition("[")[0] in ("range", "scale", "time_scale"):
            return value * share / 0.3
        if field in ("range", "scale", "b"):
            length = space.length * share / 4**ranges
            ranges += 1
            return {"range": length, "scale": length / 2, "b": 2 / length}[field]
        return {"azimuth": np.float64(azimuth), "ratio": np.float64(0.7)}.get(field, value)

    return ParameterVisitor(guess, space.free, space.length, space.ndim, space.limits).rebuild(
        space.template, space.variance
    )


def _best_run(spaces: list[ParameterSpace], observed: WeightedLags) -> tuple[ParameterSpace, Minimum]:
    """The first of the runs that share the least loss, so that the user's start wins a tie."""
    runs = [least_loss(space, observed) for space in spaces]
    least = min(run.loss for run in runs)
    if not np.isfinite(least):
        raise ValueError(f"the loss is not finite at {spaces[0].template}: a sill must be free or above 0")
    return next(
        (s, run) for s, run in zip(spaces, runs, strict=True) if run.loss <= least * (1 + 1e-7) + 1e-14
    )


def _zero_sills(space: ParameterSpace, vector: Float[Array, " free"], below: float) -> np.ndarray:
    """Put the amplitudes that are within `below` of their bound exactly on it."""
    return np.where(is_amplitude(space.names) & (np.abs(vector) < below), 0, vector)
