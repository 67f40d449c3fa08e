"""A result's arrays as an xarray Dataset."""

from typing import Any

import numpy as np
import xarray as xr

from krigax.engine.status import Status
from krigax.geometry.grid import Grid
from krigax.io.output.attributes import layer_attributes
from krigax.results.provenance import Provenance


def to_dataset(layers: dict[str, Any], provenance: Provenance) -> xr.Dataset:
    places = provenance.places
    if places is None:
        raise ValueError("this result was made for traced targets, so it does not know where they are")
    if isinstance(places, Grid):
        dims, shape = tuple("xyz"[: places.ndim][::-1]), places.shape
        coords: dict[str, Any] = dict(zip("xyz", places.axes, strict=False))
    else:
        dims, shape = ("point",), (len(places),)
        coords = {axis: ("point", column) for axis, column in zip("xyz", places.T, strict=False)}
    if layers["status"].shape != shape:
        raise ValueError(
            f"this result is a batch, of shape {layers['status'].shape}: take one member of it first"
        )
    variables = {}
    for name, array in layers.items():
        array = array if hasattr(array, "dask") else np.asarray(array)
        if array.ndim < layers["estimate"].ndim and name != "status":
            array = np.broadcast_to(array, layers["estimate"].shape)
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
    dataset = xr.Dataset(variables, coords, attrs)
    dataset["status"].attrs |= {
        "flag_masks": np.array([int(flag) for flag in Status], dtype=np.uint8),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Status),
    }
    return dataset
