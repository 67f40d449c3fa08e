"""Which layers a map will have, and which of them --layers chooses."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from krigax.base.messages import Message
from krigax.base.notices import warn
from krigax.io.source import option


def chosen_layers(given: Sequence[str] | None, known: Sequence[str], possible: str = "") -> list[str] | None:
    """Return the names in --layers, or None for all. Each must be `known`, or match `possible`."""
    names = [name.strip() for text in given or () for name in text.split(",")]
    if not names or names == ["all"]:
        return None
    for name in names:
        if name not in known and not (possible and re.fullmatch(possible, name)):
            raise ValueError(
                Message(
                    option("layers", name),
                    f" is not a layer of this map; give some of {','.join(known)}",
                    ", or one that the model adds, such as drift_x" if possible else "",
                )
            )
    return list(dict.fromkeys(names))


def only_layers(dataset: xr.Dataset, names: Sequence[str] | None) -> xr.Dataset:
    """Return the dataset with these layers. If the model added none of a name, the work is still kept."""
    if names is None:
        return dataset
    if lacking := [name for name in names if name not in dataset.data_vars]:
        warn(f"this map has no layer {' or '.join(lacking)}; it has {', '.join(map(str, dataset.data_vars))}")
    return dataset[present] if (present := [name for name in names if name not in lacking]) else dataset


def with_field_status(dataset: xr.Dataset, status: np.ndarray, grouped: bool) -> xr.Dataset:
    """Return the dataset with a `status` for each field: in place of the shared one if fields are groups.

    Several columns of values keep their one `status`, and get `field_status` too if the fields differ.
    """
    layer = dataset["variance"].dims, status, dataset["status"].attrs
    if grouped:
        return dataset.assign(status=layer)
    return dataset if (status == status[..., :1]).all() else dataset.assign(field_status=layer)
