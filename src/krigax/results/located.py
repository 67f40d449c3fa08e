"""What every result with a place for each of its rows offers."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from krigax.base.imports import collection_paused
from krigax.base.notices import require
from krigax.base.typing import FilePath
from krigax.io.crs import LON_LAT, CrsLike
from krigax.results.provenance import Provenance
from krigax.results.summaries import Summarized

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd
    import xarray as xr


class Located(Summarized):
    """A result with a place for each of its rows."""

    _provenance: Provenance

    @property
    def crs(self) -> str | None:
        """The coordinate system of the targets, if they or the data stated one."""
        provenance = self._provenance
        return provenance.frame.crs or (LON_LAT if provenance.geographic else None)

    def to_frame(self) -> "pd.DataFrame":
        """Return a `pandas.DataFrame` with one row for each target: its coordinates, then every layer."""
        from krigax.io.output.tables import to_frame

        dataset = self._dataset()
        table = to_frame(dataset)
        # Points may have a time, or more than three coordinates.
        further = [
            name for name, part in dataset.coords.items() if part.dims == ("point",) and name not in table
        ]
        for place, name in enumerate(further, sum(axis in table for axis in "xyz")):
            table.insert(place, name, dataset[name].to_numpy())
        return table

    def to_geopandas(self) -> "gpd.GeoDataFrame":
        """Return `to_frame` with a point for each row, and the index of the targets if they had one."""
        geopandas, table = require("geopandas", "gis"), self.to_frame()
        if "y" not in table:
            raise ValueError("a GeoDataFrame needs targets with an x and a y: use to_frame")
        if (index := self._provenance.frame.index) is not None:
            table.index = index
        points = geopandas.points_from_xy(*(table.pop(axis) for axis in "xyz" if axis in table))
        return geopandas.GeoDataFrame(table, geometry=points, crs=self.crs)

    def _dataset(self) -> "xr.Dataset":
        """Return the layers as a Dataset, with the dimensions z, y and x ascending, or else point."""
        raise NotImplementedError


class Mapped(Located):
    """A result at targets, which can be saved as a map."""

    def to_xarray(self) -> "xr.Dataset":
        """Return an `xarray.Dataset` of every layer, with the model and the options as attributes."""
        return self._provenance.frame.labelled(self._dataset())

    def save(
        self,
        path: FilePath,
        *,
        format: str | None = None,
        crs: CrsLike | None = None,
        layers: str | Sequence[str] | None = None,
    ) -> list[Path]:
        """Write the result in the format that the ending names, and return the files written.

        `layers` chooses among the variables of `to_xarray`; left out, all are written. Targets that were a
        GeoDataFrame keep their columns.
        """
        with collection_paused():  # xarray imports Dask as it makes its first dataset
            from krigax.io.output.dataset import write_dataset
            from krigax.io.output.layers import attribute_names

            dataset = self._dataset()
        if (attributes := self._provenance.frame.attributes) is not None:
            names = attribute_names(attributes, [*dataset.variables, *dataset.dims])
            columns = (np.asarray(column) for _, column in attributes.items())
            dataset = dataset.assign_coords(
                {name: ("point", cells) for name, cells in zip(names, columns, strict=True)}
            )
        return write_dataset(dataset, path, format=format, crs=crs, layers=layers)
