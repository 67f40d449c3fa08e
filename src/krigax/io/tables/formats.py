"""The reader for each kind of table."""

from pathlib import Path

import numpy as np
import pandas as pd

from krigax.base.messages import Message
from krigax.io.features import FEATURE_ENDINGS, implied_crs, read_features
from krigax.io.source import ending, first_bytes, option
from krigax.io.tables.sheets import read_sheet
from krigax.io.tables.table import Table
from krigax.io.tables.text.reader import read_text_table


def read_table(
    path: Path,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    layer: str | int | None = None,
) -> Table:
    """The cells of a GIS layer of points, a workbook or a text file, whichever the file is."""
    signature = first_bytes(path, 4)
    if ending(path) in FEATURE_ENDINGS:
        return _read_point_layer(path, layer, encoding)
    if signature == b"PK\x03\x04":
        return read_sheet(path, layer)
    if signature == b"\xd0\xcf\x11\xe0":
        raise ValueError("this is an old or password-protected Excel file; save it as plain .xlsx or CSV")
    if layer is not None:
        raise ValueError(Message("a text table has no sheets or layers; leave out ", option("layer")))
    return read_text_table(path, encoding, separator, decimal)


def _read_point_layer(path: Path, layer: str | int | None, encoding: str | None) -> Table:
    features, crs = read_features(path, layer, encoding, ["Point"])
    for feature in features:
        if feature.shape != "Point":
            raise ValueError(
                f"feature {feature.number} is a {feature.shape}; the layer must hold points only"
            )
    numbers = [feature.number for feature in features]
    cells = pd.DataFrame([feature.properties for feature in features], index=numbers, dtype=object)
    positions = pd.DataFrame([feature.parts[0][0] for feature in features]).to_numpy()
    names = [str(name) for name in cells.columns]
    cells = cells.map(_scalar).infer_objects().set_axis(range(len(names)), axis=1)
    notes: list[str] = []
    if crs is None and (crs := implied_crs(path, positions)):
        notes.append(
            Message("GeoJSON is in degrees; if these are map units, pass ", option("geographic", False), ".")
        )
    return Table(names, cells, notes, row_word="feature").with_geometry(positions, crs)


def _scalar(cell: object) -> object:
    """The property as a cell of a table. Lists and integers too large for int64 become text."""
    too_long = isinstance(cell, int) and abs(cell) > 2**63
    return str(cell) if too_long or isinstance(cell, list | dict | np.ndarray) else cell
