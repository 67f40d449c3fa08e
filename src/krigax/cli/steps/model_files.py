"""What a model file records of the data that it was fitted to, and whether a run agrees with that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import krigax as kx
from krigax.base.messages import Message, with_flag
from krigax.base.notices import warn
from krigax.base.typing import Drift, FilePath, Json
from krigax.cli.messages import Notes
from krigax.cli.steps.labels import SCALE_NAMES
from krigax.cli.steps.measurements import Measurements
from krigax.cli.steps.points import Sites
from krigax.io.crs import unit_name
from krigax.io.models.catalogue import KrigingModel
from krigax.io.models.files import Detail, load_details, load_model, save_model
from krigax.io.source import option
from krigax.models.aquifer import Aquifer


def save_fit(fit: "kx.Fit", data: Measurements, path: FilePath) -> None:
    """Write a model file, with the data's unit of distance, columns and transform."""
    save_model(fit.model, path, details={**fit._details(), **_data_details(data)})


def save_used_model(model: KrigingModel, drift: Drift | None, data: Measurements, path: FilePath) -> None:
    """Write the model of a map as `save_fit` does, with the drift that the run stated."""
    save_model(model, path, details={**({"drift": drift} if drift else {}), **_data_details(data)})


@dataclass(frozen=True)
class ModelFile:
    """A model with the `details` of its fit. Whatever the file does not record is taken to agree."""

    path: FilePath
    model: KrigingModel
    details: Mapping[str, Json]

    @classmethod
    def read(cls, path: FilePath) -> "ModelFile":
        return cls(path, load_model(path), load_details(path))

    def check(self, data: Measurements) -> None:
        """Raise if the model does not suit these data, and warn if it was fitted to other columns."""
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
        for key, current in _column_details(data).items():
            if (fitted := self.details.get(key, current)) != current:
                warn(
                    f"the {key} of {self.path} were {_listed(fitted)}, and this run's are {_listed(current)}"
                )

    def check_distances(self, sites: Sites) -> None:
        """Raise if the model's distances are in another unit than those between the sites."""
        fitted, current = self.details, _distance_details(sites)
        key = "distance_unit" if "distance_unit" in fitted and "distance_unit" in current else "geographic"
        if fitted.get(key, current[key]) != current[key]:
            fix = (
                Message(", or project them with ", option("crs"), " to the system of the fit")
                if sites.geographic
                else ""
            )
            raise ValueError(
                Message(
                    f"the distances of {self.path} are in {_unit(fitted)}, but those of the data are in "
                    f"{_unit(current)}; fit a model to these data",
                    fix,
                )
            )

    def drift(
        self, stated: Sequence[Drift | None], has_mean: bool, has_covariates: bool, notes: Notes
    ) -> Drift | None:
        """Return the drift that the model was fitted with, or None if the run states a trend of its own.

        It warns where the run's trend differs from that of the fit.
        """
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
        if has_mean or any(drift != stored for drift in stated):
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
        """The names of the covariates of the fit. `Fit.save` records only that there were some."""
        unnamed = ["covariates"] if "covariate_0" in str(self.details.get("coefficients")) else []
        return self.details.get("covariates", unnamed)

    def _check_scale(self, data: Measurements) -> None:
        """Raise if the model was fitted to another transform of the values."""
        if "lognormal" not in self.details:
            return
        fitted = self.details.get("transform") or ("log" if self.details["lognormal"] else None)
        if fitted != data.transform:
            if fitted:
                fix = Message("give " if data.transform else "add ", _scale_option(fitted))
            else:
                fix = Message("leave out ", _scale_option(data.transform))
            scale = SCALE_NAMES.get(str(fitted), "raw values")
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


def _scale_option(transform: Json) -> str:
    return option("lognormal", True) if transform == "log" else option("transform", transform)


def _data_details(data: Measurements) -> dict[str, Detail]:
    return {**_distance_details(data.primary), **_column_details(data), **_scale_details(data)}


def _scale_details(data: Measurements) -> dict[str, bool | str | None]:
    other = {} if data.transform in (None, "log") else {"transform": data.transform}
    return {"lognormal": data.transform == "log", **other}


def _column_details(data: Measurements) -> dict[str, list[str]]:
    return {"values": data.names, "covariates": [covariate.name for covariate in data.covariates]}


def _distance_details(data: Sites) -> dict[str, bool | str]:
    unit = "km" if data.geographic else data.crs and unit_name(data.crs)
    return {"geographic": data.geographic, **({"distance_unit": unit} if unit else {})}


def _unit(distances: Mapping[str, Json]) -> str:
    if distances.get("geographic"):
        return "km, from longitude and latitude"
    return str(distances.get("distance_unit", "map units"))


def _listed(names: Json) -> str:
    return " and ".join(map(str, names if isinstance(names, list) else [names])) or "none"
