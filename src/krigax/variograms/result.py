"""The result of `variogram`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from krigax.base.typing import FilePath
from krigax.models.model import Covariance
from krigax.variograms.residuals import SPARSE_PAIRS, Survey

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True)
class SampleVariogram:
    """A table with one row for each class that holds a pair, or for each pair of a cloud.

    Attributes
    ----------
    distance, gamma : the mean distance and the semivariance.
    pairs : the pairs in the class. With several realizations, their mean number in one realization;
        in a cloud, the number of realizations that have the pair.
    spread : the standard deviation of the pairs' semivariances or, with several realizations, of their
        variograms. It is 0 where there is only one.
    azimuth, dip : each row's direction in degrees; None where all directions are taken together.
    variables : the two columns of `values` (m, 2) in each row of a cross-variogram, else None.
    time_lag : the mean lag in time of each class of a variogram in space and time, else None.
    sites : the two rows of the data (m, 2) in each pair of a cloud, else None.
    """

    distance: np.ndarray
    gamma: np.ndarray
    pairs: np.ndarray
    spread: np.ndarray
    azimuth: np.ndarray | None = None
    dip: np.ndarray | None = None
    variables: np.ndarray | None = None
    sites: np.ndarray | None = None
    time_lag: np.ndarray | None = None
    _time_class: np.ndarray | None = field(default=None, repr=False)  # the lag that each class is around
    _survey: Survey = field(repr=False)

    @property
    def sparse(self) -> np.ndarray:
        """Which classes have fewer than 30 pairs, too few to trust."""
        return (self.pairs < SPARSE_PAIRS) & (self.sites is None)

    @property
    def sampled(self) -> bool:
        """Whether only a random sample of the points was used."""
        return self._survey.sampled

    def to_frame(self) -> "pd.DataFrame":
        """The table as a pandas DataFrame."""
        import pandas as pd

        names = ("distance", "time_lag", "gamma", "pairs", "spread", "sparse", "azimuth", "dip")
        columns = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        for name, couples in (("variable", self.variables), ("site", self.sites)):
            if couples is not None:
                columns |= {f"{name}_a": couples[:, 0], f"{name}_b": couples[:, 1]}
        return pd.DataFrame(columns)

    def save(self, path: FilePath) -> None:
        """Write the table as CSV."""
        from krigax.io.output.tables import write_table

        write_table(self.to_frame(), path)

    def plot(
        self, ax: "Axes | np.ndarray | None" = None, *, model: Covariance | None = None
    ) -> "Axes | np.ndarray":
        """Draw the points, and `model` as a curve. Cross-variograms use a square array of axes.

        In space and time, each lag in time has a colour.
        """
        from krigax.plot.variograms import plot_variogram, plot_variogram_in_time

        if self._time_class is not None:
            table, geographic = self.to_frame().assign(time_class=self._time_class), self._survey.geographic
            return plot_variogram_in_time(table, model, ax, self._survey.axes, geographic)
        return plot_variogram(self.to_frame(), model, ax, geographic=self._survey.geographic)

    def __repr__(self) -> str:
        rows = "pairs" if self.sites is not None else f"classes, {self.sparse.sum()} of them sparse"
        sampled = f", from a sample of {len(self._survey.points):,} points" if self.sampled else ""
        return (
            f"SampleVariogram({len(self.distance):,} {rows}, to distance {self.distance.max():.6g}{sampled})"
        )
