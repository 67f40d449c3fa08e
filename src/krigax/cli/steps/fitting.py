"""Sample variograms and fits, from the flags."""

from dataclasses import replace
from typing import Any

import numpy as np

import krigax as kx
from krigax.cli.flags.groups import refuse
from krigax.cli.flags.kriging import METHODS
from krigax.cli.flags.syntax import numbers, one_or_all, repeated
from krigax.cli.flags.variograms import Classes, Pairs
from krigax.cli.messages import say
from krigax.cli.steps.fields import check_pooling
from krigax.cli.steps.survey import Survey, require_positive
from krigax.cli.steps.variables import keywords_of
from krigax.problem.samples import Variable


def variogram_options(pairs: Pairs, classes: Classes, seed: int) -> dict[str, Any]:
    if not classes.azimuth:
        refuse("needs --azimuth", dip=classes.dip, tolerance=classes.tolerance)
    options: dict[str, Any] = vars(pairs) | vars(classes)
    options |= {"bins": pairs.bins and one_or_all(numbers("--bins", pairs.bins), whole=True), "seed": seed}
    for name in ("azimuth", "dip"):
        options[name] = repeated(f"--{name}", options[name]) or None
    return {name: value for name, value in options.items() if value is not None and value is not False}


def on_model_scale(survey: Survey, variables: list[Variable]) -> list[Variable]:
    """The data that a variogram is of. With --lognormal, the predicted variable's logarithm."""
    if survey.lognormal:
        require_positive(survey.primary)
        say(f"The variogram is that of the natural logarithm of {' and '.join(survey.primary.names)}.")
        variables = [
            replace(v, values=np.log(v.values)) if n == survey.predict else v for n, v in enumerate(variables)
        ]
    check_pooling(survey.primary, variables[survey.predict].values)
    return variables


def variogram_data(variables: list[Variable]) -> dict[str, Any]:
    """The data and their trend, as `variogram` and `variogram_map` take them."""
    first = variables[0]
    if len(variables) == 1:
        return {
            "coords": first.coords,
            "values": first.values,
            "drift": first.drift,
            "covariates": first.covariates,
        }
    if any(variable.covariates is not None or variable.drift != first.drift for variable in variables):
        raise ValueError(
            "cross-variograms take one --drift for all variables and no covariates; give a joint --model, "
            "or fit one by reml"
        )
    sites, site = np.unique(np.concatenate([v.coords for v in variables]), axis=0, return_inverse=True)
    own = np.split(site.ravel(), np.cumsum([len(variable.coords) for variable in variables])[:-1])
    values = np.column_stack(
        [_by_site(v.values, at, len(sites)) for v, at in zip(variables, own, strict=True)]
    )
    if (~np.isnan(values)).all(axis=1).sum() < 2:
        raise ValueError(
            "cross-variograms need sites that the variables share; give a joint --model, or fit one by reml"
        )
    return {"coords": sites, "values": values, "cross": True, "drift": first.drift}


def fit_model(
    survey: Survey,
    variables: list[Variable],
    model: Any,
    method: str,
    fixed: list[str] | None,
    weights: str | None = None,
    **sampling: Any,
) -> Any:
    """Fit, and print the outcome. `sampling` are options of the sample variogram."""
    if method not in METHODS:
        raise ValueError(f"the method of fitting must be one of {', '.join(METHODS)}, not {method!r}")
    variables = on_model_scale(survey, variables)
    first, geographic = variables[0], survey.primary.geographic
    held = [name.strip() for names in fixed or () for name in names.split(",")]
    if method == "variogram":
        if any(variable.noise is not None for variable in variables):
            raise ValueError("a variogram's nugget would count --noise twice; fit by reml, or give a --model")
        sample = kx.variogram(**variogram_data(variables), geographic=geographic, **sampling)
        fit = kx.fit_variogram(sample, model, fixed=held, weights=weights)
    elif len(variables) > 1:
        if model is None:
            raise ValueError(f"a joint fit by {method} needs a --model to start from")
        fit = kx.fit(variables, model, method=method, fixed=held, geographic=geographic)
        fit = replace(fit, drift=first.drift if all(v.drift == first.drift for v in variables) else None)
    else:
        own = keywords_of(first)
        fit = kx.fit(
            first.coords, first.values, model, method=method, fixed=held, geographic=geographic, **own
        )
    _print_fit(fit, survey)
    return fit


def covariate_names(survey: Survey) -> dict[str, str]:
    terms = [term for covariate in survey.covariates for term in covariate.terms]
    return {f"covariate_{number}": term for number, term in enumerate(terms)}


def _print_fit(fit: Any, survey: Survey) -> None:
    state = "converged" if fit.converged else "not converged"
    scale = " to the logarithms" if survey.lognormal else ""
    say(f"Fitted{scale} by {fit.method} (loss {fit.loss:.6g}, {state}):", f"  {fit.model}")
    if fit.standard_errors:
        say("Standard errors:")
        for name, error in fit.standard_errors.items():
            say(f"  {name}: {_error(error, 'none, as the estimate is at its lower bound')}")
    if fit.coefficients:
        say("Coefficients of the trend, with standard errors:")
        names, errors = covariate_names(survey), fit.coefficient_errors or {}
        for name, value in fit.coefficients.items():
            error = _error(errors.get(name, np.nan), "none: a model with no sill leaves this term undefined")
            say(f"  {names.get(name, name)}: {_listed(value, 6)} ({error})")


def _error(error: Any, if_undefined: str) -> str:
    return if_undefined if np.isnan(error).all() else _listed(error, 3)


def _listed(values: Any, digits: int) -> str:
    return ", ".join(f"{value:.{digits}g}" for value in np.ravel(values))


def _by_site(values: np.ndarray, site: np.ndarray, count: int) -> np.ndarray:
    repeats = np.bincount(site, minlength=count)
    return np.bincount(site, values, count) / np.where(repeats, repeats, np.nan)
