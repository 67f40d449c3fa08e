"""What a report describes: a result, the call that made it, and the fields that are shown."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import xarray as xr
from jaxtyping import Float

from krigax.base.times import as_dates, time_labels
from krigax.base.typing import Array
from krigax.geometry.grid import Grid
from krigax.io.source import counted
from krigax.models.automatic import Automatic
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance
from krigax.models.per_field import PerField
from krigax.problem.samples import Checked
from krigax.report.blocks import number
from krigax.results.figure_options import ReportOptions, check_reportable
from krigax.results.figures import high_value
from krigax.results.kriging import KrigingResult
from krigax.results.provenance import Provenance
from krigax.results.sheets import Quantity, distance_unit_of, site_names_of
from krigax.results.skew import skewed_span
from krigax.results.validation import CrossValidation
from krigax.validation.held_out import Folds
from krigax.variograms.result import SampleVariogram

MOST_SHOWN = 4


class Call(Protocol):
    """The call that made a result, from which the report gets its checks and its realizations.

    The argument `field` selects one column of the values.
    """

    @property
    def function(self) -> str: ...
    @property
    def variables(self) -> Sequence[Checked]: ...
    @property
    def model(self) -> Covariance | Intrinsic: ...
    @property
    def keywords(self) -> Mapping[str, object]: ...

    def cross_validate(
        self, field: int | None = None, *, folds: Folds = None, seed: int = 0, most: int | None = None
    ) -> CrossValidation: ...

    def simulate(
        self,
        field: int,
        fitted: Covariance | Intrinsic,
        about: Provenance,
        rows: np.ndarray,
        times: np.ndarray | None,
        size: int,
    ) -> Float[np.ndarray, "times rows size"]: ...

    def variogram(
        self,
        field: int | None = None,
        *,
        max_points: int | None = None,
        azimuth: list[float] | None = None,
        fitted: Automatic | None = None,
    ) -> SampleVariogram: ...


@dataclass(frozen=True)
class Field:
    """One field that the page shows, with its data, its mapped layers and its model."""

    index: int
    name: str
    quantity: Quantity
    values: Float[np.ndarray, " n"]  # NaN where a row was dropped
    censoring: Float[np.ndarray, " n"]  # -1 where a value is an upper limit, +1 a lower one, and else 0
    layers: xr.Dataset
    model: Covariance | Intrinsic | None
    findings: Sequence[str]
    # For data that are skewed over orders of magnitude, the ends of the logarithmic scale of their maps.
    log_span: tuple[float, float] | None

    @property
    def leading(self) -> str:
        """The name of the layer that the page leads with."""
        return "estimate" if self.log_span is None else "median"

    @property
    def limits_in_words(self) -> str:
        """How many data are only limits, as in "12 non-detects", or "" if none is."""
        below, above = (int(np.count_nonzero(self.censoring == side)) for side in (-1, 1))
        parts = [counted(below, "non-detect")] * bool(below) + [f"{above:,} above a limit"] * bool(above)
        return " and ".join(parts)

    def number(self, value: float) -> str:
        """Format a value of this field, with as many digits as the field's range calls for."""
        known = self.values[~np.isnan(self.values)]
        return number(value, float(np.ptp(known)) if known.size else None)


@dataclass(frozen=True)
class Subject:
    """All that the sections read. `names` covers every field, and `shown` only those that are drawn."""

    result: KrigingResult
    call: Call
    options: ReportOptions
    title: str
    names: Sequence[str]
    coords: Float[np.ndarray, "n d"]
    values: Float[np.ndarray, "n r"]
    status: np.ndarray
    shown: Sequence[Field]
    site_names: np.ndarray  # "" for a row with none

    @property
    def about(self) -> Provenance:
        return self.result._provenance

    @property
    def levels(self) -> Sequence[float]:
        """The levels whose chances of being exceeded were asked for."""
        return self.options.figure.standards

    @property
    def distance_unit(self) -> str | None:
        """The unit of distances, if it is known."""
        stated = self.options.figure.distance_unit or distance_unit_of(self.about)
        return "km" if self.about.geographic else stated

    @property
    def times(self) -> np.ndarray | None:
        """The times of the maps in order, as days or numbers, or None if the result is not in time."""
        return None if self.about.frame.times is None else np.unique(self.about.frame.times)

    def time_labels(self, times: np.ndarray) -> list[str]:
        return time_labels(as_dates(times) if self.about.frame.time_kind == "dates" else times)

    def site(self, row: int) -> str:
        """Return the name of a datum's site, or else its row in the file, or else ""."""
        rows = self.about.background.file_rows
        return str(self.site_names[row]) or ("" if rows is None else f"row {rows[row]}")

    @property
    def axes(self) -> Sequence[str]:
        """The names of the coordinates."""
        return ("longitude", "latitude") if self.about.geographic else "xyz"[: self.coords.shape[1]]

    @property
    def target_noun(self) -> str:
        return "grid node" if isinstance(self.about.places, Grid) else "point"

    @property
    def predicted(self) -> int:
        """The position of the mapped variable among those of a cokriging."""
        return int(str(self.call.keywords.get("predict", 0)))

    def used(self, name: str) -> bool:
        """Return whether an option was given."""
        given = self.call.keywords.get(name)
        return given is not None and given is not False


def subject_of(result: KrigingResult, call: Call, options: ReportOptions) -> Subject:
    """Return the subject of a result's report, which shows up to `MOST_SHOWN` evenly spaced fields."""
    provenance, levels = result._provenance, options.figure.standards
    assert provenance.coords is not None and provenance.values is not None
    check_reportable(provenance.places, provenance.coords.shape[1], provenance.frame.time_kind is not None)
    coords, values = (
        np.asarray(provenance.coords),
        np.asarray(provenance.values).reshape(len(provenance.coords), -1),
    )
    values = np.where(np.isnan(coords).any(axis=1)[:, None], np.nan, values)
    censoring = np.where(np.isnan(values), 0, 0 if provenance.censoring is None else provenance.censoring)
    count = values.shape[1]
    title, names = _names(provenance.value_name, options.names, count)
    dataset, with_data = result._dataset(), np.flatnonzero(~np.isnan(values).all(axis=0))
    dims, labels = dataset["estimate"].dims, provenance.frame.labels

    def layer(array: Array) -> tuple[tuple[Hashable, ...], np.ndarray]:
        return dims, np.asarray(array if labels is None else labels.as_grid(array))

    (low, high), median = result.interval(), np.asarray(result.quantile(0.5))
    dataset = dataset[["estimate", "variance"]].assign(
        median=layer(median), lower_95=layer(low), upper_95=layer(high)
    )

    def field(index: int) -> Field:
        layers = dataset
        high = high_value(provenance, index)
        for level in levels or ([] if high is None else [high]):
            layers = layers.assign({f"exceedance_{level:.12g}": layer(result.exceedance(level))})
        layers = layers.isel(field=index, missing_dims="ignore").assign_attrs(value_name=names[index])
        layers = layers.sortby("time") if "time" in layers.dims else layers
        findings = provenance.findings[index].splitlines() if provenance.findings else ()
        model, log_span = (
            _model_of(provenance.model, index),
            skewed_span(provenance, result.estimate, median, index),
        )
        unit = options.figure.unit or Quantity.of(names[index], None).unit or Quantity.of(title, None).unit
        quantity = Quantity.of(names[index], unit)
        return Field(
            index,
            names[index],
            quantity,
            values[:, index],
            censoring[:, index],
            layers,
            model,
            findings,
            log_span,
        )

    picks = np.linspace(0, len(with_data) - 1, min(MOST_SHOWN, len(with_data))).round().astype(int)
    shown = [field(int(index)) for index in with_data[picks]]
    site_names, status = site_names_of(provenance, options.figure.site_names), np.asarray(result.status)
    return Subject(result, call, options, title, names, coords, values, status, shown, site_names)


def _names(value_name: str, names: Sequence[str] | str | None, count: int) -> tuple[str, list[str]]:
    """Return the name for the page's title, and the name of each field."""
    if names is None or isinstance(names, str):
        title = value_name if names is None else names
        return title, [title] if count == 1 else [f"{title}, field {index}" for index in range(count)]
    field_names = [str(name) for name in names]
    if len(field_names) != count:
        raise ValueError(f"there are {len(field_names)} names for {count} field(s): give one for each")
    if count > 1 and (value_name != "value" or count > MOST_SHOWN):
        return value_name, field_names
    return ", ".join(field_names), field_names


def _model_of(model: Covariance | Intrinsic | None, index: int) -> Covariance | Intrinsic | None:
    """Return the model of one field."""
    return model.models[index] if isinstance(model, PerField) else model
