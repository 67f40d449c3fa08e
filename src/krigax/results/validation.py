"""What cross-validation returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import Bool, Float, UInt8

from krigax.base.arrays import namespace, safe_sqrt
from krigax.base.typing import Array, FilePath
from krigax.results.kriging import normal_quantile
from krigax.results.located import Located
from krigax.results.provenance import Provenance

if TYPE_CHECKING:
    import xarray as xr


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CrossValidation(Located):
    """Each datum estimated without itself, in the order of the input rows; NaN for a dropped row. A pytree.

    Attributes
    ----------
    observed, estimate, variance, status : as in a kriging result.
    zscore : the residual over its standard deviation, measurement error included. Where the forecast is
        skewed, as by default and with `lognormal=True`, the normal score of the datum in it.
    local_mean, local_sd : with `local_variance=True`.
    censoring : with `censored=`, -1 where `observed` is an upper limit, +1 where it is a lower one, and 0
        elsewhere. Such a datum's residual and z-score are the nearest to 0 that its bound allows.
    """

    observed: Float[Array, "n *fields"]
    estimate: Float[Array, "n *fields"]
    variance: Float[Array, "n *fields"]
    status: UInt8[Array, " n"]
    zscore: Float[Array, "n *fields"]
    local_mean: Float[Array, "n *fields"] | None = None
    local_sd: Float[Array, "n *fields"] | None = None
    censoring: Float[Array, "n *fields"] | None = None
    _inside: Float[Array, "n *fields"] | None = field(default=None, repr=False)  # the chance of coverage
    _provenance: Provenance = field(repr=False)
    _data_axis: int = field(metadata={"static": True}, repr=False)  # from the end: `vmap` adds axes in front

    @property
    def residual(self) -> Float[Array, "n *fields"]:
        """The observed value minus the estimate. It is 0 where the estimate keeps to a datum's bound."""
        residual = self.observed - self.estimate
        if self.censoring is None:
            return residual
        kept: Array = namespace(residual, self.censoring).where(self.censoring * residual < 0, 0, residual)
        return kept

    @property
    def rmse(self) -> Float[Array, "*fields"]:
        """The root mean square residual."""
        return safe_sqrt(self._mean(self._known(self.residual) ** 2))[()]

    @property
    def mae(self) -> Float[Array, "*fields"]:
        """The mean absolute residual."""
        return self._mean(namespace(self.residual).abs(self._known(self.residual)))

    @property
    def bias(self) -> Float[Array, "*fields"]:
        """The mean residual."""
        return self._mean(self._known(self.residual))

    @property
    def r2(self) -> Float[Array, "*fields"]:
        """The squared correlation of the estimates with the observations; NaN if either is constant.

        Censored data are left out.
        """
        if self.censoring is not None:
            measured = namespace(self).where(self.censoring == 0, self.observed, np.nan)
            return replace(self, observed=measured, censoring=None).r2
        a, b = (self._known(part) for part in (self.observed, self.estimate))
        a, b = (
            self._known(part - namespace(part).expand_dims(self._mean(part), self._data_axis))
            for part in (a, b)
        )
        spread, xp = self._mean(a * a) * self._mean(b * b), namespace(a, b)
        return xp.where(spread > 0, self._mean(a * b) ** 2 / xp.where(spread > 0, spread, 1), np.nan)[()]

    @property
    def coverage(self) -> Float[Array, "*fields"]:
        """The share of the data inside their 95 % intervals. A censored one counts by its chance of that."""
        if self._inside is not None:
            return self._mean(self._inside)
        return self._mean(namespace(self.zscore).abs(self.zscore) <= normal_quantile(0.95))

    @property
    def outliers(self) -> Bool[Array, "n *fields"]:
        """True where a datum is more than 3 standard deviations from its estimate."""
        return namespace(self.zscore).abs(self.zscore) > 3

    def _dataset(self) -> "xr.Dataset":
        from krigax.results.datasets import to_dataset

        names = ("estimate", "variance", "status", "observed", "residual", "zscore", "local_mean", "local_sd")
        layers = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        layers |= {} if self.censoring is None else {"censoring": self.censoring.astype(int)}
        return to_dataset(layers | {"outlier": self.outliers * 1}, self._provenance)

    def save(self, path: FilePath) -> None:
        """Write the table as .csv or .xlsx."""
        from krigax.io.output.tables import write_table

        write_table(self.to_frame(), path)

    def plot(self, axes: np.ndarray | None = None, *, field: int = 0) -> np.ndarray:
        """Draw the scatter, the residuals' histogram, their cumulative size and their map, on four axes."""
        from krigax.plot.validation import plot_validation

        places = self._provenance.places
        if not isinstance(places, np.ndarray):
            raise ValueError(
                "this result was made for traced coordinates, so it does not know where they are"
            )
        if self.status.ndim > 1:
            raise ValueError("this result is a batch: take one member of it first")
        provenance, parts = self._provenance, (self.observed, self.estimate, self.outliers)
        observed, estimate, outliers = (np.asarray(part).reshape(len(part), -1)[:, field] for part in parts)
        sides = None if self.censoring is None else np.reshape(self.censoring, (len(observed), -1))[:, field]
        return plot_validation(
            places,
            observed,
            estimate,
            axes,
            outliers=outliers,
            geographic=provenance.geographic,
            name=provenance.value_name,
            censoring=sides,
        )

    @property
    def _nearest(self) -> Float[Array, "n *fields"]:
        """The observed values, with each bound replaced by the value within it nearest the estimate."""
        if self.censoring is None:
            return self.observed
        nearest: Array = namespace(self).where(self.residual == 0, self.estimate, self.observed)
        return nearest

    def _known(self, array: Float[Array, "n *fields"]) -> Float[Array, "n *fields"]:
        """Return the array with 0 where a datum has no residual."""
        xp = namespace(self.estimate, array)
        return xp.where(xp.isnan(self.residual), 0, array)

    def _mean(self, array: Float[Array, "n *fields"]) -> Float[Array, "*fields"]:
        """Return the mean over the data that have an estimate, or NaN if none has."""
        xp = namespace(self.estimate, array)
        count = (~xp.isnan(self.residual)).sum(self._data_axis)
        return xp.where(count > 0, self._known(array).sum(self._data_axis) / xp.maximum(count, 1), np.nan)[()]
