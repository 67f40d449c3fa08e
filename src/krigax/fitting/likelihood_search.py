"""The search for a model's parameters: where it starts, what it minimises, and its standard errors."""

from functools import partial

import jax
import numpy as np
from jaxtyping import Float

from krigax.base.typing import Array
from krigax.engine.likelihood import Evidence
from krigax.engine.pooled import Pooled
from krigax.fitting.evidence import likelihood_of
from krigax.fitting.parameters import Fixed, ParameterSpace, parameterize
from krigax.fitting.regression import JITTER
from krigax.fitting.variogram.checks import is_amplitude
from krigax.fitting.variogram.fit import restart
from krigax.models.aquifer import Aquifer
from krigax.problem.pose import Problem
from krigax.problem.samples import Sample

TOLERANCE = 1e-6
# A range as a share of the survey's size, and an azimuth.
_STARTS = ((0.03, 0.0), (0.1, 45.0), (0.3, 90.0), (0.1, 135.0), (1.0, 0.0))


def runs_for(size: int) -> int:
    """Return how many of the best starts to follow.

    A large problem has a smooth loss, and can afford only one.
    """
    return 3 if size <= 400 else 1


def _variance(sample: Sample) -> float:
    """Return the variance of the values, averaged over the fields that have any."""
    return np.nanvar(sample.values[:, ~np.isnan(sample.values).all(axis=0)], axis=0).mean()


def starting_spaces(problem: Problem, fixed: Fixed) -> list[ParameterSpace]:
    """Return a parameter space for each start: the model as given, then other ranges and azimuths."""
    model, fixed = (
        problem.job.kriging.model,
        [fixed] if isinstance(fixed, str) else [] if fixed is None else fixed,
    )
    variance = [_variance(sample) for sample in problem.samples]
    if isinstance(model, Aquifer):
        fixed, variance = [*fixed, "gradient", "flow_azimuth"], [1, 1]
    length, ndim = float(problem.job.predictor.setting.extent), problem.primary.coords.shape[1]
    space_of = partial(parameterize, fixed=fixed, variance=variance, length=length, ndim=ndim)
    as_given = space_of(model)
    return [as_given, *(space_of(restart(as_given, *start)) for start in _STARTS)]


def likelihood_loss(
    vector: Float[Array, " free"], space: ParameterSpace, evidence: Evidence | Pooled
) -> Array:
    """Return the negative log-likelihood per observation."""
    return -likelihood_of(evidence, space.model(vector), JITTER)[0] / evidence.size


def curvature_along(
    vector: Float[Array, " free"],
    direction: Float[Array, " free"],
    space: ParameterSpace,
    evidence: Evidence | Pooled,
) -> tuple[Array, Array]:
    """Return a column of the loss's Hessian, and of the Jacobian of the parameters in their own units."""
    gradient = jax.grad(lambda at: likelihood_loss(at, space, evidence))
    return jax.jvp(lambda at: (gradient(at), space.values(at)), (vector,), (direction,))[1]


def standard_errors(
    names: tuple[str, ...],
    vector: Float[Array, " free"],
    hessian: Float[Array, "free free"],
    jacobian: Float[Array, "free free"],
) -> tuple[dict[str, float], list[str]]:
    """Return the standard errors by name, and the names of parameters that the data do not determine.

    `hessian` is that of the negative log-likelihood. A parameter at a bound has an error of NaN.
    """
    curvature, axes = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / 2)
    spread = np.sqrt((jacobian @ axes) ** 2 @ (1 / np.maximum(curvature, 1e-12)))
    at_bound = is_amplitude(names) & (np.abs(vector) < 1e-2)
    undetermined = np.sqrt(axes**2 @ (1 / np.maximum(curvature, 1e-12))) > 3
    errors = dict(zip(names, np.where(at_bound, np.nan, spread).tolist(), strict=True))
    return errors, np.array(names)[undetermined & ~at_bound].tolist()
