"""Dates and durations as numbers: days, from 1970-01-01 in UTC."""

import datetime

import numpy as np

from krigax.base.labels import is_frame
from krigax.base.typing import Columns, ScalarLike

_DAY = np.timedelta64(1, "D")
_EPOCH = np.datetime64("1970-01-01")
_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


def as_days(data: Columns | ScalarLike) -> np.ndarray | None:
    """Dates or durations as days; None if the data hold none. A frame's other columns stay numbers."""
    if is_frame(data):
        days = [as_days(column) for _, column in data.items()]
        if all(column is None for column in days):
            return None
        numbers = (
            column.to_numpy(float, na_value=np.nan) if column_days is None else column_days
            for column_days, (_, column) in zip(days, data.items(), strict=True)
        )
        return np.column_stack(list(numbers))
    if getattr(getattr(data, "dtype", None), "kind", "O") not in "MmO":
        return None
    array = np.asarray(data)
    if array.dtype.kind in "Mm":
        return _in_days(array)
    if array.dtype.kind != "O" or not any(isinstance(item, _TIMES) for item in array.flat):
        return None
    return np.array([_item_in_days(item) for item in array.flat], dtype=float).reshape(array.shape)


def _in_days(times: np.ndarray) -> np.ndarray:
    return np.asarray((times - _EPOCH if times.dtype.kind == "M" else times) / _DAY)


def _item_in_days(
    item: datetime.date | datetime.timedelta | np.generic | float | None,
) -> np.ndarray | np.generic | float:
    if item is None or item != item:
        return np.nan
    if isinstance(item, datetime.datetime) and item.tzinfo:
        item = item.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(item, datetime.date):
        item = np.datetime64(item)
    elif isinstance(item, datetime.timedelta):
        item = np.timedelta64(item)
    return _in_days(np.asarray(item)) if isinstance(item, _TIMES) else item
