"""Names and axes of data frames, dictionaries and xarray objects, found without importing their packages."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, TypeGuard, TypeVar

import numpy as np

from krigax.base.names import axis_hints
from krigax.base.typing import Column, Columns

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd
    import xarray as xr

_Places = TypeVar("_Places")


def is_frame(data: object) -> TypeGuard["pd.DataFrame"]:
    return hasattr(data, "columns") and hasattr(data, "iloc")


def is_geometries(data: object) -> TypeGuard["gpd.GeoDataFrame | gpd.GeoSeries"]:
    return any(kind.__module__.startswith("geopandas") for kind in type(data).__mro__)


def is_data_array(data: object) -> TypeGuard["xr.DataArray"]:
    return hasattr(data, "dims") and hasattr(data, "ndim")


def is_lazy(data: object) -> TypeGuard[np.ndarray]:
    """Whether it is a Dask array, which is used like a NumPy array but is not yet computed."""
    return hasattr(data, "dask")


def named_columns(data: Columns | None) -> dict[Hashable, Column] | None:
    """The columns of a frame, dictionary or Dataset, or a DataArray's along a last axis of names."""
    if isinstance(data, Mapping):
        return dict(data.items())
    if is_frame(data):
        is_named = data.columns.is_unique and any(isinstance(name, str) for name in data.columns)
        return dict(data.items()) if is_named else None
    if is_data_array(data) and data.ndim > 1:
        for dim in data.dims[::-1] if data.ndim > 2 else data.dims[-1:]:
            if dim in getattr(data, "coords", ()) and data[dim].dtype.kind in "UOT":
                return {name: data.isel({dim: i}) for i, name in enumerate(data[dim].values.tolist())}
    return None


def axis_order(coords: object) -> list[int] | None:
    """The positions of a frame's x, y and any third column, where their names put them out of order."""
    order = _named_order(coords)
    return None if order is None or order[:2] == [0, 1] else order


def has_named_axes(coords: object) -> bool:
    return _named_order(coords) is not None


def _named_order(coords: object) -> list[int] | None:
    """The positions of a frame's x, y and any third column; None unless its names identify x and y."""
    if not is_frame(coords) or len(coords.columns) > 3:
        return None
    hints = axis_hints(list(coords.columns))
    east, north = (
        [c for c, hint in enumerate(hints) if hint in roles] for roles in (("x", "lon"), ("y", "lat"))
    )
    if len(east) != 1 or len(north) != 1:
        return None
    return east + north + [column for column in range(len(hints)) if column not in east + north]


def in_axis_order(coords: _Places) -> _Places:
    """A frame with its columns in the order x, y, z, if their names tell it; anything else as it is."""
    order = axis_order(coords)
    return coords.iloc[:, order] if order is not None and is_frame(coords) else coords
