"""CF NetCDF, in the classic format that needs no extra package."""

import re
import unicodedata
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from krigax.base.typing import Json
from krigax.io.crs import axis_unit, cf_attributes, is_geographic
from krigax.io.output.layers import distinct_name, provenance, space_dims

MAX_VARIABLE_BYTES = 2**31 - 4
_Key = TypeVar("_Key", bound=Hashable)


def write_netcdf(dataset: xr.Dataset, crs: str | None, path: Path) -> None:
    # GIS programs take the last two dimensions for y and x.
    dataset = dataset.transpose(..., *space_dims(dataset)).copy()
    dataset = _with_plain_labels(dataset)
    dataset.attrs = _storable({"Conventions": "CF-1.8"} | provenance() | dataset.attrs)
    for name, variable in list(dataset.data_vars.items()):
        dataset[name] = _signed(variable)
        dataset[name].attrs = _storable(dataset[name].attrs | ({"grid_mapping": "crs"} if crs else {}))
    axes = [axis for axis in "xyz" if axis in dataset.coords]
    for axis in axes:
        dataset[axis].attrs = axis_attributes(axis, crs) | dataset[axis].attrs
    if crs:
        dataset["crs"] = xr.Variable((), np.int32(0), _storable(cf_attributes(crs)))
    kinds = {name: coordinate.dtype.kind for name, coordinate in dataset.coords.items()}
    # The classic format has no 64-bit integers, which a long run of seconds would need.
    encoding = {
        name: {"_FillValue": None, "dtype": "float64"} for name, kind in kinds.items() if kind in "fM"
    }
    # `to_netcdf` would import Dask's scheduler to choose a lock, which takes a second.
    with xr.backends.ScipyDataStore(str(path), "w", "NETCDF3_64BIT", lock=False) as store:
        dataset.compute().dump_to_store(store, encoding=encoding)


def _with_plain_labels(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with the targets' attributes under names and in types that classic NetCDF allows."""
    labels = [
        name
        for name, part in dataset.coords.items()
        if part.dims == ("point",) and name not in ("x", "y", "z")
    ]
    taken = {str(name).lower() for name in (*dataset.variables, *dataset.dims, "crs") if name not in labels}
    plain = {}
    for name in labels:
        cells = dataset[name].to_numpy()
        if cells.dtype.kind == "O" or (cells.dtype.kind in "iu" and np.abs(cells).max() >= 2**31):
            cells = np.array(
                ["" if gap else str(cell) for cell, gap in zip(cells, pd.isna(cells), strict=True)]
            )
        letters = unicodedata.normalize("NFKD", str(name)).encode("ascii", "ignore").decode()
        safe = re.sub(r"^(?![A-Za-z])", "column_", re.sub(r"\W+", "_", letters).strip("_"))[:200]
        about = dataset[name].attrs | ({} if safe == name else {"long_name": name})
        plain[distinct_name(safe, taken)] = "point", cells, about
    return dataset.drop_vars(labels).assign_coords(plain)


def _signed(variable: xr.DataArray) -> xr.DataArray:
    """The variable and its flag attributes as signed integers: classic NetCDF has no unsigned ones."""
    if variable.dtype.kind != "u":
        return variable
    dtype = np.int16 if variable.dtype.itemsize == 1 else np.int64
    flags = {k: np.asarray(v, dtype) for k, v in variable.attrs.items() if k in ("flag_masks", "flag_values")}
    return variable.astype(dtype).assign_attrs(flags)


def _storable(attributes: Mapping[_Key, Json | np.ndarray]) -> dict[Hashable, str | np.ndarray]:
    """The attributes as text or arrays of numbers, without those that are None."""

    def convert(value: Json | np.ndarray) -> str | np.ndarray:
        # scipy would store a plain float in single precision.
        numbers = np.asarray(value)
        return numbers if numbers.dtype.kind in "fiub" and numbers.ndim < 2 else str(value)

    return {key: convert(value) for key, value in attributes.items() if value is not None}


def axis_attributes(axis: str, crs: str | None) -> dict[str, str]:
    if axis == "z":
        return {"axis": "Z", "long_name": "z coordinate", "positive": "up"}
    if crs and is_geographic(crs):
        name, unit = ("longitude", "degrees_east") if axis == "x" else ("latitude", "degrees_north")
        return {"axis": axis.upper(), "standard_name": name, "long_name": name, "units": unit}
    unit_known = {"units": axis_unit(crs)} if crs else {}
    names = {"standard_name": f"projection_{axis}_coordinate", "long_name": f"{axis} coordinate"}
    return {"axis": axis.upper()} | names | unit_known
