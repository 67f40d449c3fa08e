"""What every way of fitting a model returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypedDict, TypeVar

import numpy as np

from krigax.base.typing import Drift, FilePath, Json
from krigax.models.model import Covariance
from krigax.variograms.result import SampleVariogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Trend(TypedDict, total=False):
    """The fields of a `Fit` that concern the drift."""

    coefficients: dict[str, float | list[float]]
    coefficient_errors: dict[str, float]
    residual: np.ndarray


_Model = TypeVar("_Model", bound=Covariance, covariant=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Generic[_Model]):
    """A fitted model.

    Attributes
    ----------
    model : the model, ready for `krige`.
    loss : the criterion at the model.
    converged : whether the optimiser reached a minimum.
    method : how the model was fitted.
    standard_errors : of the free parameters, by name, where the method gives them.
    drift, coefficients, coefficient_errors, residual : the trend that was fitted with the model, if any:
        its coefficients and their standard errors by name, and the data less the trend.
    sample : the sample variogram that `plot` shows.
    """

    model: _Model
    loss: float
    converged: bool
    method: str
    standard_errors: dict[str, float] | None = None
    drift: Drift | None = None
    coefficients: dict[str, float | list[float]] | None = None
    coefficient_errors: dict[str, float] | None = None
    residual: np.ndarray | None = None
    sample: SampleVariogram | None = None

    def save(self, path: FilePath) -> None:
        """Write a JSON model file, with an account of the fit."""
        from krigax.io.models.files import save_model

        save_model(self.model, path, details=self._details())

    def plot(self, ax: "Axes | np.ndarray | None" = None) -> "Axes | np.ndarray":
        """Draw the model over the sample variogram, and return the axes."""
        if self.sample is None:
            raise ValueError("this fit has no sample variogram: use variogram(...).plot(model=fit.model)")
        return self.sample.plot(ax, model=self.model)

    def _details(self) -> dict[str, Json]:
        """Return the account of the fit that is saved with the model."""
        names = "method loss converged standard_errors drift coefficients coefficient_errors"
        details = {name: getattr(self, name) for name in names.split() if getattr(self, name) is not None}
        if self.sample is not None:
            geographic = bool(self.sample._survey.geographic)
            details |= {"geographic": geographic} | ({"distance_unit": "km"} if geographic else {})
            details |= {"covariates": ["unnamed covariates"]} if self.sample._survey.has_covariates else {}
        return details

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"Fit({self.model}; {self.method}, loss {self.loss:.6g}, {state})"
