"""What a model file records of the data that it was fitted to, and whether a run agrees with that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from krigax.base.messages import Message, with_flag
from krigax.base.notices import warn
from krigax.base.typing import Drift, FilePath, Json
from krigax.fitting.result import Fit
from krigax.io.crs import unit_name
from krigax.io.models.catalogue import KrigingModel
from krigax.io.models.files import load_details, load_model, save_model
from krigax.io.source import option
from krigax.models.aquifer import Aquifer
from krigax.surveys.measurements import Measurements
from krigax.surveys.notes import Notes
from krigax.surveys.tables import Located


def save_fit(fit: Fit, data: Measurements, path: FilePath) -> None:
    save_model(
        fit.model,
        path,
        details={**fit._details(), **_distances(data.primary), **_columns(data), **_scale(data)},
    )


@dataclass(frozen=True)
class ModelFile:
    """Whatever the file does not record is taken to agree."""

    path: FilePath
    model: KrigingModel
    details: Mapping[str, Json]

    @classmethod
    def read(cls, path: FilePath) -> "ModelFile":
        return cls(path, load_model(path), load_details(path))

    def check(self, data: Measurements) -> None:
        self.check_distances(data.primary)
        if not isinstance(self.model, Aquifer):
            self._check_scale(data)
        if self._covariates and not data.covariates:
            raise ValueError(
                Message(
                    f"{self.path} is a model of the residuals from {_listed(self._covariates)}: give ",
                    with_flag("covariates=", "--covariate or --covariate-raster"),
                    " again, or fit a model without",
                )
            )
        for key, own in _columns(data).items():
            if (fitted := self.details.get(key, own)) != own:
                warn(f"the {key} of {self.path} were {_listed(fitted)}, and this run's are {_listed(own)}")

    def check_distances(self, data: Located) -> None:
        fitted, own = self.details, _distances(data)
        key = "distance_unit" if "distance_unit" in fitted and "distance_unit" in own else "geographic"
        if fitted.get(key, own[key]) != own[key]:
            fix = (
                Message(", or project them with ", option("crs"), " to the system of the fit")
                if data.geographic
                else ""
            )
            raise ValueError(
                Message(
                    f"the distances of {self.path} are in {_unit(fitted)}, but those of the data are in "
                    f"{_unit(own)}; fit a model to these data",
                    fix,
                )
            )

    def drift(
        self, stated: Sequence[Drift | None], has_mean: bool, has_covariates: bool, notes: Notes
    ) -> Drift | None:
        """The drift that the model was fitted with, unless the run states a trend."""
        if self._covariates and not has_covariates:
            warn(f"{self.path} was fitted with covariates, and this run has none")
        if not (stored := self.details.get("drift")):
            return None
        if not isinstance(stored, int | list):
            raise ValueError(f"{self.path}: the drift must be a degree or a list of terms, not {stored!r}")
        shown = ",".join(map(str, stored)) if isinstance(stored, list) else stored
        if not (stated or has_mean):
            notes.add(
                Message(
                    f"The drift is {shown}, as stored in {self.path}; ", option("drift"), " overrides it."
                )
            )
            return stored
        if has_mean or any(own != stored for own in stated):
            warn(
                Message(
                    f"{self.path} is a model of the residuals from ",
                    option("drift", shown),
                    ", and this run has another trend",
                )
            )
        return None

    @property
    def _covariates(self) -> Json:
        """A fit saved by itself knows only that it had some."""
        unnamed = ["covariates"] if "covariate_0" in str(self.details.get("coefficients")) else []
        return self.details.get("covariates", unnamed)

    def _check_scale(self, data: Measurements) -> None:
        if "lognormal" not in self.details:
            return
        fitted = self.details.get("transform") or ("log" if self.details["lognormal"] else None)
        if fitted != data.transform:
            fix = (
                Message("add ", _scale_option(fitted))
                if fitted
                else Message("leave out ", _scale_option(data.transform))
            )
            fix = Message("give ", _scale_option(fitted)) if fitted and data.transform else fix
            scale = SCALES.get(str(fitted), "raw values")
            raise ValueError(Message(f"{self.path} is a model of {scale}: ", fix, ", or fit the model again"))
        if fitted and data.predict:
            raise ValueError(
                Message(
                    f"in {self.path} the first variable is transformed, but ",
                    _scale_option(fitted),
                    " concerns that of ",
                    option("predict"),
                    "; fit the model again with that variable first",
                )
            )


SCALES = {
    "log": "logarithms",
    "sqrt": "square roots",
    "boxcox": "Box-Cox values",
    "normal_score": "normal scores",
}


def _scale_option(transform: Json) -> str:
    return option("lognormal", True) if transform == "log" else option("transform", transform)


def _scale(data: Measurements) -> dict[str, Json]:
    other = {} if data.transform in (None, "log") else {"transform": data.transform}
    return {"lognormal": data.transform == "log", **other}


def _columns(data: Measurements) -> dict[str, list[str]]:
    return {"values": data.names, "covariates": [covariate.name for covariate in data.covariates]}


def _distances(data: Located) -> dict[str, bool | str]:
    unit = "km" if data.geographic else data.crs and unit_name(data.crs)
    return {"geographic": data.geographic, **({"distance_unit": unit} if unit else {})}


def _unit(distances: Mapping[str, Json]) -> str:
    if distances.get("geographic"):
        return "km, from longitude and latitude"
    return str(distances.get("distance_unit", "map units"))


def _listed(names: Json) -> str:
    return " and ".join(map(str, names if isinstance(names, list) else [names])) or "none"
