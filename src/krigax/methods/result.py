"""What kriging returns."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax.scipy import special as jax_special
from scipy import special

from krigax.base.arrays import Array, is_traced, namespace, safe_sqrt
from krigax.base.checks import as_floats
from krigax.methods.provenance import Provenance


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LocalStructure:
    """What `Intrinsic` identified at each target; for the blend, its most probable candidate.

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
    _provenance: Provenance = field(repr=False)

    @property
    def model(self) -> Any:
        """The model that was used; None if it was traced, or once the result has passed through JAX."""
        return self._provenance.model

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The lower and upper ends of the central interval that holds the truth with this probability."""
        centre, error = self._gaussian()
        reach = normal_quantile(level) * error
        ends = centre - reach, centre + reach
        return ends if self.log_estimate is None else tuple(map(namespace(ends).exp, ends))

    def exceedance(self, level: Any) -> Array:
        """The probability that the truth is above `level`."""
        (centre, error), level = self._gaussian(), as_floats("level", level)
        xp = namespace(centre, level)
        if self.log_estimate is not None:
            level = xp.log(xp.maximum(level, np.finfo(level.dtype).tiny))
        normal = (jax_special if is_traced(centre, level) else special).ndtr
        return xp.where(error == 0, centre > level, normal((centre - level) / xp.where(error == 0, 1, error)))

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
        """An `xarray.Dataset` of every array, with the model and the options as attributes."""
        from krigax.methods.datasets import to_dataset

        return to_dataset(self._layers(), self._provenance)

    def to_frame(self) -> Any:
        """A `pandas.DataFrame` with one row a target: coordinates, estimate, variance, status, the rest."""
        from krigax.io.output.tables import to_frame

        return to_frame(self.to_xarray())

    def save(self, path: Any, *, format: str | None = None, crs: Any = None) -> list[Any]:
        """Write the result in the format that the ending names, and return the files written."""
        from krigax.io.output.dataset import write_dataset

        return write_dataset(self.to_xarray(), path, format=format, crs=crs)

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

        By default: the estimate with the data, the width of the 95 % interval, and any order. `variable`
        picks one map: a name in `to_xarray`, "interval_width", or "flow" for contours with boundary lines
        and flow arrows. `field` picks one of several fields, and `z` a level of a 3-D grid.
        """
        from krigax.methods.figures import draw

        low, high = self.interval()
        layers = self._layers() | {"interval_width": high - low}
        return draw(layers, self._provenance, variable, ax, contours, field, z)

    def _gaussian(self) -> tuple[Array, Array]:
        if self.log_estimate is None:
            return self.estimate, safe_sqrt(self.variance)
        return self.log_estimate, safe_sqrt(self.log_variance)

    def _layers(self) -> dict[str, Array]:
        layers = {"estimate": self.estimate, "variance": self.variance, "status": self.status}
        if self.structure is not None:
            layers |= {"order": self.structure.order} | self.structure.coefficients
        for name in ("local_mean", "local_sd", "log_estimate", "log_variance"):
            layers |= {} if getattr(self, name) is None else {name: getattr(self, name)}
        layers |= {f"drift_{name}": array for name, array in (self.coefficients or {}).items()}
        for axis in range(0 if self.gradient is None else self.gradient.shape[-1]):
            layers[f"gradient_{'xyz'[axis]}"] = self.gradient[..., axis]
        return layers


def normal_quantile(level: float) -> float:
    """Half the width, in standard deviations, of the central interval with this probability."""
    if is_traced(level):
        raise ValueError("level cannot be traced: give a plain number, such as 0.95")
    if not 0 < level < 1:
        raise ValueError(f"level must be a probability between 0 and 1, such as 0.95, not {level}")
    return float(special.ndtri(0.5 + level / 2))
