"""The variogram as a function of both components of the lag."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from krigax.base.arrays import whole_number
from krigax.base.messages import Message, Option
from krigax.base.typing import ArrayLike, Columns, Drift, FilePath
from krigax.runtime.execution import Execution
from krigax.runtime.verbs import verb
from krigax.variograms.lag_classes import MapCells
from krigax.variograms.pair_sums import pair_sums
from krigax.variograms.residuals import MAX_POINTS, choose_cutoff, prepare_survey

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MAX_BINS = 250


@dataclass(frozen=True, eq=False)
class VariogramMap:
    """Semivariances `gamma` and `pairs` of shape (ny, nx), at the lags `x` and `y`. An empty cell is NaN."""

    x: np.ndarray
    y: np.ndarray
    gamma: np.ndarray
    pairs: np.ndarray

    def to_frame(self) -> "pd.DataFrame":
        """One row for each cell, as a pandas DataFrame."""
        import pandas as pd

        layers = (*np.meshgrid(self.x, self.y), self.gamma, self.pairs)
        return pd.DataFrame(dict(zip(("x", "y", "gamma", "pairs"), map(np.ravel, layers), strict=True)))

    def save(self, path: FilePath) -> None:
        """Write the cells as a CSV table."""
        from krigax.io.output.tables import write_table

        write_table(self.to_frame(), path)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the map, and return the axes."""
        from krigax.plot.variograms import plot_variogram_map

        return plot_variogram_map(self.x, self.y, self.gamma, ax)


@verb
def variogram_map(
    coords: ArrayLike,
    values: ArrayLike,
    bins: int = 10,
    *,
    cutoff: float | None = None,
    drift: Drift | None = None,
    covariates: Columns | None = None,
    max_points: int | None = None,
    seed: int = 0,
    execution: Execution | None = None,
) -> VariogramMap:
    """The variogram map of 2-D data, which shows anisotropy as an ellipse of low values.

    There are `bins` cells on each side of lag 0, the last one centred on `cutoff`. The other arguments
    are those of `variogram`; the pairs of several realizations are pooled.

    Examples
    --------
    >>> variogram_map([[0, 0], [1, 0], [0, 1]], [0, 2, 4], bins=1, cutoff=1).gamma[1].tolist()
    [2.0, nan, 2.0]
    """
    limit = MAX_POINTS if max_points is None else max_points
    survey = prepare_survey(coords, values, drift, covariates, False, limit, seed)
    if survey.geographic:
        raise ValueError("a variogram map needs projected positions, not lon/lat: use to_crs first")
    if survey.points.shape[1] != 2:
        raise ValueError(f"a variogram map needs coords of shape (n, 2), not {survey.points.shape}")
    if whole_number("bins", bins, 1) > _MAX_BINS:
        raise ValueError(
            Message(
                Option("bins", bins),
                f" is past the limit of {_MAX_BINS} cells on each side of a variogram map",
            )
        )
    cells = MapCells(np.asarray(choose_cutoff(survey, cutoff) / bins), np.asarray(bins, np.int32))
    execution = execution or Execution()
    sums = np.sum(
        [pair_sums(survey.points, column[:, None], cells, execution) for column in survey.values.T], axis=0
    )
    # Each pair was counted in one direction only, so add the mirror image about lag 0.
    pairs, _, term, _ = (sums + sums[:, ::-1]).reshape(4, 2 * bins + 1, -1)
    gamma = term / np.where(pairs > 0, pairs, np.nan)
    pairs[bins, bins] /= 2
    lags = np.arange(-bins, bins + 1) * cells.width
    return VariogramMap(lags, lags.copy(), gamma, pairs.astype(int))
