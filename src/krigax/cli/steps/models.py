"""The model of a run: read, fitted or the default."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from krigax.base.notices import warn
from krigax.cli.flags.groups import refuse
from krigax.cli.flags.kriging import Modelling, Searching
from krigax.cli.messages import say
from krigax.cli.steps.files import is_file
from krigax.cli.steps.fitting import fit_model
from krigax.cli.steps.survey import Survey
from krigax.cli.steps.variables import build_variables
from krigax.inference.samples import Variable
from krigax.io.models.files import load_details, load_model
from krigax.io.models.text import parse_model


def read_model(text: str | None) -> Any:
    if text is None:
        return None
    names_a_file = is_file(text) or ("(" not in text and Path(text).suffix[1:].isalpha())
    return load_model(text) if names_a_file else parse_model(text)


def stored_drift(flags: Modelling, has_covariates: bool = False) -> Any:
    """The drift that a model file was fitted with, unless a flag says otherwise."""
    if flags.model is None or not is_file(flags.model):
        return None
    details = load_details(flags.model)
    if "covariate_0" in (details.get("coefficients") or ()) and not has_covariates:
        warn(f"{flags.model} was fitted with covariates, and this run has none")
    if flags.drift or flags.mean or not (drift := details.get("drift")):
        return None
    say(f"The drift is {drift}, as stored in {flags.model}; --drift overrides it.")
    return drift


def variables_and_model(survey: Survey, flags: Modelling, searching: Searching) -> tuple[list[Variable], Any]:
    """Several variables with no model get a fitted one; one variable gets None, the library's default."""
    model = read_model(flags.model)
    variables = build_variables(survey, flags, searching, stored_drift(flags, bool(survey.covariates)))
    method = flags.fit or ("variogram" if model is None and len(variables) > 1 else None)
    if method is None:
        refuse("needs --fit", fixed=flags.fixed)
        default = "intrinsic: trend order and covariance are identified at every target"
        say(f"The model is {default if model is None else model}.")
        return variables, model
    # The search is for kriging; a likelihood chooses its own neighbours.
    unsearched = [replace(variable, neighbors=None) for variable in variables]
    return variables, fit_model(survey, unsearched, model, method, flags.fixed).model
