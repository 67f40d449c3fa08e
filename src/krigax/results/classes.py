"""What a simulation of classes returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int8, Shaped, UInt8

from krigax.base.arrays import whole_number
from krigax.models.model import Model
from krigax.results.indicators import IndicatorResult
from krigax.results.located import Mapped
from krigax.results.provenance import Provenance
from krigax.results.simulation import target_measures, warn_of_blanks

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ClassSimulation(Mapped):
    """Equally likely maps of classes, such as soil or rock types.

    Attributes
    ----------
    classes : the classes, in ascending order.
    codes : each realization's class as its position in `classes`, or -1 where there is none. It is shaped
        like the targets, with a last axis for the realizations.
    models : of each class's indicator.
    status : `Status` flags of each target.
    """

    classes: Shaped[np.ndarray, " k"]
    codes: Int8[np.ndarray, "*shape size"]
    models: tuple[Model, ...]
    status: UInt8[np.ndarray, "*shape"]
    _provenance: Provenance = field(repr=False)

    @property
    def size(self) -> int:
        """The number of realizations."""
        return self.codes.shape[-1]

    @property
    def realizations(self) -> Shaped[np.ma.MaskedArray, "*shape size"]:
        """The classes themselves in the place of `codes`, masked where there is none."""
        return np.ma.masked_array(self.classes[self.codes], self.codes < 0)

    @property
    def probabilities(self) -> Float[np.ndarray, "*shape k"]:
        """The share of the realizations that have each class at each target."""
        shares = np.stack([(self.codes == code).mean(axis=-1) for code in range(len(self.classes))], axis=-1)
        return np.where(self.codes[..., :1] < 0, np.nan, shares)

    @property
    def most_likely(self) -> Shaped[np.ma.MaskedArray, "*shape"]:
        """The commonest class at each target, masked where there is none."""
        return self._chances().most_likely

    def areas(self) -> Float[np.ndarray, "k size"]:
        """Return the length, area or volume of each class in each realization; for points, their number."""
        warn_of_blanks(self.status)
        measures = target_measures(self._provenance).ravel()
        maps = self.codes.reshape(len(measures), -1).T
        return np.column_stack([np.bincount(one + 1, measures, len(self.classes) + 1)[1:] for one in maps])

    def plot(self, count: int = 4, axes: "np.ndarray | None" = None, *, z: float | None = None) -> np.ndarray:
        """Draw the first `count` realizations side by side, and return the axes. `z` picks a level."""
        from krigax.plot.classes import plot_classes

        shown = replace(self, codes=self.codes[..., : whole_number("count", count, 1)])
        maps = shown._chances()._dataset()[["status"]].assign(realizations=shown._on_targets(shown.codes))
        return plot_classes(maps, [str(label) for label in self._names()], axes, z)

    def _chances(self) -> IndicatorResult:
        shares = self.probabilities
        return IndicatorResult(
            probabilities=shares,
            uncorrected=shares,
            thresholds=None,
            classes=self.classes,
            models=self.models,
            status=self.status,
            _provenance=self._provenance,
        )

    def _names(self) -> list[str]:
        from krigax.io.tables.groups import group_labels

        return group_labels(self.classes)

    def _on_targets(self, maps: np.ndarray) -> "xr.Variable":
        """Return maps with a last axis of realizations, on the dimensions of the dataset."""
        import xarray as xr

        from krigax.results.datasets import to_dataset

        layer = to_dataset({"maps": maps, "status": self.status}, self._provenance)["maps"].variable
        return xr.Variable((*layer.dims[:-1], "realization"), layer.data)

    def _dataset(self) -> "xr.Dataset":
        """Return the probabilities, the commonest class and the realizations.

        Classes that are numbers are written as they are, and others as their `codes` with a legend.
        """
        from krigax.io.output.layers import legend_attributes

        dataset = self._chances()._dataset().assign(realizations=self._on_targets(self.codes))
        for name, words in (("most_likely", "commonest class"), ("realizations", "realizations")):
            layer, about = dataset[name].variable, {"long_name": f"{words} of {self._provenance.value_name}"}
            if self.classes.dtype.kind == "U":
                dataset[name] = layer.dims, layer.data, about | legend_attributes(self._names(), layer.dtype)
            else:
                dataset[name] = layer.dims, np.where(layer.data < 0, np.nan, self.classes[layer.data]), about
        return dataset
