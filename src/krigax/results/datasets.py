"""A result's arrays as an xarray Dataset."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from krigax.base.typing import Array
from krigax.engine.status import Status
from krigax.geometry.grid import Grid
from krigax.geometry.placement import axis_names
from krigax.io.output.attributes import layer_attributes
from krigax.results.provenance import Provenance


def to_dataset(layers: Mapping[str, Array], provenance: Provenance) -> xr.Dataset:
    """Return the layers as a Dataset, with the dimensions z, y and x ascending, or else point.

    Layers may be Dask arrays.
    """
    places, frame = provenance.places, provenance.frame
    if places is None:
        raise ValueError("this result was made for traced targets, so it does not know where they are")
    if isinstance(places, Grid):
        dims = tuple("xyz"[: places.ndim][::-1])
        coords = {axis: (axis, nodes) for axis, nodes in zip("xyz", places.axes, strict=False)}
    else:
        dims = ("point",)
        coords = {
            axis: ("point", column) for axis, column in zip(axis_names(len(places.T)), places.T, strict=True)
        }
    cube = isinstance(places, Grid) and frame.times is not None and frame.times.ndim == 1
    dims += ("time",) * cube
    if layers["status"].shape != frame.shape_of(places):
        raise ValueError(
            f"this result is a batch, of shape {layers['status'].shape}: take one member of it first"
        )
    variables, first = {}, next(iter(layers.values()))
    for name, array in layers.items():
        array = array if hasattr(array, "dask") else np.asarray(array)
        if array.ndim < first.ndim and name != "status":
            array = np.broadcast_to(array, first.shape)
        array = array if frame.labels is None else frame.labels.as_grid(array)
        variables[name] = (
            (*dims, "field")[: array.ndim],
            array,
            layer_attributes(name, provenance.value_name),
        )
    attrs = {
        "model": "" if provenance.model is None else str(provenance.model),
        "options": provenance.options,
        "geographic": int(provenance.geographic),
        "value_name": provenance.value_name,
    }
    attrs |= {"findings": provenance.findings_text} if provenance.findings else {}
    attrs |= {"crs": frame.crs} if frame.crs else {}
    dataset = xr.Dataset(variables, coords, attrs)
    if frame.times is not None:
        times = frame.stated_times
        about = {"standard_name": "time", "axis": "T"} if frame.time_kind == "dates" else {"axis": "T"}
        if isinstance(places, Grid):
            dataset = dataset.assign_coords(time=(("time",) * cube, times, about))
        else:
            dataset = dataset.assign_coords(time=("point", np.resize(times, len(places)), about))
        # A table then has a row for each node at each time.
        dataset.attrs |= (
            {"group_axis": "time", "group_column": "time"} if cube and "field" not in dataset.dims else {}
        )
    dataset["status"].attrs |= {
        "flag_masks": np.array([int(flag) for flag in Status], dtype=np.uint8),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Status),
    }
    return dataset
