"""The likelihood of a model, given data."""

from collections.abc import Mapping, Sequence
from typing import Literal, Unpack

from krigax.base.messages import Message, Option
from krigax.base.typing import Array, ArrayLike, DTypeLike
from krigax.conditioning.likelihood import log_likelihood_of
from krigax.conditioning.site import Site
from krigax.geometry.lines import Barriers, Boundaries
from krigax.geometry.wells import Wells
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance
from krigax.problem.options import Options, VariableKeywords
from krigax.problem.request import Request
from krigax.problem.samples import Variable, split_arguments
from krigax.runtime.execution import Execution
from krigax.runtime.verbs import verb

_PREDICTION_OPTIONS = (
    "predict",
    "block",
    "block_points",
    "lognormal",
    "transform",
    "local_variance",
    "smoothing",
    "gradient",
)


class FitKeywords(VariableKeywords, total=False):
    """The options that `fit` and `log_likelihood` take as keywords."""

    shared_mean: bool
    boundaries: Boundaries | ArrayLike | None
    barriers: Barriers | None
    wells: Wells | None
    geographic: bool
    dtype: DTypeLike
    execution: Execution | None


@verb
def log_likelihood(
    coords: ArrayLike | Sequence[Variable],
    values: ArrayLike | Covariance | None = None,
    model: Covariance | None = None,
    *,
    method: Literal["reml", "ml"] = "reml",
    **options: Unpack[FitKeywords],
) -> Array:
    """Return the Gaussian log-likelihood of a model: a scalar, to maximise or to differentiate.

    For several variables, call it as ``log_likelihood(variables, joint_model)``.

    Parameters
    ----------
    coords, values, model : as for `krige`. Several fields count as independent realizations, each
        with its own gaps.
    method : "reml" is the likelihood of orthonormal contrasts that filter the drift, and serves generalized
        covariances too. "ml" is the full likelihood at the best drift.
    **options : `drift`, `mean`, `covariates`, `noise`, `censored`, `wells`, `geographic`, `dtype` and
        `execution` as for `krige`, and `neighbors`: "all" is exact, and a count conditions each datum on that
        many nearest earlier ones, in a fixed random order (Vecchia). The default is exact up to 1,000 data,
        then 32.
        With `boundaries` (and `boundary_covariates`) it is the likelihood of the data given the conditions.
        Behind one of the `barriers`, or an inner no-flow line, a datum is no neighbour.

    Examples
    --------
    >>> from krigax import Nugget
    >>> round(float(log_likelihood([0, 1], [0, 0], Nugget(1), mean=0)), 6)  # -ln 2π
    -1.837877
    """
    request = fit_arguments("log_likelihood", coords, values, model, options)
    if isinstance(request.model, Intrinsic):
        raise ValueError(
            "a likelihood needs a covariance model, such as kx.Spherical(1, 100) or "
            "kx.fit(coords, values).model: Intrinsic is only the request for one"
        )
    return log_likelihood_of(Site.of(request), method)


def fit_arguments(
    function: str,
    data: ArrayLike | Sequence[Variable],
    values: ArrayLike | Covariance | None,
    model: Covariance | Intrinsic | None,
    options: Mapping[str, object],
) -> Request:
    """Return the request for a call of `fit` or `log_likelihood`, refusing options that neither takes."""
    keywords = dict(options)
    variables, given = split_arguments(function, data, values, model, keywords)
    if keywords.get("transform"):
        raise ValueError(
            Message(
                f"{function} does not take ",
                Option("transform"),
                ": give it transform_values(values, transform)",
            )
        )
    if isinstance(given, list | tuple):
        raise ValueError(
            "a likelihood and a fit take one model; fit(..., per_field=True) fits it to each field"
        )
    return Request.of(variables, given, Options.from_keywords(function, keywords, _PREDICTION_OPTIONS))
