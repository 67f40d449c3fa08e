"""Cross-validation of kriging and cokriging."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, Unpack

from krigax.base.messages import Message, Option
from krigax.base.typing import ArrayLike
from krigax.conditioning.cross_validation import validate
from krigax.conditioning.site import Site
from krigax.problem.matching import warn_of_other_order
from krigax.problem.options import AnyModel, JointKeywords, Options, RunKeywords, VariableKeywords
from krigax.problem.request import Request
from krigax.problem.samples import Variable, split_arguments
from krigax.results.validation import CrossValidation
from krigax.runtime.verbs import verb
from krigax.validation.held_out import Folds


class ValidationKeywords(RunKeywords, VariableKeywords, JointKeywords, total=False):
    """The options that `cross_validate` takes as keywords."""


@verb
def cross_validate(
    coords: ArrayLike | Sequence[Variable],
    values: ArrayLike | AnyModel | None = None,
    model: AnyModel | None = None,
    *,
    folds: Folds = None,
    seed: int = 0,
    remove: Literal["value", "site"] = "value",
    progress: bool | None = None,
    **options: Unpack[ValidationKeywords],
) -> CrossValidation:
    """Estimate every datum from the others.

    For cokriging, call it as ``cross_validate(variables, joint_model, predict=0)``.

    Parameters
    ----------
    coords, values, model : as for `krige`. The default model, `Intrinsic()`, never sees the value that it
        is estimating, except with `times` or past three dimensions, where it is fitted once to all the data.
    folds : left out, one site at a time. A count makes random folds from `seed`; an array gives each row's.
        "spatial" hides blocks, as far from the other data as a map's nodes are: use it for lines, holes and
        clusters. With `times`, "stations" hides each station's whole record, "periods" each tenth of the
        dates at every station, and "outages" a fifth of a station's record while most others go on.
    remove : in cokriging, "value" hides only the predicted variable's value, and "site" all at that site.
    **options : those of `krige` or `cokrige`, but for the ones about targets: `block`, `mask`,
        `target_covariates` and `gradient`.

    Examples
    --------
    >>> from krigax import Linear
    >>> cross_validate([0, 1, 2], [0, 4, 2], Linear(1)).estimate.round(9)
    array([4., 1., 4.])
    """
    keywords = dict(options)
    for name in ("block", "mask", "target_covariates", "gradient", "covariance"):
        if (given := keywords.pop(name, None)) is not None and given is not False:
            raise ValueError(
                Message(
                    Option(name), " does not combine with cross-validation, whose targets are the data points"
                )
            )
    variables, model = split_arguments("cross_validate", coords, values, model, keywords)
    request = Request.of(variables, model, Options.from_keywords("cross_validate", keywords))
    warn_of_other_order({"coords": coords, "folds": folds})
    return validate(Site.of(request), folds, seed, remove, progress)
