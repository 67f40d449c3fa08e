"""A result as a map, with the names, the groups and the coordinate system of the user's data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import xarray as xr

import krigax as kx
from krigax.base.typing import Array, FilePath
from krigax.cli.output.layers import with_field_status
from krigax.cli.steps.labels import attribute_labels, field_names, site_labels, value_name
from krigax.cli.steps.points import Sites
from krigax.cli.steps.targets import MapTargets
from krigax.engine.status import status_of_fields
from krigax.io.output.attributes import layer_attributes
from krigax.io.output.dataset import write_dataset
from krigax.io.output.formats import find_format
from krigax.io.output.groups import with_group_axis
from krigax.io.tables.points import PointTable
from krigax.problem.frames import Frame

Result = TypeVar(
    "Result",
    bound="kx.KrigingResult | kx.Simulation | kx.CrossValidation | kx.IndicatorResult | kx.ClassSimulation",
)


def labelled(result: Result, table: Sites, name: str | None = None) -> Result:
    """Return the result with the name of the values and the coordinate system, for its figures and files."""
    provenance = result._provenance
    frame = Frame(table.crs, table.crs, times=provenance.frame.times, time_kind=provenance.frame.time_kind)
    provenance = replace(provenance, value_name=name or value_name(table), frame=frame)
    return replace(result, _provenance=provenance)


def to_map(
    result: "kx.KrigingResult | kx.Simulation", table: Sites, added: Mapping[str, Array]
) -> xr.Dataset:
    """Return the result as a dataset, with the `added` layers and with a name for each field."""
    dataset = result.to_xarray()
    dims = next(iter(dataset.data_vars.values())).dims
    for name, layer in added.items():
        dataset[name] = dims, np.asarray(layer), layer_attributes(name, dataset.attrs["value_name"])
    if "field" not in dims:
        return dataset
    grouped = isinstance(table, PointTable) and table.groups is not None
    if isinstance(result, kx.KrigingResult):
        status = result.field_status
    else:
        status = status_of_fields(result.status, dataset["variance"].isnull().to_numpy())
    return with_field_status(dataset, np.asarray(status), grouped).assign_coords(field=field_names(table))


def with_groups(dataset: xr.Dataset, table: Sites) -> xr.Dataset:
    """Return the dataset with a long table's groups, such as its dates, as the axis of the fields."""
    pivot = table._pivot if isinstance(table, PointTable) else None
    return with_group_axis(dataset, pivot.name, pivot.groups) if pivot else dataset


def save_map(
    dataset: xr.Dataset,
    table: Sites,
    targets: MapTargets,
    path: FilePath,
    format: str | None,
    inputs: list[Path],
    layers: str | Sequence[str] | None = None,
) -> list[Path]:
    """Write the map, and return the files written. Targets from a file keep their attributes and rows."""
    if targets.table and find_format(path, format).name != "gslib":
        labels = site_labels(targets.table, targets.notes)
        labels |= attribute_labels(targets.table, labels, [*dataset.variables, *dataset.dims])
        dataset = dataset.assign_coords({name: ("point", column) for name, column in labels.items()})
    return write_dataset(
        with_groups(dataset, table), path, format=format, crs=table.crs, inputs=inputs, layers=layers
    )
