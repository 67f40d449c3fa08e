"""Kriging as a scikit-learn regressor. It needs the extra `sklearn`."""

from collections.abc import Sequence
from numbers import Integral
from typing import Literal, Self, TypedDict

import numpy as np
import pandas as pd
from jaxtyping import Float

from krigax.base.checks import MAX_AXES
from krigax.base.classes import classes_of, indicators, split_columns, warn_of_unseen
from krigax.base.labels import axis_order, is_frame
from krigax.base.names import axis_hints, role
from krigax.base.notices import require
from krigax.base.typing import ArrayLike, Bounds, Drift
from krigax.conditioned import condition
from krigax.geometry.search import Search
from krigax.methods.distribution import transform_values
from krigax.methods.fit import fit
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Model
from krigax.models.transforms import TransformName

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, RegressorMixin, clone  # noqa: E402
from sklearn.model_selection import KFold, cross_val_predict  # noqa: E402
from sklearn.utils import check_random_state  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["KrigingRegressor"]


class _Options(TypedDict):
    """The options that both `condition` and `fit` take."""

    drift: Drift | None
    covariates: Float[np.ndarray, "n c"] | None
    noise: float | None
    geographic: bool


def _named_axes(names: list[str]) -> list[int] | None:
    """Return the positions of the columns that are named as x and y, or None if the first two may be."""
    if all(axis_hints(names)[:2]):
        return None
    for east, north in (("x", "y"), ("lon", "lat")):
        roles = [role(name) for name in names]
        if roles.count(east) == roles.count(north) == 1:
            return [roles.index(east), roles.index(north)]
    return None


class KrigingRegressor(RegressorMixin, BaseEstimator):
    """Kriging, with some columns of X as the coordinates and the others as covariates.

    In a DataFrame, a Categorical or a column of text holds classes, each of which gets a mean of its own.

    Parameters
    ----------
    model : a covariance model. Left out, the default fits one to the data.
    fit_model : take `model` as a starting point, and fit its parameters by restricted likelihood.
    coordinates : how many of the first columns are x, y and z; or their positions, or their names in a
        DataFrame. Left out, the columns named as x and y or as lon and lat, and else the first two; so give 3
        for data in 3-D. Named columns are put in the order x, y, z, as in `krige`.
    trend : a regressor of y on the covariates, or on the coordinates if there are none. Its residuals are
        kriged. Left out, the covariates enter kriging as a linear drift.
    trend_folds : the residuals come from this many folds, each predicted by a trend that has not seen it,
        because a flexible trend's own residuals are too small to give honest errors. None takes its own,
        and the prediction then passes through the data.
    value_transform : `krige`'s `transform`, a name that scikit-learn keeps for transformers.
    drift, neighbors, noise, bounds, geographic : as for `krige`; `noise` is one variance for all the data.

    Attributes
    ----------
    site_ : the `Conditioned` that predictions come from.
    model_ : its model: the given one, or the one that was fitted.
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
        """Fit the trend and the model, and condition on the data."""
        classes = map(classes_of, split_columns(X)) if is_frame(X) else ()
        self._classes = {column: labels for column, labels in enumerate(classes) if labels is not None}
        table, values = validate_data(
            self, self._without_classes(X), y, dtype=np.float64, y_numeric=True, ensure_min_samples=2
        )
        values, self._axes = np.array(values, dtype=np.float64), self._coordinate_columns()
        if self._classes.keys() & self._axes:
            raise ValueError("a column of classes cannot be a coordinate: name those with coordinates=")
        table, self.trend_ = self._with_classes(table, X), None
        if self.trend is not None:
            if self.bounds is not None or self.value_transform is not None:
                raise ValueError(
                    "trend= does not combine with bounds= or value_transform=, which would act on its "
                    "residuals and not on y"
                )
            self.trend_ = clone(self.trend).fit(self._features(table), values)
            values = values - self._trend_at_data(table, values)
        coords = table[:, self._axes]
        options = _Options(
            drift=self.drift, covariates=self._covariates(table), noise=self.noise, geographic=self.geographic
        )
        model = self.model
        if self.fit_model and not isinstance(model, Intrinsic | None):
            scaled = (
                values if self.value_transform is None else transform_values(values, self.value_transform)
            )
            model = fit(coords, scaled, model, **options).model
        # Residuals can be negative, so the default's lower bound of 0 must not apply to them.
        bounds = self.bounds if self.trend is None else (None, None)
        self.site_ = condition(
            coords,
            values,
            model,
            neighbors=self.neighbors,
            transform=self.value_transform,
            bounds=bounds,
            **options,
        )
        self.model_, self.findings_ = self.site_.model, self.site_.findings
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False, return_cov: bool = False
    ) -> Float[np.ndarray, " t"] | tuple[Float[np.ndarray, " t"], Float[np.ndarray, "t *t"]]:
        """Return the estimates and, if asked, their errors' standard deviations (t,) or covariance (t, t)."""
        if return_std and return_cov:
            raise ValueError("ask for return_std or return_cov, not both")
        table = self._checked(X)
        result = self.site_.predict(
            table[:, self._axes], target_covariates=self._covariates(table), covariance=bool(return_cov)
        )
        estimate = np.asarray(result.estimate) + self._trend_at(table)
        if return_cov:
            return estimate, np.asarray(result.covariance)
        return (estimate, np.sqrt(result.variance)) if return_std else estimate

    def sample_y(
        self, X: ArrayLike, n_samples: int = 1, random_state: int | np.random.RandomState | None = 0
    ) -> Float[np.ndarray, "t n_samples"]:
        """Return realizations that honour the data, one in each column."""
        table = self._checked(X)
        seed = int(check_random_state(random_state).randint(2**31 - 1))
        drawn = self.site_.sample(
            table[:, self._axes], n_samples, seed, target_covariates=self._covariates(table)
        )
        return np.asarray(drawn.realizations) + self._trend_at(table)[:, None]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "findings_")

    def _checked(self, X: ArrayLike) -> Float[np.ndarray, "t f"]:
        """Return X as an array, after checking that the estimator is fitted and that the columns match."""
        check_is_fitted(self)
        return self._with_classes(
            validate_data(self, self._without_classes(X), dtype=np.float64, reset=False), X
        )

    def _without_classes(self, X: ArrayLike) -> ArrayLike:
        """Return X with zeros for its columns of classes, which scikit-learn's checks would refuse."""
        if not self._classes:
            return X
        table = X.copy() if is_frame(X) else pd.DataFrame(X, columns=getattr(self, "feature_names_in_", None))
        for column in self._classes.keys() & range(table.shape[1]):
            table.isetitem(column, np.zeros(len(table)))
        return table

    def _with_classes(self, table: Float[np.ndarray, "n f"], X: ArrayLike) -> Float[np.ndarray, "n g"]:
        """Return the table with the indicators of each column of classes: one in its place, the rest last."""
        for column, labels in self._classes.items():
            cells = np.asarray(pd.DataFrame(X).iloc[:, column])
            warn_of_unseen(cells, labels)
            first, *others = indicators(cells, labels)
            table = np.column_stack([table[:, :column], first, table[:, column + 1 :], *others])
        return table

    def _coordinate_columns(self) -> list[int]:
        """Return the positions of the columns of X that are coordinates."""
        count = self.n_features_in_
        names = list(getattr(self, "feature_names_in_", ()))
        given = _named_axes(names) or min(2, count) if self.coordinates is None else self.coordinates
        wanted = range(given) if isinstance(given, Integral) else np.ravel(np.array(given, object))
        columns = [names.index(column) if column in names else column for column in wanted[: MAX_AXES + 1]]
        valid = all(isinstance(column, Integral) and 0 <= int(column) < count for column in columns)
        if not valid or not 1 <= len(set(columns)) == len(columns) <= MAX_AXES:
            known = f"the columns {', '.join(names)}" if names else f"{count} column(s), with no names"
            raise ValueError(
                f"coordinates must count or list 1 to {MAX_AXES} different columns of X, not {given!r}: "
                f"X has {known}"
            )
        positions = [int(column) for column in columns]
        order = axis_order(pd.DataFrame(columns=[names[column] for column in positions])) if names else None
        return positions if order is None else [positions[place] for place in order]

    def _covariates(self, table: Float[np.ndarray, "n f"]) -> Float[np.ndarray, "n c"] | None:
        """Return the columns that kriging takes as an external drift, or None."""
        others = np.delete(table, self._axes, axis=1)
        return others if others.size and self.trend_ is None else None

    def _features(self, table: Float[np.ndarray, "n f"]) -> Float[np.ndarray, "n c"]:
        """Return the columns that the trend is fitted on: the covariates, or else the coordinates."""
        others = np.delete(table, self._axes, axis=1)
        return others if others.size else table

    def _trend_at(self, table: Float[np.ndarray, "n f"]) -> Float[np.ndarray, " n"]:
        """Return the fitted trend at each row, or zeros if there is no trend."""
        if self.trend_ is None:
            return np.zeros(len(table))
        return np.ravel(self.trend_.predict(self._features(table)))

    def _trend_at_data(
        self, table: Float[np.ndarray, "n f"], values: Float[np.ndarray, " n"]
    ) -> Float[np.ndarray, " n"]:
        """Return the trend at the data, predicted out of fold unless `trend_folds` is None."""
        if self.trend_folds is None:
            return self._trend_at(table)
        folds = KFold(min(self.trend_folds, len(table)), shuffle=True, random_state=0)
        return np.ravel(cross_val_predict(self.trend, self._features(table), values, cv=folds))
