"""What kriging over polygons returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import Float, UInt8

from krigax.base.notices import require
from krigax.base.typing import Array, FilePath
from krigax.engine.status import status_of_fields
from krigax.problem.polygons import Outlines
from krigax.results.provenance import Provenance
from krigax.results.summaries import Summarized

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PolygonResult(Summarized):
    """One entry for each polygon, in the order given, with a last axis for several fields. A pytree.

    Attributes
    ----------
    names : a file's names or numbers, a GeoDataFrame's index, or else the positions in the list.
    area : on the ground, in the square of the data's unit; km² for lon/lat.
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
    _outlines: Outlines = field(metadata={"static": True}, repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """Return a `pandas.DataFrame` with a row for each polygon, or for each polygon and field.

        The polygons' own attributes follow the results.
        """
        import pandas as pd

        from krigax.io.output.layers import attribute_names

        fields = self.mean.size // len(self.names)
        columns = {"name": np.repeat(self.names, fields), "area": np.repeat(self.area, fields)}
        columns |= {"field": np.tile(np.arange(fields), len(self.names))} if self.mean.ndim > 1 else {}
        columns |= {name: np.ravel(getattr(self, name)) for name in ("mean", "mean_se", "total", "total_se")}
        status = status_of_fields(self.status, np.isnan(self.mean).reshape(len(self.names), fields))
        frame = pd.DataFrame(
            columns | {"status": np.ravel(status) if fields > 1 else np.asarray(self.status)}
        )
        if (attributes := self._outlines.attributes) is None:
            return frame
        if "name" in attributes and tuple(map(str, attributes["name"])) == self.names:
            attributes = attributes.drop(columns="name")
        attributes = attributes.set_axis(attribute_names(attributes, [*frame, "geometry"]), axis=1)
        return frame.join(attributes.iloc[frame.index // fields].reset_index(drop=True))

    def to_geopandas(self) -> "gpd.GeoDataFrame":
        """Return `to_frame` with each row's polygon, in the polygons' own coordinate system."""
        geopandas, shapely = require("geopandas", "gis"), require("shapely", "gis")
        whole = [shapely.MultiPolygon([(part[0], part[1:]) for part in parts]) for parts in self._shapes()]
        shapes = [shape.geoms[0] if len(shape.geoms) == 1 else shape for shape in whole]
        return geopandas.GeoDataFrame(self.to_frame(), geometry=shapes, crs=self._outlines.crs)

    def save(self, path: FilePath) -> None:
        """Write the table as .csv or .xlsx, or with the polygons as .gpkg or .geojson."""
        self._write(self.to_frame(), path)

    def _write(self, frame: "pd.DataFrame", path: FilePath) -> None:
        from krigax.io.output.polygons import write_polygons

        about = {"model": str(self._provenance.model or ""), "options": self._provenance.options}
        write_polygons(frame, self._shapes(), path, self._outlines.crs, about)

    def _shapes(self) -> list[list[list[np.ndarray]]]:
        """Return the polygon of each row of `to_frame`."""
        return [shape for shape in self._outlines.shapes for _ in range(self.mean.size // len(self.names))]
