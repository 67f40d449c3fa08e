"""What a model file records of the data that it was fitted to, and whether a run agrees with that."""

from pathlib import Path
from typing import Any

from krigax.base.notices import warn
from krigax.cli.messages import wrote
from krigax.cli.steps.files import is_file
from krigax.cli.steps.survey import Survey
from krigax.io.crs import unit_name
from krigax.io.models.files import load_details, save_model
from krigax.io.tables.points import PointTable


def save_fit(fit: Any, survey: Survey, path: Path) -> None:
    about = {"values": survey.names, "lognormal": survey.lognormal, "covariates": _covariates(survey)}
    save_model(fit.model, path, details=fit._details() | _distances(survey.primary) | about)
    wrote(path)


def details_of(model: str | None) -> dict[str, Any]:
    return load_details(model) if model is not None and is_file(model) else {}


def check_model_file(model: str | None, survey: Survey, always_logarithms: bool) -> None:
    """Whatever the file does not record is taken to agree."""
    check_distances(model, survey.primary)
    details = details_of(model)
    if not always_logarithms:
        _check_scale(model, details, survey)
    if (fitted := fitted_covariates(details)) and not survey.covariates:
        raise ValueError(
            f"{model} is a model of the residuals from {_listed(fitted)}: give --covariate or "
            "--covariate-raster again, or fit a model without"
        )
    for key, own in (("values", survey.names), ("covariates", _covariates(survey))):
        if details.get(key, own) != own:
            warn(f"the {key} of {model} were {_listed(details[key])}, and this run's are {_listed(own)}")


def check_distances(model: str | None, table: PointTable) -> None:
    fitted, own = details_of(model), _distances(table)
    key = "distance_unit" if "distance_unit" in fitted and "distance_unit" in own else "geographic"
    if fitted.get(key, own[key]) != own[key]:
        fix = ", or project them with --crs to the system of the fit" if table.geographic else ""
        raise ValueError(
            f"the distances of {model} are in {_unit(fitted)}, but those of the data are in {_unit(own)}; "
            f"fit a model to these data{fix}"
        )


def fitted_covariates(details: dict[str, Any]) -> Any:
    """A fit saved from Python knows only that it had some."""
    unnamed = ["covariates"] if "covariate_0" in str(details.get("coefficients")) else []
    return details.get("covariates", unnamed)


def _check_scale(model: str | None, details: dict[str, Any], survey: Survey) -> None:
    if details.get("lognormal", survey.lognormal) != survey.lognormal:
        scale, fix = ("raw values", "leave out") if survey.lognormal else ("logarithms", "add")
        raise ValueError(f"{model} is a model of {scale}: {fix} --lognormal, or fit the model again")
    if details.get("lognormal") and survey.predict:
        raise ValueError(
            f"in {model} the logarithm is the first variable's, but --lognormal concerns that of --predict; "
            "fit the model again with that variable first"
        )


def _distances(table: PointTable) -> dict[str, Any]:
    unit = "km" if table.geographic else table.crs and unit_name(table.crs)
    return {"geographic": table.geographic} | ({"distance_unit": unit} if unit else {})


def _unit(distances: dict[str, Any]) -> str:
    if distances.get("geographic"):
        return "km, from longitude and latitude"
    return str(distances.get("distance_unit", "map units"))


def _covariates(survey: Survey) -> list[str]:
    return [covariate.name for covariate in survey.covariates]


def _listed(names: Any) -> str:
    return " and ".join(map(str, names if isinstance(names, list) else [names])) or "none"
