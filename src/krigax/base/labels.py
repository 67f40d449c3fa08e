"""Names and axes of data frames, dictionaries and xarray objects, found without importing their packages."""

import re
from collections.abc import Hashable, Mapping, Sized
from typing import TYPE_CHECKING, TypeGuard, TypeVar, cast

import numpy as np

from krigax.base.names import axis_hints
from krigax.base.typing import Column, Columns

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd
    import xarray as xr

_Places = TypeVar("_Places")
_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"}
_TIME = re.compile(r"^t$|time|date|day|month|year|hour|step|season", re.IGNORECASE)
_SITE = re.compile(r"station|site|point|well|gauge|loc|obs|sample", re.IGNORECASE)


def is_frame(data: object) -> TypeGuard["pd.DataFrame"]:
    return hasattr(data, "columns") and hasattr(data, "iloc")


def is_geometries(data: object) -> TypeGuard["gpd.GeoDataFrame | gpd.GeoSeries"]:
    return any(kind.__module__.startswith("geopandas") for kind in type(data).__mro__)


def is_data_array(data: object) -> TypeGuard["xr.DataArray"]:
    return hasattr(data, "dims") and hasattr(data, "ndim")


def is_lazy(data: object) -> TypeGuard[np.ndarray]:
    """Whether it is a Dask array, which is used like a NumPy array but is not yet computed."""
    return hasattr(data, "dask")


def unpacked(data: _Places) -> _Places:
    """An xarray object with the packing and the fill values of the CF conventions undone, and not yet read.

    Anything else is returned as it is, but for the xarray objects in a dictionary.
    """
    if isinstance(data, dict):
        return cast(_Places, {name: unpacked(part) for name, part in data.items()})
    if hasattr(data, "data_vars"):
        return data.assign({name: unpacked(part) for name, part in data.data_vars.items()})  # type: ignore[attr-defined]
    if not (is_data_array(data) and _PACKING & getattr(data, "attrs", {}).keys()):
        return data
    import xarray as xr

    variable = data.variable if isinstance(data, xr.DataArray) else cast(xr.Variable, data)
    plain = xr.conventions.decode_cf_variable("layer", variable, decode_times=False, decode_timedelta=False)
    return cast(
        _Places, xr.DataArray(plain, data.coords, name=data.name) if isinstance(data, xr.DataArray) else plain
    )


def by_site(table: _Places, coords: object) -> _Places:
    """A labelled table with its sites on the first axis, where names or sizes show them on the second."""
    shape: tuple[int, ...] = getattr(table, "shape", ())
    if len(shape) != 2 or not (is_data_array(table) or is_frame(table)):
        return table
    if is_frame(table):
        names = getattr(coords, "index", None) if is_frame(coords) else None
        is_turned = names is not None and table.columns.equals(names) and not table.index.equals(names)
        return cast(_Places, table.T) if is_turned else table
    dims, count = table.dims, len(coords) if isinstance(coords, Sized) else None
    named = {*getattr(coords, "dims", ()), getattr(getattr(coords, "index", None), "name", None)} & {*dims}
    if len(named) == 1:
        is_turned = dims[1] in named
    elif shape[0] != shape[1]:
        is_turned = shape[1] == count
    else:
        times = [
            bool(_TIME.search(str(dim)))
            or (dim in getattr(table, "coords", ()) and table[dim].dtype.kind in "Mm")
            for dim in dims
        ]
        sites = [bool(_SITE.search(str(dim))) for dim in dims]
        along_time = np.ndim(cast(np.ndarray, coords)) == 1 and not is_geometries(coords)
        is_turned = not along_time and (times == [True, False] or (sites == [False, True] and not times[1]))
    return cast(_Places, table.T) if is_turned else table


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
