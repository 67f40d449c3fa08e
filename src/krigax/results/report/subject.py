"""The fields of a result that a page shows, each on its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from jaxtyping import Float

from krigax.geometry.grid import Grid
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance
from krigax.models.per_field import PerField
from krigax.results.figures import high_value
from krigax.results.kriging import KrigingResult
from krigax.results.provenance import Call, Provenance
from krigax.results.report.blocks import number

MOST_SHOWN = 4


@dataclass(frozen=True)
class Field:
    index: int
    name: str
    values: Float[np.ndarray, " n"]  # NaN where a row was dropped
    layers: xr.Dataset
    model: Covariance | Intrinsic | None
    findings: Sequence[str]

    def number(self, value: float) -> str:
        """A value of this field, with the digits that its spread calls for."""
        known = self.values[~np.isnan(self.values)]
        return number(value, float(np.ptp(known)) if known.size else None)


@dataclass(frozen=True)
class Subject:
    about: Provenance
    call: Call
    title: str
    names: Sequence[str]
    coords: Float[np.ndarray, "n d"]
    values: Float[np.ndarray, "n r"]
    estimates: Float[np.ndarray, "t r"]
    status: np.ndarray
    shown: Sequence[Field]

    @property
    def axes(self) -> Sequence[str]:
        return ("longitude", "latitude") if self.about.geographic else "xyz"[: self.coords.shape[1]]

    @property
    def target_noun(self) -> str:
        return "grid node" if isinstance(self.about.places, Grid) else "point"

    @property
    def predicted(self) -> int:
        """The position of the mapped variable among those of a cokriging."""
        return int(str(self.call.keywords.get("predict", 0)))

    def used(self, name: str) -> bool:
        """Whether an option was given."""
        given = self.call.keywords.get(name)
        return given is not None and given is not False


def subject_of(result: KrigingResult, names: Sequence[str] | str | None) -> Subject:
    about = result._provenance
    if about.call is None or about.coords is None or about.values is None:
        raise ValueError(
            "a report needs the data and the model, which a result forgets when it passes through jit, vmap "
            "or grad: krige once more outside them"
        )
    coords, values = np.asarray(about.coords), np.asarray(about.values).reshape(len(about.coords), -1)
    values = np.where(np.isnan(coords).any(axis=1)[:, None], np.nan, values)
    count = values.shape[1]
    title, names = _names(about.value_name, names, count)
    dataset, held = result.to_xarray(), np.flatnonzero(~np.isnan(values).all(axis=0))
    dims = dataset["estimate"].dims
    low, high = map(np.asarray, result.interval())
    dataset = dataset[["estimate", "variance"]].assign(lower_95=(dims, low), upper_95=(dims, high))

    def field(index: int) -> Field:
        layers = dataset
        if (level := high_value(about, index)) is not None:
            layers = layers.assign({f"exceedance_{level:.12g}": (dims, np.asarray(result.exceedance(level)))})
        layers = layers.isel(field=index, missing_dims="ignore").assign_attrs(value_name=names[index])
        found = about.findings[index].splitlines() if about.findings else ()
        return Field(index, names[index], values[:, index], layers, _model_of(about.model, index), found)

    picks = np.linspace(0, len(held) - 1, min(MOST_SHOWN, len(held))).round().astype(int)
    estimates = np.asarray(result.estimate).reshape(-1, count)
    shown = [field(int(index)) for index in held[picks]]
    return Subject(
        about, about.call, title, names, coords, values, estimates, np.asarray(result.status), shown
    )


def _names(value_name: str, names: Sequence[str] | str | None, count: int) -> tuple[str, list[str]]:
    """That of the whole, and of each field."""
    if names is None or isinstance(names, str):
        whole = value_name if names is None else names
        return whole, [whole] if count == 1 else [f"{whole}, field {index}" for index in range(count)]
    own = [str(name) for name in names]
    if len(own) != count:
        raise ValueError(f"there are {len(own)} names for {count} field(s): give one for each")
    if count > 1 and (value_name != "value" or count > MOST_SHOWN):
        return value_name, own
    return ", ".join(own), own


def _model_of(model: Covariance | Intrinsic | None, index: int) -> Covariance | Intrinsic | None:
    return model.models[index] if isinstance(model, PerField) else model
