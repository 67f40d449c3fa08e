"""The model of a run: read, fitted or the default."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from krigax.base.notices import warn
from krigax.cli.flags.groups import refuse
from krigax.cli.flags.kriging import Modelling, Searching
from krigax.cli.flags.syntax import drift_terms
from krigax.cli.messages import say
from krigax.cli.steps.files import is_file
from krigax.cli.steps.fitting import fit_model
from krigax.cli.steps.model_files import check_model_file, details_of, fitted_covariates
from krigax.cli.steps.survey import Survey
from krigax.cli.steps.variables import build_variables
from krigax.io.models.catalogue import CATALOGUE
from krigax.io.models.files import load_model
from krigax.io.models.text import parse_model
from krigax.models.aquifer import Aquifer
from krigax.problem.samples import Variable


def read_model(text: str | None) -> Any:
    if text is None:
        return None
    names_a_file = is_file(text) or ("(" not in text and Path(text).suffix[1:].isalpha())
    if names_a_file:
        return load_model(text)
    try:
        return parse_model(text)
    except ValueError as error:
        if text.strip().lower() not in CATALOGUE:
            raise
        raise ValueError(
            f"{error}. Give the numbers, as in --model 'nugget(0.5) + spherical(7, 300)'. Rough ones will do "
            "for --fit reml or krigax fit, which with no --model choose the form too"
        ) from None


def is_joint(text: str | None) -> bool:
    return len(getattr(read_model(text), "_orders", ())) > 1


def stored_drift(flags: Modelling, has_covariates: bool = False) -> Any:
    """The drift that a model file was fitted with, unless a flag says otherwise."""
    details = details_of(flags.model)
    if fitted_covariates(details) and not has_covariates:
        warn(f"{flags.model} was fitted with covariates, and this run has none")
    if not (drift := details.get("drift")):
        return None
    shown = ",".join(map(str, drift)) if isinstance(drift, list) else drift
    if not (flags.drift or flags.mean):
        say(f"The drift is {shown}, as stored in {flags.model}; --drift overrides it.")
        return drift
    if flags.mean or any(drift_terms(text) != drift for text in flags.drift or ()):
        warn(
            f"{flags.model} is a model of the residuals from --drift {shown}, and this run has another trend"
        )
    return None


def model_and_drift(flags: Modelling, survey: Survey, refit: bool) -> tuple[Any, Any]:
    """A model that only starts a fit, with nothing held, need not suit the data."""
    model = read_model(flags.model)
    if flags.fixed or not refit:
        check_model_file(flags.model, survey, always_logarithms=isinstance(model, Aquifer))
    return model, stored_drift(flags, bool(survey.covariates))


def variables_and_model(survey: Survey, flags: Modelling, searching: Searching) -> tuple[list[Variable], Any]:
    """Several variables with no model get a fitted one; one variable gets None, the library's default."""
    model, drift = model_and_drift(flags, survey, refit=flags.fit is not None)
    variables = build_variables(survey, flags, searching, drift)
    method = flags.fit or ("variogram" if model is None and len(variables) > 1 else None)
    if method is None:
        refuse("needs --fit", fixed=flags.fixed)
        default = "the default, which is fitted to the survey"
        say(f"The model is {default if model is None else model}.")
        return variables, model
    # The search is for kriging; a likelihood chooses its own neighbours.
    unsearched = [replace(variable, neighbors=None) for variable in variables]
    return variables, fit_model(survey, unsearched, model, method, flags.fixed).model
