"""Fitting a model to a sample variogram by weighted least squares."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from krigax.base.arrays import Array
from krigax.base.notices import warn
from krigax.fitting.minimize import Minimum, minimize
from krigax.fitting.parameters import ParameterSpace, parameterize
from krigax.fitting.result import Fit
from krigax.fitting.variogram.checks import check_model, is_amplitude, review
from krigax.fitting.variogram.choice import choose_model
from krigax.fitting.variogram.loss import LOSS_GAIN, Target, as_sample, default_weights, loss, make_target
from krigax.models.bounded import Nugget
from krigax.models.constraints import Amplitude, SillMatrix, Transform
from krigax.models.joint import Coregionalization
from krigax.models.parameters import Traversal
from krigax.variograms.result import SampleVariogram

# A range as a share of the longest lag, and an azimuth.
_RESTARTS = ((0.2, 0.0), (0.5, 60.0), (1.0, 120.0))


def fit_variogram(
    sample: Any, model: Any = None, *, fixed: str | Iterable[str] | None = (), weights: str | None = None
) -> Fit:
    """Fit a model to a sample variogram.

    Parameters
    ----------
    sample : the result of `variogram`, or the arrays (distance, gamma) or (distance, gamma, pairs).
    model : the form to fit. Its values are one of several starts, so rough ones will do. Left out, it is
        chosen among the usual ones. Cross-variograms take a `Coregionalization` or `Correlated`.
    fixed : what to hold at the model's values: parameters ("spherical.range"), structures ("nugget")
        or fields ("range").
    weights : "equal", "pairs", "pairs/distance2" or "cressie" (pairs over the model's semivariance
        squared). Left out: "pairs/distance2" for classes, "equal" for a cloud or arrays without pairs;
        with no model either, "pairs" is tried too.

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
    target = make_target(sample, default_weights(sample) if weights is None else weights)
    given, constant = model is not None, not target.gamma.any()
    if given:
        check_model(model, sample, len(target.variance))
    elif fixed:
        raise ValueError("fixed needs a model, to hold its values")
    elif constant:
        count = len(target.variance)
        model = Nugget(0) if count == 1 else Coregionalization([(Nugget(1), np.zeros((count, count)))])
    else:
        _require_rows(target, 3)
        model, fixed, weights = choose_model(sample, weights)
    weights = weights or default_weights(sample)
    target = make_target(sample, weights)
    space = _space(model, fixed, sample, target)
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
    _require_rows(target, len(space.names))
    restarts = _RESTARTS if given or any(name.endswith("ratio") for name in space.names) else ()
    spaces = [space, *(_space(restart(space, *start), fixed, sample, target) for start in restarts)]
    space, best = _best_run(spaces, target)
    vector = _zero_sills(space, best.vector, 1e-5)
    review(vector, best.converged, space, target)
    total = best.loss * float(target.loss_unit) / LOSS_GAIN
    return Fit(
        model=space.model(vector),
        loss=total,
        converged=best.converged,
        method=method,
        drift=sample._survey.drift,
        sample=sample,
    )


def _require_rows(target: Target, parameters: int) -> None:
    rows = np.count_nonzero(target.weight)
    if rows < parameters:
        raise ValueError(
            f"too few pairs to fit: {rows} semivariance(s) cannot fix {parameters} parameters. "
            "Use more data, more classes, a longer cutoff, or a model with some parameters fixed"
        )


def _space(model: Any, fixed: Any, sample: SampleVariogram, target: Target) -> ParameterSpace:
    survey = sample._survey
    ndim = 2 if survey.geographic else survey.points.shape[1]
    return parameterize(model, fixed, variance=target.variance, length=target.distance.max(), ndim=ndim)


def restart(space: ParameterSpace, reach: float, azimuth: float) -> Any:
    """The model with its free parameters at the data's scale. Each further range is a quarter as long."""
    ranges = 0

    def guess(name: str, value: Array, transform: Transform) -> Array:
        nonlocal ranges
        field = name.split(".")[-1]
        if isinstance(transform, Amplitude):
            return transform.floor + transform.unit * (0.2 if "nugget" in name else 0.8)
        if isinstance(transform, SillMatrix):
            return np.diag(transform.unit / 2)
        if field in ("range", "scale", "b"):
            length, ranges = space.length * reach / 4**ranges, ranges + 1
            return {"range": length, "scale": length / 2, "b": 2 / length}[field]
        return {"azimuth": np.float64(azimuth), "ratio": np.float64(0.7)}.get(field, value)

    return Traversal(guess, space.free, space.length, space.ndim).rebuild(space.template, space.variance)


def _best_run(spaces: list[ParameterSpace], target: Target) -> tuple[ParameterSpace, Minimum]:
    """The first of the runs that reach the least loss, so that the user's start wins a tie."""
    runs = [minimize(loss, space.start, space, target) for space in spaces]
    least = min(run.loss for run in runs)
    if not np.isfinite(least):
        raise ValueError(f"the loss is not finite at {spaces[0].template}: a sill must be free or above 0")
    return next(
        (s, run) for s, run in zip(spaces, runs, strict=True) if run.loss <= least * (1 + 1e-7) + 1e-14
    )


def _zero_sills(space: ParameterSpace, vector: np.ndarray, below: float) -> np.ndarray:
    """Put the amplitudes that are within `below` of their bound exactly on it."""
    return np.where(is_amplitude(space.names) & (np.abs(vector) < below), 0, vector)
