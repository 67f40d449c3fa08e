"""Sample variograms and fits of a run's data, on the scale of the model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, TypeAlias, TypedDict

import numpy as np

from krigax.base.messages import Message
from krigax.base.typing import ArrayLike, Columns, Drift
from krigax.fitting.result import Fit
from krigax.fitting.variogram.fit import fit_variogram
from krigax.fitting.variogram.loss import Weights
from krigax.io.source import option
from krigax.methods.distribution import transform_values
from krigax.models.model import Covariance
from krigax.problem.options import VariableKeywords
from krigax.problem.samples import Variable
from krigax.surveys.fields import check_pooling
from krigax.surveys.lines import LineKeywords
from krigax.surveys.measurements import Measurements
from krigax.surveys.model_files import SCALES
from krigax.variograms.estimate import variogram
from krigax.variograms.result import SampleVariogram

FitMethod: TypeAlias = Literal["variogram", "reml", "ml", "cv", "gls"]


class PairOptions(TypedDict, total=False):
    """Keywords of `variogram`."""

    bins: int | list[float] | None
    cutoff: float | None
    max_points: int | None
    seed: int
    azimuth: list[float] | None
    dip: float | list[float]
    tolerance: float
    estimator: Literal["classical", "cressie"]
    cloud: bool


class VariogramData(TypedDict):
    coords: ArrayLike
    values: ArrayLike
    drift: Drift | None
    covariates: Columns | None


def keywords_of(variable: Variable) -> VariableKeywords:
    """What a variable states, as keywords for a call on one variable."""
    return {
        "drift": variable.drift,
        "neighbors": variable.neighbors,
        "mean": variable.mean,
        "covariates": variable.covariates,
        "noise": variable.noise,
        "weights": variable.weights,
    }


def on_model_scale(data: Measurements, variables: Sequence[Variable]) -> list[Variable]:
    """The data that a variogram is of: the predicted variable is transformed as kriging will transform it."""
    scaled, own = list(variables), variables[data.predict]
    values = np.asarray(own.values)
    if data.transform:
        values = np.asarray(transform_values(values, data.transform, own.weights))
        scaled[data.predict] = replace(own, values=values, weights=None)
        scale = "natural logarithm" if data.transform == "log" else SCALES[data.transform]
        data.notes.add(f"The variogram is that of the {scale} of {' and '.join(data.primary.names)}.")
    check_pooling(data.primary, values, data.notes)
    return scaled


def variogram_data(variables: Sequence[Variable]) -> VariogramData:
    """Several variables are joined by site, as the columns of one table."""
    first = variables[0]
    if len(variables) == 1:
        return VariogramData(
            coords=first.coords, values=first.values, drift=first.drift, covariates=first.covariates
        )
    advice = Message("give a joint ", option("model"), ", or fit one by reml")
    if any(own.covariates is not None or own.drift != first.drift for own in variables):
        raise ValueError(
            Message(
                "cross-variograms take one ",
                option("drift"),
                " for all variables and no covariates; ",
                advice,
            )
        )
    coords = [np.asarray(own.coords) for own in variables]
    sites, site = np.unique(np.concatenate(coords), axis=0, return_inverse=True)
    parts = np.split(site.ravel(), np.cumsum([len(own) for own in coords])[:-1])
    values = np.column_stack(
        [_by_site(np.asarray(own.values), at, len(sites)) for own, at in zip(variables, parts, strict=True)]
    )
    if (~np.isnan(values)).all(axis=1).sum() < 2:
        raise ValueError(Message("cross-variograms need sites that the variables share; ", advice))
    return VariogramData(coords=sites, values=values, drift=first.drift, covariates=None)


def sample_variogram(data: Measurements, scaled: Sequence[Variable], options: PairOptions) -> SampleVariogram:
    geographic = data.primary.geographic
    return variogram(**variogram_data(scaled), cross=len(scaled) > 1, geographic=geographic, **options)


def fit_model(
    data: Measurements,
    variables: Sequence[Variable],
    start: Covariance | None,
    method: FitMethod,
    fixed: Sequence[str],
    lines: LineKeywords,
    sampling: PairOptions,
    weights: Weights | None = None,
) -> Fit:
    """`sampling` and `weights` are for the method "variogram", which knows nothing of `lines`."""
    variables = on_model_scale(data, variables)
    first, geographic = variables[0], data.primary.geographic
    if lines:
        # Boundaries are conditions on the first variable's own values.
        unusable = method == "variogram" or (data.transform and not data.predict and "boundaries" in lines)
        lines = {} if unusable else lines
        data.notes.add("The fit allows for the lines." if lines else "The fit is to the wells alone.")
    if method == "variogram":
        if any(variable.noise is not None for variable in variables):
            raise ValueError(
                Message(
                    "a variogram's nugget would count ",
                    option("noise"),
                    " twice; fit by reml, or give a ",
                    option("model"),
                )
            )
        return fit_variogram(sample_variogram(data, variables, sampling), start, fixed=fixed, weights=weights)
    from krigax.fitting.fit import fit  # it brings optax, which most runs can do without

    along_lines = data.covariates_anywhere() if "boundaries" in lines else None
    if len(variables) == 1:
        own = keywords_of(first)
        own["boundary_covariates"] = along_lines
        return fit(
            first.coords,
            first.values,
            start,
            method=method,
            fixed=fixed,
            geographic=geographic,
            **own,
            **lines,
        )
    if start is None:
        raise ValueError(Message(f"a joint fit by {method} needs a ", option("model"), " to start from"))
    variables[data.predict] = replace(variables[data.predict], boundary_covariates=along_lines)
    found = fit(variables, start, method=method, fixed=fixed, geographic=geographic, **lines)
    return replace(found, drift=first.drift if all(own.drift == first.drift for own in variables) else None)


def _by_site(values: np.ndarray, site: np.ndarray, count: int) -> np.ndarray:
    repeats = np.bincount(site, minlength=count)
    return np.bincount(site, values, count) / np.where(repeats, repeats, np.nan)
