"""An empty Zarr store with the variables of a result, laid out as xarray and CF readers expect."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from krigax.base.notices import require
from krigax.base.typing import Json
from krigax.engine.status import Status
from krigax.io.crs import cf_attributes
from krigax.io.output.layers import provenance
from krigax.io.output.netcdf import axis_attributes


def lay_out(
    path: Path, template: xr.Dataset, sides: tuple[int, ...], crs: str | None, attrs: Mapping[str, Json]
) -> None:
    """Write the axes and attributes of `template`, but none of its values. A chunk is a tile of `sides`."""
    zarr = require("zarr", "dask")
    about = {"Conventions": "CF-1.8"} | provenance() | template.attrs | dict(attrs)
    group = zarr.create_group(path, zarr_format=3, attributes=_as_json(about))
    for name, variable in template.data_vars.items():
        group.create_array(
            name,
            shape=variable.shape,
            dtype=variable.dtype,
            chunks=sides + variable.shape[len(sides) :],
            fill_value=_unwritten(str(name), variable.dtype),
            # The checksum is what tells a damaged chunk from a whole one.
            compressors=zarr.codecs.ZstdCodec(level=1, checksum=True),
            dimension_names=variable.dims,
            attributes=_as_json(variable.attrs | ({"grid_mapping": "crs"} if crs else {})),
        )
    for axis, nodes in template.coords.items():
        attributes = axis_attributes(str(axis), crs)
        group.create_array(
            axis, data=nodes.to_numpy(), fill_value=np.nan, dimension_names=[axis], attributes=attributes
        )
    if crs:
        group.create_array("crs", shape=(), dtype="int32", attributes=_as_json(cf_attributes(crs)))
    _consolidate(path)


def label_fields(path: Path, labels: np.ndarray) -> None:
    """Give the axis `field` of a store its dates, numbers or names."""
    is_time = labels.dtype.kind == "M"
    about = {"units": "milliseconds since 1970-01-01", "standard_name": "time"} if is_time else {}
    labels = labels.astype("datetime64[ms]").astype(np.int64) if is_time else labels
    group = require("zarr", "dask").open_group(path.expanduser(), mode="r+", use_consolidated=False)
    kind = str if labels.dtype.kind == "U" else labels.dtype
    layout = {"shape": labels.shape, "dtype": kind, "dimension_names": ["field"], "attributes": about}
    group.create_array("field", overwrite=True, **layout)[:] = labels
    _consolidate(path.expanduser())


def _consolidate(path: Path) -> None:
    with warnings.catch_warnings():
        # Zarr warns that this is an extension of its format, and xarray warns where it is missing.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        require("zarr", "dask").consolidate_metadata(path)


def _unwritten(name: str, dtype: np.dtype) -> float:
    """The fill value that a variable has in tiles that are not yet written."""
    if name == "status":
        return int(Status.PENDING)
    return np.nan if dtype.kind == "f" else -1


def _as_json(attributes: Mapping[str, Json | np.ndarray | np.generic]) -> dict[str, Json]:
    return {
        key: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for key, value in attributes.items()
    }
