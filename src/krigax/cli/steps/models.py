"""The model of a run: read, fitted or the default."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import get_args

from krigax.base.typing import Drift
from krigax.cli.flags.groups import choice, is_file, refuse
from krigax.cli.flags.kriging import Modelling, Searching
from krigax.cli.flags.syntax import drift_terms
from krigax.cli.steps.variables import build_variables
from krigax.fitting.result import Fit
from krigax.fitting.variogram.loss import WEIGHTS
from krigax.io.models.catalogue import CATALOGUE, KrigingModel
from krigax.io.models.text import parse_model
from krigax.models.intrinsic import Intrinsic
from krigax.problem.samples import Variable
from krigax.surveys.fitting import FitMethod, PairOptions, fit_model
from krigax.surveys.lines import LineKeywords
from krigax.surveys.measurements import Measurements
from krigax.surveys.model_files import ModelFile
from krigax.surveys.notes import Notes
from krigax.surveys.output.sentences import on_fit
from krigax.surveys.tables import Located


def read_model(text: str | None) -> tuple[KrigingModel | None, ModelFile | None]:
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


def model_alone(text: str | None, sites: Located) -> tuple[KrigingModel | None, ModelFile | None]:
    """For a run without values, of which only the unit of distance can be checked."""
    model, file = read_model(text)
    if file:
        file.check_distances(sites)
    return model, file


def stored_drift(
    flags: Modelling, file: ModelFile | None, has_covariates: bool, notes: Notes
) -> Drift | None:
    stated = [drift_terms(text) for text in flags.drift or ()]
    return file.drift(stated, bool(flags.mean), has_covariates, notes) if file else None


def as_stated(
    data: Measurements, flags: Modelling, searching: Searching, refit: bool
) -> tuple[list[Variable], KrigingModel | None]:
    """A model that only starts a fit, with nothing held, need not suit the data."""
    model, file = read_model(flags.model)
    if file and (flags.fixed or not refit):
        file.check(data)
    drift = stored_drift(flags, file, bool(data.covariates), data.notes)
    return build_variables(data, flags, searching, drift), model


def variables_and_model(
    data: Measurements, flags: Modelling, searching: Searching, lines: LineKeywords
) -> tuple[list[Variable], KrigingModel | None]:
    """Several variables with no model get a fitted one; one variable gets None, the library's default."""
    variables, model = as_stated(data, flags, searching, refit=flags.fit is not None)
    method = flags.fit or ("variogram" if model is None and len(variables) > 1 else None)
    if method is None:
        refuse("needs --fit", fixed=flags.fixed)
        data.notes.add(
            f"The model is {'the default, which is fitted to the survey' if model is None else model}."
        )
        return variables, model
    # The search is for kriging; a likelihood chooses its own neighbours.
    unsearched = [replace(variable, neighbors=None) for variable in variables]
    return variables, fitted(data, unsearched, model, method, flags.fixed, lines, {}).model


def fitted(
    data: Measurements,
    variables: Sequence[Variable],
    start: KrigingModel | None,
    method: str,
    fixed: list[str] | None,
    lines: LineKeywords,
    sampling: PairOptions,
    weights: str | None = None,
) -> Fit:
    if isinstance(start, Intrinsic):
        raise ValueError("intrinsic fits itself in each run; to fit a model, give its form or no --model")
    held = [name.strip() for names in fixed or () for name in names.split(",")]
    chosen = choice("the method of fitting", method, get_args(FitMethod))
    fit = fit_model(
        data,
        variables,
        start,
        chosen,
        held,
        lines,
        sampling,
        choice("--weights", weights, WEIGHTS) if weights else None,
    )
    data.notes.add(*on_fit(fit, data))
    return fit
