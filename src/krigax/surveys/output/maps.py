"""A result as a map of a survey: with its names, groups and coordinate system."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import xarray as xr

from krigax.base.typing import Array, FilePath
from krigax.io.output.attributes import layer_attributes
from krigax.io.output.dataset import write_dataset
from krigax.io.output.formats import find_format
from krigax.io.output.groups import with_group_axis
from krigax.io.tables.points import PointTable
from krigax.problem.frames import Frame
from krigax.results.indicators import IndicatorResult
from krigax.results.kriging import KrigingResult
from krigax.results.simulation import Simulation
from krigax.results.validation import CrossValidation
from krigax.surveys.fields import field_names, value_name
from krigax.surveys.tables import Located, site_labels
from krigax.surveys.targets import MapTargets

Result = TypeVar("Result", bound=KrigingResult | Simulation | CrossValidation | IndicatorResult)


def labelled(result: Result, table: Located, name: str | None = None) -> Result:
    """The result, with the name and the system that its figures and files give to the values."""
    about = result._provenance
    about = replace(about, value_name=name or value_name(table), frame=Frame(table.crs, table.crs))
    return replace(result, _provenance=about)


def to_map(result: KrigingResult | Simulation, table: Located, added: Mapping[str, Array]) -> xr.Dataset:
    """With the `added` layers, and with a name for each field."""
    dataset = result.to_xarray()
    dims = dataset["variance"].dims
    for name, layer in added.items():
        dataset[name] = dims, np.asarray(layer), layer_attributes(name, dataset.attrs["value_name"])
    return dataset.assign_coords(field=field_names(table)) if "field" in dims else dataset


def with_groups(dataset: xr.Dataset, table: Located) -> xr.Dataset:
    pivot = table._pivot if isinstance(table, PointTable) else None
    return with_group_axis(dataset, pivot.name, pivot.groups) if pivot else dataset


def save_map(
    dataset: xr.Dataset,
    table: Located,
    targets: MapTargets,
    path: FilePath,
    format: str | None,
    inputs: list[Path],
) -> list[Path]:
    if targets.table and find_format(path, format).name != "gslib":
        labels = site_labels(targets.table, targets.notes)
        dataset = dataset.assign_coords({name: ("point", own) for name, own in labels.items()})
    return write_dataset(with_groups(dataset, table), path, format=format, crs=table.crs, inputs=inputs)
