"""A result that `jax.vmap` has given more axes, as an xarray Dataset."""

import numpy as np
import xarray as xr

from krigax.base.typing import Array
from krigax.results.datasets import to_dataset
from krigax.results.provenance import Provenance


def to_batched_dataset(layers: dict[str, Array], provenance: Provenance) -> xr.Dataset:
    """Return the layers as a Dataset, with the batch's dimensions first.

    They are "batch", then "batch_2" and so on for a `vmap` within a `vmap`.
    """
    places = provenance.places
    extra = layers["status"].ndim - (0 if places is None else len(provenance.frame.shape_of(places)))
    if places is None or extra < 1:
        return to_dataset(layers, provenance)
    layers = {name: np.asarray(array) for name, array in layers.items()}
    member = to_dataset({name: array[(0,) * extra] for name, array in layers.items()}, provenance)
    dims = ("batch", *(f"batch_{depth}" for depth in range(2, extra + 1)))
    for name, array in layers.items():
        layer = member[name]
        # A drift's coefficient has no axes for the targets.
        array = np.expand_dims(array, tuple(range(extra, 2 * extra + layer.ndim - array.ndim)))
        array = array if provenance.frame.labels is None else provenance.frame.labels.as_grid(array, extra)
        member[name] = (
            (*dims, *layer.dims),
            np.broadcast_to(array, array.shape[:extra] + layer.shape),
            layer.attrs,
        )
    return member
