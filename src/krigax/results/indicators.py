"""What indicator kriging returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Shaped, UInt8

from krigax.base.arrays import namespace
from krigax.base.pytrees import register_by_attributes
from krigax.base.typing import Array
from krigax.models.model import Model
from krigax.results.located import Mapped
from krigax.results.provenance import Provenance

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class IndicatorResult(Mapped):
    """Probabilities at the targets, shaped like them, with a last axis for the thresholds or the classes.

    It is a pytree.

    Attributes
    ----------
    probabilities : of a value at or below each threshold, never falling; or of each class, summing to 1.
    uncorrected : the kriged indicators, before those relations were restored.
    thresholds, classes : one of them, in ascending order; the other is None.
    models : of each indicator.
    status : `Status` flags of each target.
    """

    probabilities: Float[Array, "*shape k"]
    uncorrected: Float[Array, "*shape k"]
    thresholds: Float[np.ndarray, " k"] | None
    classes: Shaped[np.ndarray, " k"] | None
    models: tuple[Model, ...]
    status: UInt8[Array, "*shape"]
    _provenance: Provenance = field(repr=False)

    @property
    def most_likely(self) -> Shaped[np.ma.MaskedArray, "*shape"]:
        """The likeliest class at each target, masked where there is no estimate."""
        if self.classes is None:
            raise ValueError("most_likely is for classes; with thresholds, read probabilities")
        shares = np.asarray(self.probabilities)
        return np.ma.masked_array(self.classes[shares.argmax(axis=-1)], np.isnan(shares[..., 0]))

    def plot(self, axes: "np.ndarray | None" = None, *, z: float | None = None) -> "np.ndarray":
        """Draw a map for each threshold or class, on one scale, and return the axes."""
        from krigax.plot.canvas import literal, map_size, panels
        from krigax.plot.maps import plot_map

        dataset, names = self._dataset(), list(self._layers())
        size = map_size(dataset["x"].values, dataset["y"].values) if "y" in dataset.coords else (8.0, 2.2)
        columns = len(names) if axes is not None else 1 if size[0] > 1.7 * size[1] else min(3, len(names))
        every = panels(axes, -(-len(names) // columns), columns, size).ravel()
        ax: Axes
        for ax, name in zip(every, names, strict=False):
            layer = dataset[[name]].rename({name: "probability"})
            plot_map(layer, "probability", ax, coords=self._provenance.coords, z=z)
            ax.set_title(literal(dataset[name].attrs["long_name"]), loc="left", fontsize="medium")
            ax.collections[0].set_clim(0, 1) if "y" in dataset.coords else ax.set_ylim(-0.05, 1.05)
        for ax in every[len(names) :]:
            ax.remove()
        return every[: len(names)]

    def _layers(self) -> dict[str, str]:
        """Return the name of each layer of probabilities, with its description."""
        from krigax.io.tables.groups import group_labels

        if self.thresholds is not None:
            return {f"at_most_{t:.12g}": f"probability of {t:.12g} or less" for t in self.thresholds}
        labels = group_labels(np.asarray(self.classes))
        return {f"class_{number}": f"probability of {label}" for number, label in enumerate(labels)}

    def _dataset(self) -> "xr.Dataset":
        from krigax.results.datasets import to_dataset

        named, shares = self._layers(), self.probabilities
        layers = dict(zip(named, namespace(shares).moveaxis(shares, -1, 0), strict=True))
        if self.classes is not None:
            layers["most_likely"] = np.where(np.isnan(shares[..., 0]), -1, shares.argmax(axis=-1)).astype(
                np.int16
            )
        dataset = to_dataset(layers | {"status": self.status}, self._provenance)
        for name, words in named.items():
            dataset[name].attrs = {"long_name": words, "units": "1"}
        return dataset


register_by_attributes(IndicatorResult, ("probabilities", "uncorrected", "models", "status", "_provenance"))
