"""A cross-validation in the terms of the file that the data came from."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd

from krigax.io.tables.groups import Pivot, group_labels
from krigax.io.tables.points import PointTable
from krigax.results.validation import CrossValidation
from krigax.surveys.notes import Notes
from krigax.surveys.tables import site_labels

SCORES = {"rmse": "RMSE", "mae": "MAE", "bias": "bias", "r2": "r2", "coverage": "95 % coverage"}


def as_rows(result: CrossValidation, table: PointTable) -> tuple[CrossValidation, PointTable]:
    """The groups of a long table as one field, with a row for each datum, as the file has."""
    if (pivot := table._pivot) is None:
        return result, table
    rows = _first_rows(pivot)
    site, group = pivot.site[rows], pivot.group[rows]
    data = jax.tree.map(lambda part: part[site, group] if part.ndim > 1 else part[site], result)
    data = replace(data, _provenance=replace(result._provenance, places=table.coords[site]), _data_axis=-1)
    long = replace(
        table, coords=table.coords[site], values=data.observed, _table=pivot.rows, _kept=rows, _pivot=None
    )
    return data, long


def residual_table(result: CrossValidation, table: PointTable, notes: Notes) -> pd.DataFrame:
    data, long = as_rows(result, table)
    frame = data.to_frame().assign(**site_labels(long, notes))
    if pivot := table._pivot:
        labels = np.array(group_labels(pivot.groups))[pivot.group[_first_rows(pivot)]]
        frame.insert(len(frame.columns), "group" if pivot.name in frame else pivot.name, labels)
    return frame


def group_scores(result: CrossValidation, pivot: Pivot) -> pd.DataFrame:
    counts = np.bincount(pivot.group[_first_rows(pivot)])
    each = pd.DataFrame({"data": counts} | {name: getattr(result, name) for name in SCORES})
    each.insert(0, "group" if pivot.name in each else pivot.name, group_labels(pivot.groups))
    return each


def _first_rows(pivot: Pivot) -> np.ndarray:
    return np.sort(np.unique(pivot.site * len(pivot.groups) + pivot.group, return_index=True)[1])
