"""The model of a run: read, fitted or the default."""

from dataclasses import replace
from pathlib import Path

from krigax.base.typing import Drift
from krigax.cli.flags.checks import is_file, refuse
from krigax.cli.flags.kriging import Modelling, Searching
from krigax.cli.flags.syntax import drift_terms
from krigax.cli.messages import Notes
from krigax.cli.steps.fitting import fit_model
from krigax.cli.steps.lines import LineKeywords
from krigax.cli.steps.measurements import Measurements
from krigax.cli.steps.model_files import ModelFile
from krigax.cli.steps.points import Sites
from krigax.cli.steps.variables import build_variables
from krigax.io.models.catalogue import CATALOGUE, KrigingModel
from krigax.io.models.text import parse_model
from krigax.problem.samples import Variable


def read_model(text: str | None) -> tuple[KrigingModel | None, ModelFile | None]:
    """Return the model that --model gives as text or in a file, and that file if there is one."""
    if text is None:
        return None, None
    if is_file(text) or ("(" not in text and Path(text).suffix[1:].isalpha()):
        stored = ModelFile.read(text)
        return stored.model, stored
    try:
        return parse_model(text), None
    except ValueError as error:
        if text.strip().lower() not in CATALOGUE:
            raise
        raise ValueError(
            f"{error}. Give the numbers, as in --model 'nugget(0.5) + spherical(7, 300)'. Rough ones will do "
            "for --fit reml or krigax fit, which with no --model choose the form too"
        ) from None


def read_model_without_values(text: str | None, sites: Sites) -> tuple[KrigingModel | None, ModelFile | None]:
    """Return what `read_model` does. With no values, only the unit of distance can be checked."""
    model, file = read_model(text)
    if file:
        file.check_distances(sites)
    return model, file


def stored_drift(
    flags: Modelling, file: ModelFile | None, has_covariates: bool, notes: Notes
) -> Drift | None:
    """Return the model file's drift, unless the flags state a trend."""
    stated = [drift_terms(text) for text in flags.drift or ()]
    return file.drift(stated, bool(flags.mean), has_covariates, notes) if file else None


def variables_and_stated_model(
    data: Measurements, flags: Modelling, searching: Searching, refit: bool
) -> tuple[list[Variable], KrigingModel | None]:
    """Return the variables, and the model as --model states it.

    A model file is checked against the data, unless it only starts a `refit` with nothing held.
    """
    model, file = read_model(flags.model)
    if file and (flags.fixed or not refit):
        file.check(data)
    drift = stored_drift(flags, file, bool(data.covariates), data.notes)
    return build_variables(data, flags, searching, drift), model


def variables_and_model(
    data: Measurements, flags: Modelling, searching: Searching, lines: LineKeywords
) -> tuple[list[Variable], KrigingModel | None]:
    """Return the variables, and the model to krige with, which is fitted first if --fit says so.

    With no --model, one variable gets None, the library's default, and several get a fitted joint model.
    """
    variables, model = variables_and_stated_model(data, flags, searching, refit=flags.fit is not None)
    method = flags.fit or ("variogram" if model is None and len(variables) > 1 else None)
    if method is None:
        refuse("needs --fit", fixed=flags.fixed)
        data.notes.add(
            f"The model is {'the default, which is fitted to the survey' if model is None else model}."
        )
        return variables, model
    # The search is for kriging; a likelihood chooses its own neighbours.
    without_search = [replace(variable, neighbors=None) for variable in variables]
    return variables, fit_model(data, without_search, model, method, flags.fixed, lines, {}).model
