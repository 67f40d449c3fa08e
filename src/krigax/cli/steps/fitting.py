"""Fitting a model to a run's data, and saying what was found."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

import krigax as kx
from krigax.base.messages import Message
from krigax.base.typing import Scalar
from krigax.cli.flags.checks import choice
from krigax.cli.flags.kriging import METHODS
from krigax.cli.steps.labels import SCALE_NAMES
from krigax.cli.steps.lines import LineKeywords, describe_pumping
from krigax.cli.steps.measurements import Measurements
from krigax.cli.steps.variables import keywords_of
from krigax.cli.steps.variograms import PairOptions, on_model_scale, sample_variogram
from krigax.fitting.variogram.loss import WEIGHTS
from krigax.io.models.catalogue import KrigingModel
from krigax.io.source import option
from krigax.models.model import Covariance


def fit_model(
    data: Measurements,
    variables: Sequence[kx.Variable],
    start: KrigingModel | None,
    method: str,
    fixed: Sequence[str] | None,
    lines: LineKeywords,
    pairs: PairOptions,
    weights: str | None = None,
) -> kx.Fit:
    """Return the fit from the model `start`, and describe it in the notes.

    `pairs` and `weights` are for the method "variogram", and `lines` for the other methods.
    """
    if isinstance(start, kx.Intrinsic):
        raise ValueError("intrinsic fits itself in each run; to fit a model, give its form or no --model")
    held = [name.strip() for names in fixed or () for name in names.split(",")]
    chosen = choice("the method of fitting", method, METHODS)
    weighting = choice("--weights", weights, WEIGHTS) if weights else None
    scaled = on_model_scale(data, variables)
    if lines:
        # Boundaries are conditions on the first variable's own values, and not on their transform.
        unusable = chosen == "variogram" or (data.transform and not data.predict and "boundaries" in lines)
        allowed = "the pumping" if list(lines) == ["wells"] else "the lines"
        lines = {} if unusable else lines
        data.notes.add(f"The fit allows for {allowed}." if lines else "The fit is to the wells alone.")
    if chosen != "variogram":
        fit = _fit_to_data(data, scaled, start, chosen, held, lines)
    elif any(variable.noise is not None for variable in scaled):
        raise ValueError(
            Message(
                "a variogram's nugget would count ",
                option("noise"),
                " twice; fit by reml, or give a ",
                option("model"),
            )
        )
    else:
        fit = kx.fit_variogram(sample_variogram(data, scaled, pairs), start, fixed=held, weights=weighting)
    data.notes.add(*_describe_fit(fit, data))
    return fit


def _fit_to_data(
    data: Measurements,
    variables: list[kx.Variable],
    start: Covariance | None,
    method: Literal["reml", "ml", "cv", "gls"],
    fixed: Sequence[str],
    lines: LineKeywords,
) -> kx.Fit:
    """Return a fit to the data themselves, and not to their sample variogram."""
    first, geographic = variables[0], data.primary.geographic
    along_lines = data.covariates_anywhere() if "boundaries" in lines else None
    if len(variables) == 1:
        keywords = keywords_of(first)
        keywords["boundary_covariates"] = along_lines
        return kx.fit(
            first.coords,
            first.values,
            start,
            method=method,
            fixed=fixed,
            geographic=geographic,
            **keywords,
            **lines,
        )
    if start is None:
        raise ValueError(Message(f"a joint fit by {method} needs a ", option("model"), " to start from"))
    variables[data.predict] = replace(variables[data.predict], boundary_covariates=along_lines)
    fit = kx.fit(variables, start, method=method, fixed=fixed, geographic=geographic, **lines)
    share_drift = all(variable.drift == first.drift for variable in variables)
    return replace(fit, drift=first.drift if share_drift else None)


def _describe_fit(fit: kx.Fit, data: Measurements) -> Iterator[str]:
    state = "converged" if fit.converged else "not converged"
    scale = f" to the {SCALE_NAMES[data.transform]}" if data.transform else ""
    yield f"Fitted{scale} by {fit.method} (loss {fit.loss:.6g}, {state}):"
    yield f"  {fit.model}"
    if fit.standard_errors:
        yield "Standard errors:"
        for name, error in fit.standard_errors.items():
            yield f"  {name}: {_listed(error, 3, 'none, as the estimate is at its lower bound')}"
    if fit.coefficients:
        yield "Coefficients of the trend, with standard errors:"
        errors = fit.coefficient_errors or {}
        for name, value in fit.coefficients.items():
            spread = _listed(
                errors.get(name, np.nan), 3, "none: a model with no sill leaves this term undefined"
            )
            yield f"  {data.covariate_terms.get(name, name)}: {_listed(value, 6)} ({spread})"
        yield from describe_pumping(fit.coefficients)


def _listed(values: Scalar | list[float], digits: int, if_undefined: str = "nan") -> str:
    return (
        if_undefined
        if np.isnan(values).all()
        else ", ".join(f"{number:.{digits}g}" for number in np.ravel(values))
    )
