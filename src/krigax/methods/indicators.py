"""Kriging the chance of a value at or below each threshold, or of each class."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
from jax import lax
from jaxtyping import Float, Shaped

from krigax.base.arrays import certainly, concrete, namespace, refuse_traced
from krigax.base.checks import as_floats
from krigax.base.classes import MAX_CLASSES, classes_of, distinct_classes, indicators
from krigax.base.messages import Message, Option, Wording
from krigax.base.notices import collected_notices, warn
from krigax.base.typing import Array, ArrayLike, Column, ScalarLike
from krigax.conditioning.prediction import predict
from krigax.conditioning.site import Site
from krigax.fitting.variogram.fit import fit_variogram
from krigax.models.bounded import Nugget
from krigax.models.model import Model
from krigax.problem.alignment import shape_of
from krigax.problem.censored import CENSORED, check_censored, refuse_only_bounds
from krigax.problem.options import LayerKeywords, Options, RunKeywords, SupportKeywords, VariableKeywords
from krigax.problem.request import Request
from krigax.problem.samples import Variable, checked, split_arguments
from krigax.problem.targets import Places
from krigax.results.indicators import IndicatorResult
from krigax.runtime.verbs import verb
from krigax.variograms.estimate import variogram

_NOT_FOR_INDICATORS = (
    "lognormal",
    "transform",
    "bounds",
    "boundaries",
    "wells",
    "gradient",
    "local_variance",
    "weights",
)
_MOST_VARIOGRAM_POINTS = 5000


class IndicatorKeywords(RunKeywords, SupportKeywords, VariableKeywords, LayerKeywords, total=False):
    """The options that `krige_indicators` takes as keywords."""

    progress: bool | None


@verb
def krige_indicators(
    coords: ArrayLike,
    values: Column,
    targets: Places,
    thresholds: ScalarLike | ArrayLike | None = None,
    model: Model | Sequence[Model] | None = None,
    *,
    classes: Column | None = None,
    **options: Unpack[IndicatorKeywords],
) -> IndicatorResult:
    """Estimate probabilities with no assumption on the distribution, by kriging zeros and ones.

    Parameters
    ----------
    coords, targets : as for `krige`.
    values : (n,) numbers, or the names or codes of classes.
    thresholds : ascending. Left out, the values are classes.
    model : one for all the indicators, or one for each. Left out, each one's variogram is fitted.
    classes : all the classes, if some may be absent from the data.
    **options : those of `krige`, but for the ones about the values' own scale: `lognormal`, `transform`,
        `bounds`, `local_variance`, `boundaries` and `gradient`. `mean` gives the overall proportions.
        A `censored` datum counts at the thresholds that its limit decides, and is a gap at the others.

    Examples
    --------
    >>> from krigax import Linear
    >>> krige_indicators([0, 10], [1, 3], [[2.5]], [2], Linear(1)).probabilities.round(9)
    array([[0.75]])
    """
    keywords = {k: v for k, v in options.items() if k not in ("target_covariates", "mask", "progress")}
    for name in _NOT_FOR_INDICATORS:
        if (given := keywords.pop(name, None)) is not None and given is not False:
            raise ValueError(
                Message(
                    "krige_indicators does not combine with ", Option(name), ": it kriges only zeros and ones"
                )
            )
    if thresholds is not None and classes is not None:
        raise ValueError(Message("give ", Wording("thresholds", "--threshold"), " or classes=, not both"))
    if len(shape := shape_of(values)) != 1:
        raise ValueError(f"values has shape {shape}; indicators take one value a point")
    levels = None if thresholds is None else _checked_thresholds(thresholds)
    labels, coded = (
        _class_indicators(values, classes)
        if levels is None
        else (None, _threshold_indicators(values, levels))
    )
    keywords.pop("censored", None)
    if (censored := options.get("censored")) is not None:
        coded = _with_bounds(coded, values, censored, levels)
    variables = split_arguments("krige_indicators", coords, coded, None, keywords)[0]
    settings = Options.from_keywords("krige_indicators", keywords, ("predict", "shared_mean"))
    request = Request.of(
        variables,
        model,
        settings,
        targets,
        options.get("target_covariates"),
        options.get("mask"),
        takes_times=False,
    )
    if model is None:
        refuse_traced("under jit, vmap or grad, krige_indicators needs a model", request.leaves)
        model = _fitted_models(request.variables[0], request.options.geographic)
        request = replace(request, model=model)
    elif not isinstance(model, Model | list | tuple):
        raise ValueError("model must be one for all the indicators, such as kx.Spherical(1, 100), or a list")
    kriged = predict(Site.of(request), request.query, options.get("progress"))
    return IndicatorResult(
        probabilities=(_summing_to_one if levels is None else _order_corrected)(kriged.estimate),
        uncorrected=kriged.estimate,
        thresholds=levels,
        classes=labels,
        models=(model,) * coded.shape[1] if isinstance(model, Model) else tuple(model),
        status=kriged.status,
        _provenance=replace(kriged._provenance, call=None, values=None),
    )


def _checked_thresholds(thresholds: ScalarLike | ArrayLike) -> Float[np.ndarray, " k"]:
    levels = concrete(as_floats("thresholds", thresholds))
    if (
        levels is None
        or levels.ndim > 1
        or not np.isfinite(levels).all()
        or (np.diff(levels.ravel()) <= 0).any()
    ):
        raise ValueError("thresholds must be plain finite numbers in ascending order, each once")
    if not 0 < levels.size <= MAX_CLASSES:
        raise ValueError(f"give from 1 to {MAX_CLASSES} thresholds, not {levels.size:,}")
    return levels.ravel()


def _threshold_indicators(values: Column, levels: Float[np.ndarray, " k"]) -> Float[Array, "n k"]:
    """Return the indicators of a value at or below each threshold. A value that is not finite is kept."""
    column = as_floats("values", values)[:, None]
    xp = namespace(column)
    return xp.where(xp.isfinite(column), column <= levels[None], column)


def _with_bounds(
    coded: Float[Array, "n k"], values: Column, censored: ArrayLike, levels: Float[np.ndarray, " k"] | None
) -> Float[Array, "n k"]:
    """Return the indicators with a gap wherever a censored datum's bound leaves one open."""
    if levels is None:
        raise ValueError(
            Message(CENSORED, " needs ", Wording("thresholds", "--threshold"), ": a class has no limit")
        )
    limits = as_floats("values", values)
    if (bounds := check_censored(censored, limits)) is None:
        return coded
    xp, side = namespace(coded, bounds), bounds.side
    refuse_only_bounds(limits[:, None], side)
    is_open = side * (levels[None] - limits[:, None]) > 0
    if certainly(is_open):
        listed = ", ".join(f"{level:g}" for level in levels[is_open.any(axis=0)])
        warn(
            f"the limits of {is_open.any(axis=1).sum():,} censored data do not say on which side of {listed} "
            "they lie, so they are left out there, which biases those chances; krige takes every bound"
        )
    return xp.where(is_open, np.nan, xp.where((side > 0) & xp.isfinite(coded), 0, coded))


def _class_indicators(
    values: Column, stated: Column | None
) -> tuple[Shaped[np.ndarray, " k"], Float[Array, "n k"]]:
    """Return the classes, and a column of indicators for each."""
    refuse_traced("classes cannot be traced: give thresholds, or values that are not traced", values)
    found = classes_of(values)
    column = np.asarray(as_floats("values", values) if found is None else values)
    if found is None and stated is None and (np.nan_to_num(column) % 1).any():
        raise ValueError(
            Message(
                "the values are not whole numbers, and so hardly classes: give ",
                Wording("thresholds", "--threshold"),
            )
        )
    found = distinct_classes(column) if found is None else found
    classes = found if stated is None else distinct_classes(np.asarray(stated))
    if unlisted := [label for label in found.tolist() if label not in classes.tolist()]:
        raise ValueError(f"values holds the class {unlisted[0]!r}, which classes= lacks")
    if len(classes) < 2:
        raise ValueError("indicator kriging needs at least two classes")
    others = np.column_stack(indicators(column, classes))
    return classes, np.column_stack([1 - others.sum(axis=1), others])


def _fitted_models(variable: Variable, geographic: bool) -> list[Model]:
    """Return a model for each indicator, fitted to its sample variogram."""
    with collected_notices():
        given = checked(variable, geographic)
        trend = given.covariates if given.covariates.size else None

        def fitted(column: Float[Array, " n"]) -> Model:
            if np.nanmin(column) == np.nanmax(column):
                return Nugget(1)
            sample = variogram(
                given.coords,
                column,
                drift=given.drift,
                covariates=trend,
                geographic=geographic,
                max_points=_MOST_VARIOGRAM_POINTS,
            )
            return fit_variogram(sample).model

        return [fitted(column) for column in given.values.T]


def _order_corrected(shares: Float[Array, "*shape k"]) -> Float[Array, "*shape k"]:
    """Return probabilities that never fall from one threshold to the next.

    This is Deutsch and Journel's order relation correction: the mean of an upward and a downward pass.
    """
    xp, last = namespace(shares), shares.ndim - 1
    shares = xp.clip(shares, 0, 1)
    if xp is not np:
        return (lax.cummax(shares, last) + lax.cummin(shares, last, reverse=True)) / 2
    return (
        np.maximum.accumulate(shares, last) + np.minimum.accumulate(shares[..., ::-1], last)[..., ::-1]
    ) / 2


def _summing_to_one(shares: Float[Array, "*shape k"]) -> Float[Array, "*shape k"]:
    """Return the classes' probabilities, clipped to [0, 1] and scaled so that they sum to 1."""
    xp = namespace(shares)
    shares = xp.clip(shares, 0, 1)
    shares = xp.where(shares.sum(axis=-1, keepdims=True) == 0, 1, shares)
    return shares / shares.sum(axis=-1, keepdims=True)
