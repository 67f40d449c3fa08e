"""What kriging returns."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from scipy import special

from krigax.base.arrays import Array, is_traced, namespace, safe_sqrt
from krigax.base.checks import as_floats
from krigax.models.forecast import Forecast
from krigax.results.provenance import Provenance


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LocalStructure:
    """What `Intrinsic` identified at each target; for the default, its one model at the local variance.

    Attributes
    ----------
    order : the order of the trend; -1 where there is no estimate.
    coefficients : by name, in the units of the data; see the page on methods.
    """

    order: Array
    coefficients: dict[str, Array]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, kw_only=True)
class KrigingResult:
    """Estimates at the targets, shaped like them, with a last axis for several fields. A pytree.

    Attributes
    ----------
    estimate, variance : the prediction and the variance of its error.
    status : `Status` flags of each target; 0 is a plain success.
    structure : with `Intrinsic`, the order and coefficients at each target.
    local_mean, local_sd : with `local_variance=`; the mean also with `smoothing=`.
    coefficients : of the drift by name, in the user's coordinates: with covariates, or with a drift on all
        the data.
    gradient : with `gradient=True`, of the estimate, on a last axis of length d.
    log_estimate, log_variance : with `lognormal=True`, the kriging of the logarithm.
    covariance : with `covariance=True`, of the errors: (t, t), with a grid's nodes as `Grid.points` has them.
    """

    estimate: Array
    variance: Array
    status: Array
    structure: LocalStructure | None = None
    local_mean: Array = None
    local_sd: Array = None
    coefficients: dict[str, Array] | None = None
    gradient: Array = None
    log_estimate: Array = None
    log_variance: Array = None
    covariance: Array = None
    _forecast: Forecast | None = field(default=None, repr=False)  # where it is not simply normal
    _provenance: Provenance = field(repr=False)

    @property
    def model(self) -> Any:
        """The model that was used; None if it was traced, or once the result has passed through JAX."""
        return self._provenance.model

    @property
    def findings(self) -> str:
        """With the default, in plain words: the scale, nugget, anisotropy and warp that it found."""
        return self._provenance.findings_text

    def quantile(self, p: float) -> Array:
        """The value that the truth is below with probability `p`. For several, on a last axis."""
        if is_traced(p) or not np.ndim(p):
            return self._distribution().at_score(normal_score("p", p))
        return namespace(self.estimate).stack([self.quantile(own) for own in np.ravel(p)], axis=-1)

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The lower and upper ends of the central interval that holds the truth with this probability."""
        forecast, reach = self._distribution(), normal_quantile(level)
        return forecast.at_score(-reach), forecast.at_score(reach)

    def exceedance(self, level: Any) -> Array:
        """The probability that the truth is above `level`."""
        return self._distribution().exceedance(as_floats("level", level))

    def darcy_flux(self, transmissivity: Any) -> Array:
        """Discharge per unit width, -T times the gradient. T is one number, or shaped like the estimate."""
        if self.gradient is None:
            raise ValueError("the flux needs the gradient of the head: krige with gradient=True")
        transmissivity = as_floats("transmissivity", transmissivity)
        if transmissivity.shape not in ((), self.estimate.shape):
            raise ValueError(
                f"transmissivity has shape {transmissivity.shape}, not () or {self.estimate.shape}"
            )
        if not is_traced(transmissivity) and (transmissivity <= 0).any():
            raise ValueError("transmissivity must be positive: give T itself, not its logarithm")
        return -(transmissivity[..., None] if transmissivity.ndim else transmissivity) * self.gradient

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` of every array, with the model and the options as attributes.

        A batch from `jax.vmap` gets a first dimension, "batch".
        """
        from krigax.results.batches import to_batched_dataset

        return to_batched_dataset(self._layers(), self._provenance)

    def _one_dataset(self) -> Any:
        from krigax.results.datasets import to_dataset

        return to_dataset(self._layers(), self._provenance)

    def to_frame(self) -> Any:
        """A `pandas.DataFrame` with one row a target: coordinates, estimate, variance, status, the rest."""
        from krigax.io.output.tables import to_frame

        return to_frame(self._one_dataset())

    def save(self, path: Any, *, format: str | None = None, crs: Any = None) -> list[Any]:
        """Write the result in the format that the ending names, and return the files written."""
        from krigax.io.output.dataset import write_dataset

        return write_dataset(self._one_dataset(), path, format=format, crs=crs)

    def plot(
        self,
        variable: str | None = None,
        ax: Any = None,
        *,
        contours: Any = None,
        field: int = 0,
        z: Any = None,
    ) -> Any:
        """Draw the result and return the axes.

        By default: the estimate with the data, the width of the 95 % interval, and for the default model the
        chance of a high value, or for Thesing's rules the order. `variable` picks one map: a name in
        `to_xarray`, "interval_width", or "flow" for contours with boundary lines and flow arrows. `field`
        picks one of several fields, and `z` a level of a 3-D grid.
        """
        from krigax.results.figures import draw, high_value

        low, high = self.interval()
        layers = self._layers() | {"interval_width": high - low}
        if self._forecast is not None and (level := high_value(self._provenance, field)) is not None:
            layers[f"exceedance_{level:.12g}"] = self.exceedance(level)
        return draw(layers, self._provenance, variable, ax, contours, field, z)

    def _distribution(self) -> Forecast:
        if self._forecast is not None:
            return self._forecast
        if self.log_estimate is None:
            return Forecast.normal(self.estimate, safe_sqrt(self.variance))
        return Forecast.normal(self.log_estimate, safe_sqrt(self.log_variance), logarithmic=True)

    def _layers(self) -> dict[str, Array]:
        layers = {"estimate": self.estimate, "variance": self.variance, "status": self.status}
        if self.structure is not None:
            layers |= {"order": self.structure.order} | self.structure.coefficients
        for name in ("local_mean", "local_sd", "log_estimate", "log_variance"):
            layers |= {} if getattr(self, name) is None else {name: getattr(self, name)}
        layers |= {f"drift_{name}": array for name, array in (self.coefficients or {}).items()}
        for axis in range(0 if self.gradient is None else self.gradient.shape[-1]):
            layers[f"gradient_{'xyz'[axis]}"] = self.gradient[..., axis]
        if self._forecast is not None:
            layers |= dict(zip(("lower_95", "upper_95"), self.interval(), strict=True))
        return layers


def normal_quantile(level: float) -> float:
    """Half the width, in standard deviations, of the central interval with this probability."""
    normal_score("level", level)
    return normal_score("level", 0.5 + level / 2)


def normal_score(name: str, probability: float) -> float:
    if is_traced(probability):
        raise ValueError(f"{name} cannot be traced: give a plain number, such as 0.95")
    if not 0 < probability < 1:
        raise ValueError(f"{name} must be a probability between 0 and 1, such as 0.95, not {probability}")
    return float(special.ndtri(probability))
