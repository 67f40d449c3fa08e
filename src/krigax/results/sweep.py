"""What a sweep returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from krigax.base.checks import check_choice
from krigax.base.typing import Drift, FilePath
from krigax.models.model import Model
from krigax.results.summaries import Summarized

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Criterion: TypeAlias = Literal["mean_square", "mean_absolute", "interquartile", "interdecile", "mean_rank"]
CRITERIA = get_args(Criterion)


class Choice(NamedTuple):
    """One entry of a sweep, with the model at that range."""

    range: float
    drift: Drift
    model: Model


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Sweep(Summarized):
    """Five criteria of the cross-validation residuals, each of shape (ranges, drifts). Lower is better.

    Attributes
    ----------
    ranges, drifts : what was tried.
    mean_square, mean_absolute : of the residuals.
    interquartile, interdecile : the spread of their middle 50 % and 80 %, which outliers do not sway.
    mean_rank : the rank of a datum's absolute residual among the ranges, from 1, averaged over the data.
    """

    ranges: np.ndarray
    drifts: tuple[Drift, ...]
    mean_square: np.ndarray
    mean_absolute: np.ndarray
    interquartile: np.ndarray
    interdecile: np.ndarray
    mean_rank: np.ndarray
    _models: tuple[Model, ...] = field(repr=False)

    def best(self, criterion: Criterion = "mean_square") -> Choice:
        """Return the `range`, `drift` and `model` at which a criterion is least.

        Ranks compare only ranges, so with "mean_rank" the mean square decides between the drifts' winners.
        """
        scores = self._scores(criterion)
        rows = scores.argmin(axis=0)
        deciding = self.mean_square if criterion == "mean_rank" else scores
        column = int(deciding[rows, np.arange(len(rows))].argmin())
        return Choice(float(self.ranges[rows[column]]), self.drifts[column], self._models[rows[column]])

    def to_frame(self) -> "pd.DataFrame":
        """Return a `pandas.DataFrame` with a row for each range and drift, and the criteria as columns."""
        import pandas as pd

        tried = {"range": self.ranges.repeat(len(self.drifts)), "drift": list(self.drifts) * len(self.ranges)}
        return pd.DataFrame(tried | {name: self._scores(name).ravel() for name in CRITERIA})

    def save(self, path: FilePath) -> None:
        """Write the table as CSV."""
        from krigax.io.output.tables import write_table

        write_table(self.to_frame(), path)

    def plot(self, ax: "Axes | None" = None, *, criterion: Criterion = "mean_square") -> "Axes":
        """Draw a criterion over the ranges, one line a drift, and return the axes."""
        from krigax.plot.sweep import plot_sweep

        scores = self._scores(criterion)
        return plot_sweep(self.ranges, self.drifts, scores, ax, criterion=criterion.replace("_", " "))

    def _scores(self, criterion: str) -> np.ndarray:
        check_choice("criterion", criterion, CRITERIA)
        return getattr(self, criterion)
