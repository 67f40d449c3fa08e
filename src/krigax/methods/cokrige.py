"""Kriging of one variable with the help of others."""

from collections.abc import Sequence
from typing import Any

from krigax.methods.predict import predict as run_prediction
from krigax.problem.matching import matched
from krigax.problem.options import Options
from krigax.problem.samples import Variable, check_variables
from krigax.results.kriging import KrigingResult


def cokrige(
    variables: Sequence[Variable],
    targets: Any,
    model: Any,
    *,
    predict: int = 0,
    shared_mean: bool = False,
    target_covariates: Any = None,
    mask: Any = None,
    covariance: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> KrigingResult:
    """Estimate one of several correlated variables.

    Parameters
    ----------
    variables : each with its own sites, drift or mean, covariates, noise and search.
    targets : a `Grid`, or (t, d) positions.
    model : a `Coregionalization`, `Correlated` or `Aquifer`.
    predict : the position of the variable to estimate.
    shared_mean : the variables differ from their given means by one unknown constant, so that all the
        weights together sum to 1: standardized ordinary cokriging.
    target_covariates : those of the predicted variable.
    covariance : also return the joint covariance of its errors, as for `krige`.
    **options : `block`, `block_points`, `lognormal`, `local_variance`, `smoothing`, `boundaries`,
        `barriers`, `gradient`, `geographic`, `dtype` and `execution`, as for `krige`. `lognormal` and
        `local_variance` concern the predicted variable, and `boundaries` variable 0.

    Examples
    --------
    >>> from krigax import Correlated, Spherical, Variable
    >>> sparse, dense = Variable([0, 9], [1, 1]), Variable([0, 5, 9], [2, 4, 2])
    >>> joint = Correlated(Spherical(1, 4), Spherical(1, 4), 0.5)
    >>> cokrige([sparse, dense], [[5]], joint).estimate.round(9)
    array([2.])
    """
    checked = Options.from_keywords("cokrige", options, predict=predict, shared_mean=shared_mean)
    variables = check_variables(variables, predict)
    variables, targets, target_covariates = matched(variables, targets, target_covariates, checked)
    return run_prediction(variables, targets, model, checked, target_covariates, mask, progress, covariance)
