"""Groundwater input that would give a map, but a wrong one."""

import numpy as np
from scipy.linalg import null_space

from krigax.base.arrays import is_traced
from krigax.base.notices import warn
from krigax.geometry.line_checks import refuse_distant
from krigax.inference.neighborhoods import barrier_lines
from krigax.inference.problem import Problem
from krigax.inference.samples import Sample
from krigax.models.aquifer import Aquifer

_MOST_WELLS = 500
_WORST_MISFIT = 3
_LARGEST_LOG_T = 40


def check_groundwater(problem: Problem) -> None:
    model, (heads, *others) = problem.model, problem.samples
    for number, line in enumerate(barrier_lines(problem.options.barriers)):
        refuse_distant(f"barrier {number}", np.asarray(line, float), problem.primary.coords)
    if not isinstance(model, Aquifer) or is_traced(model, [vars(sample) for sample in problem.samples]):
        return
    for log_t in others:
        _refuse_raw_transmissivity(model, log_t)
    # With a local variance, the model does not state the size of the residuals.
    if not problem.options.local_variance and (misfit := head_misfit(problem, heads)) > _WORST_MISFIT:
        warn(
            f"the heads do not fit the aquifer model: their residuals are {misfit:.1f} times as large as it "
            "allows, so variances are too small and T may be far off. It assumes uniform regional flow with "
            "no recharge, pumping or faults; if that holds, fit the sill and range, or give the heads noise="
        )


def _refuse_raw_transmissivity(model: Aquifer, log_t: Sample) -> None:
    low, high = log_t.values.min(), log_t.values.max()
    deviation = np.sqrt(model.log_t.sill + (0 if log_t.noise is None else log_t.noise.max()))
    # T in m²/d is spread too widely for the sill, and T in m²/s crowds just above zero.
    crowded = high < deviation / 5 and len(np.unique(log_t.values)) > 2
    if max(-low, high) > _LARGEST_LOG_T or (low > 0 and (high - low > 12 * deviation or crowded)):
        raise ValueError(
            f"the second variable, from {low:g} to {high:g}, cannot be ln T with a sill of "
            f"{model.log_t.sill:g}. If it is T, give its natural logarithm, or on the command line add "
            "--lognormal"
        )


def head_misfit(problem: Problem, heads: Sample) -> float:
    """The root mean square of the heads' whitened residuals from their drift: about 1 if the model holds.

    It is worked out in NumPy, since a cross-validation would compile a second program.
    """
    rows = slice(None, None, -(-len(heads.coords) // _MOST_WELLS))
    coords = heads.coords[rows] - heads.coords.mean(axis=0)
    covariance = problem.model._head(tuple(np.subtract.outer(axis, axis) for axis in coords.T), np)
    covariance += 0 if heads.noise is None else np.diag(heads.noise[rows])
    powers = [term.powers for term in problem.job.predictor.setting.terms if term.variable in (None, 0)]
    unit = coords / (abs(coords).max() or 1)
    drift = np.column_stack([*(np.prod(unit**own, axis=1) for own in powers), heads.covariates[rows]])
    contrasts = null_space(drift.T)
    residuals = contrasts.T @ heads.values[rows]
    whitened = residuals * np.linalg.lstsq(contrasts.T @ covariance @ contrasts, residuals)[0]
    return np.sqrt(abs(whitened.sum()) / max(whitened.size, 1))
