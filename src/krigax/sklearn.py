"""Kriging as a scikit-learn regressor. It needs the extra `sklearn`."""

import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Literal, Self, TypedDict

import numpy as np
from jaxtyping import Float

from krigax.base.notices import KrigaxWarning, require
from krigax.base.typing import ArrayLike, Bounds, Drift
from krigax.fitting.fit import fit
from krigax.geometry.search import Search
from krigax.methods.distribution import transform_values
from krigax.methods.krige import krige
from krigax.methods.simulate import simulate
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Model
from krigax.models.transforms import TransformName
from krigax.results.kriging import KrigingResult

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, RegressorMixin, clone  # noqa: E402
from sklearn.model_selection import KFold, cross_val_predict  # noqa: E402
from sklearn.utils import check_random_state  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["KrigingRegressor"]


class _Options(TypedDict):
    """What kriging, simulation and fitting all take."""

    drift: Drift | None
    covariates: Float[np.ndarray, "n c"] | None
    noise: float | None
    geographic: bool


class KrigingRegressor(RegressorMixin, BaseEstimator):
    """Kriging, with some columns of X as the coordinates and the others as covariates.

    Parameters
    ----------
    model : a covariance model. Left out, the default fits one to the data.
    fit_model : take `model` as a starting point, and fit its parameters by restricted likelihood.
    coordinates : how many of the first columns are x, y and z; or their positions, or their names in a
        DataFrame. Left out, the first two, so give 3 for data in 3-D.
    trend : a regressor of y on the covariates, or on the coordinates if there are none. Its residuals are
        kriged. Left out, the covariates enter kriging as a linear drift.
    trend_folds : the residuals come from this many folds, each predicted by a trend that has not seen it,
        because a flexible trend's own residuals are too small to give honest errors. None takes its own,
        and the prediction then passes through the data.
    value_transform : `krige`'s `transform`, a name that scikit-learn keeps for transformers.
    drift, neighbors, noise, bounds, geographic : as for `krige`; `noise` is one variance for all the data.

    Attributes
    ----------
    model_ : the model that predictions use.
    trend_ : the fitted trend, or None.
    findings_ : with the default, what it found, in plain words.

    Examples
    --------
    >>> from krigax import Linear
    >>> regressor = KrigingRegressor(Linear(1)).fit([[0, 0], [10, 0]], [1, 3])
    >>> estimate, deviation = regressor.predict([[5, 0]], return_std=True)
    >>> estimate.round(9), (deviation**2).round(9)
    (array([2.]), array([5.]))
    """

    def __init__(
        self,
        model: Model | Intrinsic | None = None,
        *,
        fit_model: bool = False,
        coordinates: int | Sequence[int] | Sequence[str] | None = None,
        trend: BaseEstimator | None = None,
        trend_folds: int | None = 5,
        drift: Drift | None = None,
        neighbors: int | Literal["all"] | Search | None = None,
        noise: float | None = None,
        value_transform: TransformName | None = None,
        bounds: Bounds | None = None,
        geographic: bool = False,
    ) -> None:
        self.model = model
        self.fit_model = fit_model
        self.coordinates = coordinates
        self.trend = trend
        self.trend_folds = trend_folds
        self.drift = drift
        self.neighbors = neighbors
        self.noise = noise
        self.value_transform = value_transform
        self.bounds = bounds
        self.geographic = geographic

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the trend and the model, and keep the data."""
        table, values = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        values, self._axes = np.array(values, dtype=np.float64), self._coordinate_columns()
        self.trend_ = None
        if self.trend is not None:
            if self.bounds is not None or self.value_transform is not None:
                raise ValueError(
                    "trend= does not combine with bounds= or value_transform=, which would act on its "
                    "residuals and not on y"
                )
            self.trend_ = clone(self.trend).fit(self._features(table), values)
            values = values - self._trend_at_data(table, values)
        self._data = table[:, self._axes], values
        self._options = _Options(
            drift=self.drift, covariates=self._covariates(table), noise=self.noise, geographic=self.geographic
        )
        # Residuals are no amounts, whatever their sign.
        self._bounds = self.bounds if self.trend is None else (None, None)
        model = self.model
        if self.fit_model and not isinstance(model, Intrinsic):
            scaled = (
                values if self.value_transform is None else transform_values(values, self.value_transform)
            )
            model = fit(self._data[0], scaled, model, **self._options).model
        self.model_ = Intrinsic() if model is None else model
        # Kriging one datum brings out, here and not in `predict`, whatever is wrong with the parameters.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", KrigaxWarning)
            self.findings_ = self._krige(table[:1]).findings
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False, return_cov: bool = False
    ) -> Float[np.ndarray, " t"] | tuple[Float[np.ndarray, " t"], Float[np.ndarray, "t *t"]]:
        """The estimates; if asked, with their errors' standard deviations (t,) or covariance (t, t)."""
        if return_std and return_cov:
            raise ValueError("ask for return_std or return_cov, not both")
        table = self._checked(X)
        result = self._krige(table, bool(return_cov))
        estimate = np.asarray(result.estimate) + self._trend_at(table)
        if return_cov:
            return estimate, np.asarray(result.covariance)
        return (estimate, np.sqrt(result.variance)) if return_std else estimate

    def sample_y(
        self, X: ArrayLike, n_samples: int = 1, random_state: int | np.random.RandomState | None = 0
    ) -> Float[np.ndarray, "t n_samples"]:
        """Realizations that honour the data, one a column."""
        table = self._checked(X)
        drawn = simulate(
            *self._data,
            table[:, self._axes],
            self.model_,
            size=n_samples,
            seed=int(check_random_state(random_state).randint(2**31 - 1)),
            target_covariates=self._covariates(table),
            neighbors=self.neighbors,
            transform=self.value_transform,
            bounds=self._bounds,
            **self._options,
        )
        return np.asarray(drawn.realizations) + self._trend_at(table)[:, None]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "findings_")

    def _krige(self, table: Float[np.ndarray, "t f"], covariance: bool = False) -> KrigingResult:
        return krige(
            *self._data,
            table[:, self._axes],
            self.model_,
            target_covariates=self._covariates(table),
            neighbors=self.neighbors,
            transform=self.value_transform,
            bounds=self._bounds,
            covariance=covariance,
            **self._options,
        )

    def _checked(self, X: ArrayLike) -> Float[np.ndarray, "t f"]:
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False)

    def _coordinate_columns(self) -> list[int]:
        count = self.n_features_in_
        given = min(2, count) if self.coordinates is None else self.coordinates
        names = list(getattr(self, "feature_names_in_", ()))
        wanted = range(given) if isinstance(given, Integral) else np.ravel(np.array(given, object))
        columns = [names.index(own) if own in names else own for own in wanted[:4]]
        valid = all(isinstance(own, Integral) and 0 <= int(own) < count for own in columns)
        if not valid or not 1 <= len(set(columns)) == len(columns) <= 3:
            known = f"the columns {', '.join(names)}" if names else f"{count} column(s), with no names"
            raise ValueError(
                f"coordinates must count or list 1 to 3 different columns of X, not {given!r}: X has {known}"
            )
        return [int(own) for own in columns]

    def _covariates(self, table: Float[np.ndarray, "n f"]) -> Float[np.ndarray, "n c"] | None:
        """Those that kriging takes as a drift."""
        others = np.delete(table, self._axes, axis=1)
        return others if others.size and self.trend_ is None else None

    def _features(self, table: Float[np.ndarray, "n f"]) -> Float[np.ndarray, "n c"]:
        """What the trend sees."""
        others = np.delete(table, self._axes, axis=1)
        return others if others.size else table

    def _trend_at(self, table: Float[np.ndarray, "n f"]) -> Float[np.ndarray, " n"]:
        if self.trend_ is None:
            return np.zeros(len(table))
        return np.ravel(self.trend_.predict(self._features(table)))

    def _trend_at_data(
        self, table: Float[np.ndarray, "n f"], values: Float[np.ndarray, " n"]
    ) -> Float[np.ndarray, " n"]:
        if self.trend_folds is None:
            return self._trend_at(table)
        folds = KFold(min(self.trend_folds, len(table)), shuffle=True, random_state=0)
        return np.ravel(cross_val_predict(self.trend, self._features(table), values, cv=folds))
