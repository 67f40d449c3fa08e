"""What kriging over polygons returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import Float, UInt8

from krigax.base.typing import Array, FilePath
from krigax.results.provenance import Provenance
from krigax.results.summaries import Summarized

if TYPE_CHECKING:
    import pandas as pd


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PolygonResult(Summarized):
    """One entry for each polygon, in the order given, with a last axis for several fields. A pytree.

    Attributes
    ----------
    names : a file's names or numbers, a GeoDataFrame's index, or else the positions in the list.
    area : in the square of the data's unit; km² for lon/lat.
    mean, mean_se : the mean over the polygon, and its standard error. NaN if any of it has no estimate.
    total, total_se : those times the area.
    status : the `Status` flags that any point of the polygon has.
    """

    names: tuple[str, ...] = field(metadata={"static": True})
    area: Float[Array, " polygons"]
    mean: Float[Array, "polygons *fields"]
    mean_se: Float[Array, "polygons *fields"]
    total: Float[Array, "polygons *fields"]
    total_se: Float[Array, "polygons *fields"]
    status: UInt8[Array, " polygons"]
    _provenance: Provenance = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """Return a `pandas.DataFrame` with a row for each polygon, or for each polygon and field."""
        import pandas as pd

        fields = self.mean.size // len(self.names)
        columns = {"name": np.repeat(self.names, fields), "area": np.repeat(self.area, fields)}
        columns |= {"field": np.tile(np.arange(fields), len(self.names))} if self.mean.ndim > 1 else {}
        columns |= {name: np.ravel(getattr(self, name)) for name in ("mean", "mean_se", "total", "total_se")}
        return pd.DataFrame(columns | {"status": np.repeat(self.status, fields)})

    def save(self, path: FilePath) -> None:
        """Write the table as .csv or .xlsx."""
        from krigax.io.output.tables import write_table

        write_table(self.to_frame(), path)
