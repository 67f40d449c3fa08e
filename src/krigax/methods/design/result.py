"""What sampling design returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from krigax.base.typing import FilePath
from krigax.methods.design.layout import Layout

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True)
class SamplingDesign:
    """The sites to add; the existing ones are not among them.

    Attributes
    ----------
    sites : their rows in `candidates`, ascending.
    coords : their positions: those of the candidates, or where `refine=True` moved them.
    standard_error : at each target, shaped like the targets.
    history : the criterion of each design that was the best so far; the last is this one's.
    """

    sites: np.ndarray
    coords: np.ndarray
    standard_error: np.ndarray = field(repr=False)
    history: np.ndarray = field(repr=False)
    _layout: Layout = field(repr=False)

    @property
    def max_se(self) -> float:
        """The greatest standard error over the targets."""
        return float(self.standard_error.max())

    @property
    def mean_se(self) -> float:
        """The mean standard error over the targets."""
        return float(self.standard_error.mean())

    def to_frame(self) -> "pd.DataFrame":
        """Return a `pandas.DataFrame` with one row a site: its coordinates, and its index in `candidates`."""
        import pandas as pd

        return pd.DataFrame(dict(zip("xyz", self.coords.T, strict=False)) | {"candidate": self.sites})

    def save(self, path: FilePath) -> None:
        """Write the table as CSV."""
        from krigax.io.output.tables import write_table

        write_table(self.to_frame(), path)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the sites over the standard error at the targets, and return the axes."""
        from krigax.plot.design import plot_design

        layout = self._layout
        return plot_design(
            layout.candidates,
            self.coords,
            layout.targets,
            self.standard_error,
            ax,
            existing=layout.existing,
            geographic=layout.job.placement.geographic,
        )

    def __repr__(self) -> str:
        return (
            f"SamplingDesign({len(self.sites)} sites, max_se={self.max_se:.6g}, mean_se={self.mean_se:.6g})"
        )
