"""The checks of users' coordinates, values and columns, which every public function shares."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from krigax.base.arrays import certainly, concrete, is_traced, namespace, refuse_symbolic, refuse_traced
from krigax.base.classes import classes_of, indicators, split_columns
from krigax.base.dates import as_days
from krigax.base.fill import is_blank
from krigax.base.labels import in_axis_order, is_lazy, named_columns, unpacked
from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.base.typing import Array, ArrayLike, Columns, ScalarLike

MAX_AXES = 100


def as_floats(name: str, data: Columns | ScalarLike | None) -> Array:
    """Lists, integers, pandas columns and masked arrays as float64. Dates and durations count days."""
    if is_traced(data):
        return jnp.asarray(data) * 1.0
    try:
        if data is None or _is_complex(data):
            raise TypeError(f"got {'None' if data is None else 'complex numbers'}")
        if (days := as_days(data)) is not None:
            return days
        if isinstance(data, np.ma.MaskedArray):
            return np.ma.filled(data.astype(np.float64), np.nan)
        if type(data).__module__.startswith("pandas") and hasattr(data, "to_numpy"):
            return data.to_numpy(dtype=np.float64, na_value=np.nan)
        return np.asarray(unpacked(data), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None


def _is_complex(data: Columns | ScalarLike) -> bool:
    return getattr(data.dtype if hasattr(data, "dtype") else np.asarray(data).dtype, "kind", "") == "c"


def host_floats(name: str, data: Columns | ScalarLike | None) -> np.ndarray:
    """`as_floats`, for what decides the shape of a problem and so cannot be traced."""
    refuse_traced(f"{name} cannot be traced", data)
    return np.asarray(as_floats(name, data))


def refuse_rows(name: str, bad: Bool[Array, "n ..."], problem: str) -> None:
    """Raise for the first row where `bad` holds. Traced rows cannot be looked at."""
    if certainly(bad):
        rows = np.flatnonzero(bad.reshape(len(bad), -1).any(axis=1))
        others = f" (and {len(rows) - 1} more)" if len(rows) > 1 else ""
        raise ValueError(Message(f"{name}: row {rows[0]}{others} ", problem))


def check_coords(
    coords: ArrayLike, name: str = "coords", geographic: bool = False, most: int = 3, timed: bool = False
) -> Float[Array, "n d"]:
    """Finite positions of shape (n, d), with d up to `most`; a flat array is one-dimensional data.

    If they are `timed`, the last column is time.
    """
    coords = as_floats(name, in_axis_order(coords) if geographic else coords)
    if coords.ndim == 1:
        coords = coords[:, None]
    if coords.ndim != 2 or not 1 <= coords.shape[1] - timed <= most:
        raise ValueError(
            f"{name} has shape {coords.shape}; it must be (n, d) with one row a point and d from 1 to {most}"
        )
    if geographic and coords.shape[1] - timed != 2:
        raise ValueError(
            Message(
                Option("geographic", True),
                f" needs {name} as (lon, lat), of shape (n, 2), not {coords.shape}",
            )
        )
    if not is_traced(coords):
        refuse_rows(name, ~np.isfinite(coords), "is NaN or infinite; mend or remove it")
        if geographic:
            problem = "has a latitude past 90: are the columns swapped? The order is (lon, lat), in degrees"
            refuse_rows(name, np.abs(coords[:, 1]) > 90, problem)
            refuse_rows(name, np.abs(coords[:, 0]) > 360, "has a longitude past 360; it must be in degrees")
    return coords


def with_indicators(name: str, table: Columns) -> Columns:
    """Named columns or classes as one array of numbers; anything else as it is."""
    columns = split_columns(table)
    classes = [classes_of(column) for column in columns]
    if named_columns(table) is None and all(column_classes is None for column_classes in classes):
        return table
    return side_by_side(name, columns, classes)


def side_by_side(name: str, columns: Sequence[Columns], classes: list[np.ndarray | None]) -> Array:
    """Columns or layers along a last axis, as indicators where they have `classes`. Dask stays lazy."""
    parts: list[Array] = []
    for column, column_classes in zip(columns, classes, strict=True):
        cells: Array
        if is_lazy(column):
            cells = column
        else:
            cells = (
                as_floats(name, column)
                if column_classes is None or np.ma.isMaskedArray(column)
                else np.asarray(column)
            )
        parts += [cells] if column_classes is None else indicators(cells, column_classes)
    if len({part.shape for part in parts}) != 1:
        raise ValueError(f"{name} needs columns of one shape, not {[part.shape for part in parts]}")
    return namespace(parts).stack(parts, axis=-1)


def check_columns(name: str, table: Columns, rows: int) -> Float[Array, "n *r"]:
    """An array of shape (rows,) or (rows, r). NaN marks a gap; infinity is refused.

    A column of classes becomes their indicators.
    """
    columns = as_floats(name, with_indicators(name, table))
    if columns.ndim not in (1, 2) or len(columns) != rows or 0 in columns.shape[1:]:
        raise ValueError(
            f"{name} has shape {columns.shape}, but there are {rows} points: it must have shape ({rows},) "
            f"or ({rows}, r), and coords one row a point"
        )
    if not is_traced(columns):
        refuse_rows(name, np.isinf(columns), "is infinite; use NaN for a missing value")
    return columns


def check_data(
    coords: ArrayLike, values: ArrayLike | None, geographic: bool = False, most: int = 3, timed: bool = False
) -> tuple[Float[Array, "n d"], Float[Array, "n *r"]]:
    """Coordinates (n, d) and values (n,) or (n, r), gaps still in place."""
    coords = as_floats("coords", in_axis_order(coords))
    refuse_symbolic("the number of data", *coords.shape)
    if coords.size == 0:
        raise ValueError("there are no data: coords is empty")
    coords = check_coords(coords, "coords", geographic, most, timed)
    try:
        values = as_floats("values", values)
    except ValueError as error:
        is_text = values is not None and "convert string" in str(error)
        raise ValueError(f"{error}{'; krige_indicators maps classes' * is_text}") from None
    if values.ndim and len(values) != len(coords):
        raise ValueError(
            f"coords has shape {coords.shape} but values has shape {values.shape}: both need one row a point"
        )
    values = check_columns("values", values, len(coords))
    if (known := concrete(values)) is None:
        return coords, values
    if np.isnan(known).all():
        raise ValueError("there are no data: every value is NaN")
    if (blank := is_blank(known)).any() and not blank.all():
        warn(f"values holds {values[blank][0]:g}, which looks like a fill value; use NaN for a missing one")
    return coords, values


def check_choice(name: str, value: object, choices: Sequence[str | int | None]) -> None:
    if not isinstance(value, str | int | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
