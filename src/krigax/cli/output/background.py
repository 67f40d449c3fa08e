"""What a run's files tell the reader of its figures: names of sites, an outline, a unit and checksums."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull

from krigax.base.names import name_words, role
from krigax.cli.steps.area import HULL
from krigax.cli.steps.measurements import Measurements
from krigax.geometry.sphere import central_longitude, unwrap
from krigax.io.atomic import with_companions
from krigax.io.tables.points import PointTable
from krigax.results.background import Background, InputFile
from krigax.results.outlines import rings_of

_UNITS = {"m": "m", "meters": "m", "metres": "m", "km": "km", "ft": "ft", "feet": "ft"}


def background_of(data: Measurements, inputs: Sequence[Path], name_column: str | None = None) -> Background:
    """Return the background of a run. `name_column` has the sites' names, or is "0" for none."""
    table, masks = data.primary, data.area.masks if data.primary.coords.shape[1] > 1 else ()
    outline = next(filter(None, (rings_of(mask, table.crs) for mask in masks if mask != HULL)), ())
    is_hull = not outline and HULL in masks and table.coords.shape[1] == 2
    return Background(
        site_names=_site_names(table, name_column),
        file_rows=table.rows if table.groups is None else None,
        outline=_hull(table) if is_hull else outline,
        outline_is_hull=is_hull,
        distance_unit=_unit_in_names(table.columns),
        inputs=files_as_read(inputs),
    )


def files_as_read(inputs: Sequence[Path]) -> tuple[InputFile, ...]:
    """Return the files behind the inputs, in their present state. An input may name a layer after a colon."""
    files = (path if path.expanduser().is_file() else Path(str(path).rpartition(":")[0]) for path in inputs)
    return tuple(InputFile.of(path) for path in with_companions(files) if path.is_file())


def _site_names(table: PointTable, column: str | None) -> np.ndarray | None:
    """Return the given column as text, or else one that tells most of the sites apart."""
    if column is not None:
        return None if column == "0" else table.labels(int(column) if column.isdecimal() else column)
    try:
        return None if table._names is None else table.labels(table._names + 1)
    except ValueError:  # in a long table, it changes from one visit to the next
        return None


def _hull(table: PointTable) -> tuple[np.ndarray, ...]:
    places = (
        np.asarray(unwrap(table.coords, central_longitude(table.coords)))
        if table.geographic
        else table.coords
    )
    return rings_of(places[ConvexHull(places).vertices], None)


def _unit_in_names(columns: Sequence[str]) -> str | None:
    """Return the unit that the names of the horizontal coordinates state, as "Easting (m)" and "x_ft" do."""
    axes = [name for name in columns if role(name) in ("x", "y")]
    units = {_UNITS.get(name_words(name)[-1]) for name in axes}
    return units.pop() if len(units) == 1 else None
