"""The one check of users' coordinates, values and columns."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from krigax.base.arrays import Array, is_traced, namespace
from krigax.base.classes import classes_of, indicators, split_columns
from krigax.base.dates import as_days
from krigax.base.fill import is_blank
from krigax.base.labels import in_axis_order, named_columns
from krigax.base.notices import warn


def as_floats(name: str, data: Any) -> Array:
    """Lists, integers, pandas columns and masked arrays as float64. Dates and durations count days."""
    if is_traced(data):
        return jnp.asarray(data) * 1.0
    try:
        if data is None or np.iscomplexobj(data):
            raise TypeError(f"got {'None' if data is None else 'complex numbers'}")
        if (days := as_days(data)) is not None:
            return days
        if isinstance(data, np.ma.MaskedArray):
            return np.ma.filled(data.astype(np.float64), np.nan)
        if type(data).__module__.startswith("pandas"):
            return data.to_numpy(dtype=np.float64, na_value=np.nan)
        return np.asarray(data, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None


def refuse_rows(name: str, bad: Array, problem: str) -> None:
    """Raise for the first row where `bad` holds. Traced rows cannot be looked at."""
    if not is_traced(bad) and bad.any():
        rows = np.flatnonzero(bad.reshape(len(bad), -1).any(axis=1))
        others = f" (and {len(rows) - 1} more)" if len(rows) > 1 else ""
        raise ValueError(f"{name}: row {rows[0]}{others} {problem}")


def check_coords(coords: Any, name: str = "coords", geographic: bool = False) -> Array:
    """Finite positions of shape (n, d); a flat array is one-dimensional data."""
    coords = as_floats(name, in_axis_order(coords) if geographic else coords)
    if coords.ndim == 1:
        coords = coords[:, None]
    if coords.ndim != 2 or not 1 <= coords.shape[1] <= 3:
        raise ValueError(
            f"{name} has shape {coords.shape}; it must be (n, d) with one row a point and d = 1, 2 or 3"
        )
    if geographic and coords.shape[1] != 2:
        raise ValueError(f"geographic=True needs {name} as (lon, lat), of shape (n, 2), not {coords.shape}")
    if not is_traced(coords):
        refuse_rows(name, ~np.isfinite(coords), "is NaN or infinite; mend or remove it")
        if geographic:
            problem = "has a latitude past 90: are the columns swapped? The order is (lon, lat), in degrees"
            refuse_rows(name, np.abs(coords[:, 1]) > 90, problem)
            refuse_rows(name, np.abs(coords[:, 0]) > 360, "has a longitude past 360; it must be in degrees")
    return coords


def with_indicators(name: str, table: Any) -> Any:
    """Named columns or classes as one array of numbers; anything else as it is."""
    columns = split_columns(table)
    classes = [classes_of(column) for column in columns]
    if named_columns(table) is None and all(own is None for own in classes):
        return table
    return side_by_side(name, columns, classes)


def side_by_side(name: str, columns: list[Any], classes: list[np.ndarray | None]) -> Array:
    """Columns or layers along a last axis, as indicators where they have `classes`. Dask stays lazy."""
    parts = []
    for column, own in zip(columns, classes, strict=True):
        is_numeric = own is None or np.ma.isMaskedArray(column)
        if not hasattr(column, "dask"):
            column = as_floats(name, column) if is_numeric else np.asarray(column)
        parts += [column] if own is None else indicators(column, own)
    if len({part.shape for part in parts}) != 1:
        raise ValueError(f"{name} needs columns of one shape, not {[part.shape for part in parts]}")
    return namespace(parts).stack(parts, axis=-1)


def check_columns(name: str, columns: Any, rows: int) -> Array:
    """An array of shape (rows,) or (rows, r). NaN marks a gap; infinity is refused.

    A column of classes becomes their indicators.
    """
    columns = as_floats(name, with_indicators(name, columns))
    if columns.ndim not in (1, 2) or len(columns) != rows or 0 in columns.shape[1:]:
        raise ValueError(
            f"{name} has shape {columns.shape}, but there are {rows} points: it must have shape ({rows},) "
            f"or ({rows}, r), and coords one row a point"
        )
    if not is_traced(columns):
        refuse_rows(name, np.isinf(columns), "is infinite; use NaN for a missing value")
    return columns


def check_data(coords: Any, values: Any, geographic: bool = False) -> tuple[Array, Array]:
    """Coordinates (n, d) and values (n,) or (n, r), gaps still in place."""
    coords = as_floats("coords", in_axis_order(coords))
    if coords.size == 0:
        raise ValueError("there are no data: coords is empty")
    coords = check_coords(coords, geographic=geographic)
    values = as_floats("values", values)
    if values.ndim and len(values) != len(coords):
        raise ValueError(
            f"coords has shape {coords.shape} but values has shape {values.shape}: both need one row a point"
        )
    values = check_columns("values", values, len(coords))
    if not is_traced(values) and np.isnan(values).all():
        raise ValueError("there are no data: every value is NaN")
    if not is_traced(values) and (blank := is_blank(values)).any() and not blank.all():
        warn(f"values holds {values[blank][0]:g}, which looks like a fill value; use NaN for a missing one")
    return coords, values


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if not isinstance(value, str | int | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
