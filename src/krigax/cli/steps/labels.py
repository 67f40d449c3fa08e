"""The names that messages and outputs give to a run's values, fields, sites and distances."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from krigax.cli.messages import Notes
from krigax.cli.steps.points import Sites
from krigax.io.crs import unit_name
from krigax.io.output.layers import attribute_names
from krigax.io.tables.groups import group_labels
from krigax.io.tables.points import PointTable
from krigax.io.tables.subjects import labels_column

# What the values are called after each transform.
SCALE_NAMES = {
    "log": "logarithms",
    "sqrt": "square roots",
    "boxcox": "Box-Cox values",
    "normal_score": "normal scores",
}


def field_names(table: Sites) -> list[str]:
    """Return a name for each field: that of its column, or of its group in a long table."""
    if not (isinstance(table, PointTable) and table.names):
        return ["value"]
    return list(table.names) if table.groups is None else group_labels(table.groups)


def value_name(table: Sites) -> str:
    """Return the values' name, with their unit if a column such as "unit" gives one for all the rows."""
    if not (isinstance(table, PointTable) and table.names):
        return "value"
    name = ", ".join(table.names)
    if table._analyte and (table._unit or not any(bracket in name for bracket in "([")):
        return f"{table._analyte} ({table._unit})" if table._unit else table._analyte
    return f"{name} ({table._unit})" if table._unit and "(" not in name else name


def distance_unit(table: Sites) -> str:
    """Return the unit of distances, in words."""
    return "km" if table.geographic else unit_name(table.crs) if table.crs else "map units"


def site_labels(table: PointTable, notes: Notes) -> dict[str, np.ndarray]:
    """Return the columns that tie an output's rows to the file: any name of the site, and its row."""
    found = labels_column(table._table)
    if found is None:
        return {"file_row": table.rows}
    notes.add(f"The output's 'name' column is copied from {table._table.title(found)} in {table._path.name}.")
    return {"name": table.labels(found + 1), "file_row": table.rows}


def attribute_labels(
    table: PointTable, labels: Mapping[str, np.ndarray], reserved: Iterable[object]
) -> dict[str, np.ndarray]:
    """Return the file's other columns, under names that neither the `labels` nor the `reserved` ones have."""
    columns = table._attributes()
    if "name" in labels and "name" in columns and (table.labels("name") == labels["name"]).all():
        del columns["name"]
    names = attribute_names(columns, [*labels, *reserved, *"xyz"[: table.coords.shape[1]]])
    return {name: _as_written(cells) for name, cells in zip(names, columns.values(), strict=True)}


def _as_written(cells: pd.Series) -> np.ndarray:
    """Return a column as an array. Whole numbers stay whole, though a gap has made floats of them."""
    if cells.dtype.kind == "f" and cells.isna().any() and (cells.dropna() % 1 == 0).all():
        return np.array([None if np.isnan(cell) else int(cell) for cell in cells], dtype=object)
    return cells.to_numpy()
