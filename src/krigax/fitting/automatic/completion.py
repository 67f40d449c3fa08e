"""From the mode of the default's posterior to its model, with the numbers that the likelihood leaves open."""

from __future__ import annotations

import jax
import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from krigax.base.arrays import constant, namespace, safe_sqrt
from krigax.base.typing import Array
from krigax.engine.solvers.plain import cholesky, gram, invert_lower
from krigax.fitting.automatic.evidence import Evidence
from krigax.fitting.automatic.parameters import Form, model_of, stretches_of, warp_of
from krigax.fitting.automatic.posterior import Mode
from krigax.models.automatic import Automatic
from krigax.models.forecast import Forecast
from krigax.models.warp import Warp

# Candidates for the logarithm of the reach over that of the farthest datum. Its prior is standard normal.
_LOG_REACHES = np.linspace(-2.5, 2.5, 16)
# The mean of the data is matched to about this share of their unit.
_TOLERANCE = 0.03


def model_at(form: Form, mode: Mode, evidence: Evidence) -> Automatic:
    """Return the model of a mode, in the user's units. A concrete one takes NumPy, and compiles nothing."""
    free = form.named(mode.vector)
    warp, factor = warp_of(free, mode.scales)
    gain, reach = _gain(evidence, warp) / factor, _unbiased_reach(evidence, warp)
    errors = None if form.ndim == 1 else _ratio_errors(form, constant(mode))
    return model_of(form, free, mode.scales, mode.order, gain, reach, errors)


def _ratio_errors(form: Form, mode: Mode) -> Float[Array, " 2"]:
    """Return the log ratios of the fine and the broad structure, each over the root of its Wald statistic."""
    xp, errors = namespace(mode), []
    covariance = np.linalg.inv(mode.precision) if xp is np else gram(invert_lower(cholesky(mode.precision)))
    stretches = stretches_of(form.named(mode.vector), mode.scales)
    for prefixes, (along, askew, _) in zip((("",), ("", "broad_")), stretches, strict=False):
        # The two stretches of a structure are, but for a factor, these sums of parameters.
        sums = [
            [name in (prefix + part for prefix in prefixes) for name in form.priors]
            for part in ("along", "askew")
        ]
        chosen = np.array(sums, covariance.dtype)
        posterior = chosen @ covariance @ chosen.T
        # The prior shrinks an estimate, so by chance it varies less than its posterior is wide.
        prior = chosen[0] @ np.array([deviation**2 for _, deviation in form.priors.values()], chosen.dtype)
        (x, y), ((xx, xy), (_, yy)) = chosen @ mode.vector, posterior - posterior @ posterior / prior
        wald = (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy)
        log_ratio = 2 * xp.arcsinh(xp.hypot(along, askew) / 2)
        errors.append(xp.where(wald > 0, log_ratio / xp.sqrt(xp.where(wald > 0, wald, 1)), 1))
    return xp.stack(errors)


def _gain(evidence: Evidence, warp: Warp) -> Array:
    """Return the standard deviation of the values over that of the warped values."""
    xp, values = namespace(evidence, warp), evidence.data.residuals[..., 0, 0]
    plain, warped = (_moments(evidence, column)[1] for column in (values, warp.forward(values)))
    varies = (warped > 0) & (warp.curvature != 0)
    return xp.sqrt(xp.where(varies, plain, 1) / xp.where(varies, warped, 1))


def _unbiased_reach(evidence: Evidence, warp: Warp) -> Array:
    """Return the reach at which normal warped values have the mean of the data, once they are unwarped.

    The mean of very skewed values rests on their far tail, of which the likelihood knows little. Bounds have
    no mean to match, so with them the warp keeps the reach of the data.
    """
    xp, values = namespace(evidence, warp), evidence.data.residuals[..., 0, 0]
    if evidence.data.sites.censoring is not None:
        return xp.asarray(warp.reach)
    logs = _LOG_REACHES.astype(values.dtype)
    mean, variance = _moments(evidence, warp.forward(values))
    each = xp.ones_like(logs)
    candidates = Warp(warp.curvature * each, warp.power * each, warp.reach * np.exp(logs))
    means = Forecast(mean * each, safe_sqrt(variance) * each, 0 * each, candidates).moments()[0]
    misfit = (means - _moments(evidence, values)[0]) / _TOLERANCE
    shares = (softmax if xp is np else jax.nn.softmax)(-(misfit**2 + logs**2) / 2)
    return warp.reach * xp.exp(shares @ logs)


def _moments(evidence: Evidence, column: Float[Array, "patches m"]) -> tuple[Array, Array]:
    """Return the mean and the variance of a column over the data that the fit reads."""
    weights = evidence.weight[:, None] * evidence.data.valid[..., 0]
    mean = (weights * column).sum() / weights.sum()
    return mean, (weights * (column - mean) ** 2).sum() / weights.sum()
