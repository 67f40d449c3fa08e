"""What cross-validation returns."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from krigax.base.arrays import Array, namespace, safe_sqrt
from krigax.results.kriging import normal_quantile
from krigax.results.provenance import Provenance


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, kw_only=True)
class CrossValidation:
    """Each datum estimated without itself, in the order of the input rows; NaN for a dropped row. A pytree.

    Attributes
    ----------
    observed, estimate, variance, status : as in a kriging result.
    zscore : the residual over its standard deviation, measurement error included. Where the forecast is
        skewed, as by default and with `lognormal=True`, the normal score of the datum in it.
    local_mean, local_sd : with `local_variance=True`.
    """

    observed: Array
    estimate: Array
    variance: Array
    status: Array
    zscore: Array
    local_mean: Array = None
    local_sd: Array = None
    _provenance: Provenance = field(repr=False)
    _data_axis: int = field(metadata={"static": True}, repr=False)  # from the end: `vmap` adds axes in front

    @property
    def residual(self) -> Array:
        """Observed minus estimate."""
        return self.observed - self.estimate

    @property
    def rmse(self) -> Array:
        return safe_sqrt(self._mean(self._known(self.residual) ** 2))[()]

    @property
    def mae(self) -> Array:
        """The mean absolute residual."""
        return self._mean(abs(self._known(self.residual)))

    @property
    def bias(self) -> Array:
        """The mean residual."""
        return self._mean(self._known(self.residual))

    @property
    def r2(self) -> Array:
        """The squared correlation of the estimates with the observations; NaN if either is constant."""
        a, b = (self._known(part) for part in (self.observed, self.estimate))
        a, b = (
            self._known(part - namespace(part).expand_dims(self._mean(part), self._data_axis))
            for part in (a, b)
        )
        spread, xp = self._mean(a * a) * self._mean(b * b), namespace(a, b)
        return xp.where(spread > 0, self._mean(a * b) ** 2 / xp.where(spread > 0, spread, 1), np.nan)[()]

    @property
    def coverage(self) -> Array:
        """The share of the data inside their 95 % intervals."""
        return self._mean(abs(self.zscore) <= normal_quantile(0.95))

    @property
    def outliers(self) -> Array:
        """True where a datum is more than 3 standard deviations from its estimate."""
        return abs(self.zscore) > 3

    def to_frame(self) -> Any:
        """A `pandas.DataFrame` with one row a datum."""
        from krigax.io.output.tables import to_frame
        from krigax.results.datasets import to_dataset

        names = ("estimate", "variance", "status", "observed", "residual", "zscore", "local_mean", "local_sd")
        layers = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return to_frame(to_dataset(layers | {"outlier": self.outliers * 1}, self._provenance))

    def save(self, path: Any) -> None:
        """Write the table as CSV."""
        from krigax.io.output.tables import write_table

        write_table(self.to_frame(), path)

    def plot(self, axes: Any = None, *, field: int = 0) -> Any:
        """Draw the scatter, the residuals' histogram, their cumulative size and their map, on four axes."""
        from krigax.plot.validation import plot_validation

        if self.status.ndim > 1:
            raise ValueError("this result is a batch: take one member of it first")
        about, parts = self._provenance, (self.observed, self.estimate, self.outliers)
        observed, estimate, outliers = (np.asarray(part).reshape(len(part), -1)[:, field] for part in parts)
        return plot_validation(
            about.places,
            observed,
            estimate,
            axes,
            outliers=outliers,
            geographic=about.geographic,
            name=about.value_name,
        )

    def _known(self, array: Array) -> Array:
        xp = namespace(self.estimate, array)
        return xp.where(xp.isnan(self.residual), 0, array)

    def _mean(self, array: Array) -> Array:
        """Over the data that have an estimate; NaN if none has."""
        xp = namespace(self.estimate, array)
        count = (~xp.isnan(self.residual)).sum(self._data_axis)
        return xp.where(count > 0, self._known(array).sum(self._data_axis) / xp.maximum(count, 1), np.nan)[()]
