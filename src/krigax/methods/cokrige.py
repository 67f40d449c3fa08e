"""Kriging of one variable with the help of others."""

from collections.abc import Sequence
from typing import Unpack

from krigax.base.times import TimesLike
from krigax.base.typing import ArrayLike, Columns
from krigax.conditioning import prediction
from krigax.conditioning.site import Site
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance
from krigax.problem.options import Options, RunKeywords, SupportKeywords
from krigax.problem.request import Request
from krigax.problem.samples import Variable, check_variables
from krigax.problem.targets import Places
from krigax.results.kriging import KrigingResult
from krigax.runtime.verbs import verb


class CokrigingKeywords(RunKeywords, SupportKeywords, total=False):
    """The options that `cokrige` takes as keywords."""


@verb
def cokrige(
    variables: Sequence[Variable],
    targets: Places,
    model: Covariance | Intrinsic | None,
    *,
    predict: int = 0,
    shared_mean: bool = False,
    target_covariates: Columns | None = None,
    target_times: TimesLike | None = None,
    mask: ArrayLike | None = None,
    covariance: bool = False,
    progress: bool | None = None,
    **options: Unpack[CokrigingKeywords],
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
    target_times : as for `krige`, if the variables have `times`.
    covariance : also return the joint covariance of its errors, as for `krige`.
    **options : those of `krige` that a `Variable` does not take. `lognormal`, `transform`, `bounds` and
        `local_variance` concern the predicted variable, and `boundaries` variable 0.

    Examples
    --------
    >>> from krigax import Correlated, Spherical, Variable
    >>> sparse, dense = Variable([0, 9], [1, 1]), Variable([0, 5, 9], [2, 4, 2])
    >>> joint = Correlated(Spherical(1, 4), Spherical(1, 4), 0.5)
    >>> cokrige([sparse, dense], [[5]], joint).estimate.round(9)
    array([2.])
    """
    settings = Options.from_keywords("cokrige", {**options, "predict": predict, "shared_mean": shared_mean})
    if model is None:
        raise ValueError("cokriging needs a model: a Coregionalization, Correlated or Aquifer")
    request = Request.of(
        check_variables(variables, predict), model, settings, targets, target_covariates, mask, target_times
    )
    return prediction.predict(Site.of(request), request.query, progress, covariance)
