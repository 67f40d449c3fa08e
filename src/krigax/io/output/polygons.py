"""Writing a table with a row for each polygon: as a plain table, or as features for a GIS."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from krigax.base.notices import require
from krigax.base.typing import FilePath
from krigax.io.atomic import atomic_write
from krigax.io.output.features import WRITERS, warn_if_unplaced
from krigax.io.output.formats import FORMATS, check_capacity
from krigax.io.output.geojson import Parts
from krigax.io.output.layers import provenance
from krigax.io.output.tables import write_table

POLYGON_ENDINGS = (".csv", ".xlsx", *WRITERS)


def check_polygon_output(path: Path, rows: int, columns: int) -> None:
    """Raise if a table of polygons of this size cannot be written to such a file."""
    if (ending := path.suffix.lower()) not in POLYGON_ENDINGS:
        raise ValueError(f"cannot write {path}: end its name in {', '.join(POLYGON_ENDINGS)}")
    if package := (kind := FORMATS[ending[1:]]).package:
        require(package, "gis")
    check_capacity(kind, rows, columns)


def write_polygons(
    frame: pd.DataFrame,
    shapes: Sequence[Parts],
    path: FilePath,
    crs: str | None,
    about: Mapping[str, str],
    inputs: Iterable[FilePath] = (),
) -> Path:
    """Write the table, with each row's shape if the ending is that of a GIS format."""
    check_polygon_output(path := Path(path), *frame.shape)
    if (write := WRITERS.get(path.suffix.lower())) is None:
        return write_table(frame, path, inputs)
    with atomic_write(path, inputs) as scratch:
        write(scratch, "Polygon", shapes, frame, crs, provenance() | dict(about))
    warn_if_unplaced(path, crs)
    return path
