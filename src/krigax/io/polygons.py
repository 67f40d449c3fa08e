"""Polygons with their attributes, from a GIS layer, a table or a Surfer file."""

from pathlib import Path

import numpy as np
import pandas as pd

from krigax.base.names import is_identifier, plain
from krigax.base.notices import require
from krigax.io.bln import read_bln
from krigax.io.crs import LON_LAT
from krigax.io.features import FEATURE_ENDINGS, Feature, features_of, fits_degrees, implied_crs, read_features
from krigax.io.lines.record import runs
from krigax.io.source import ending, naming
from krigax.io.tables.cells.numbers import place
from krigax.io.tables.formats import read_table
from krigax.io.tables.points import PointTable, read_points
from krigax.io.tables.table import Table
from krigax.io.tables.wkt import geometry_column


def read_polygon_features(
    path: Path, layer: str | int | None, crs: str | None
) -> tuple[list[Feature], str | None]:
    """Return the polygons in a file, one for each part, and their system. `crs` is that of the data."""
    with naming(path):
        if ending(path) == ".bln":
            rings = enumerate(read_bln(path), 1)
            return [Feature(n, "Polygon", [ring.vertices], {"name": ring.name}) for n, ring in rings], crs
        if ending(path) in FEATURE_ENDINGS:
            features, stated = read_features(path, layer, shapes=["Polygon", "LineString"])
            return _closed(features), stated or implied_crs(path, _vertices(features))
        table = read_table(path, layer=layer)
        if (column := geometry_column(table)) is not None and "point" not in table.labels(column)[0].lower():
            features, stated = _from_text(table, column)
            # Text names no system, so degrees are told by their size, as in GeoJSON.
            in_degrees = crs is not None and fits_degrees(_vertices(features)).all()
            return _closed(features), stated or (LON_LAT if in_degrees else crs)
    vertices = read_points(path, value=[], z=0, crs=crs, layer=layer)
    with naming(path):
        return _from_vertices(vertices), vertices.crs


def _vertices(features: list[Feature]) -> np.ndarray:
    return np.concatenate([part[:, :2] for feature in features for part in feature.parts])


def _closed(features: list[Feature]) -> list[Feature]:
    """Return the features, after checking that each is a polygon or a line that closes."""
    for feature in features:
        ring = feature.parts[0]
        if feature.shape != "Polygon" and (len(ring) < 4 or np.ptp(ring[[0, -1]], axis=0).any()):
            raise ValueError(f"feature {feature.number} is a {feature.shape}, and this needs polygons")
    return features


def _from_text(table: Table, column: int) -> tuple[list[Feature], str | None]:
    """Return the features of a table with a column of well-known text, and the system that it names."""
    prefixes, _, texts = np.char.rpartition(table.labels(column), ";").T
    shapes = require("shapely", "gis").from_wkt(texts.astype(object), on_invalid="ignore")
    if (faulty := pd.isna(shapes)).any():
        raise ValueError(f"{place(table, column, faulty)} is not a polygon in well-known text; mend it")
    if len(set(prefixes)) > 1:
        raise ValueError(f"the polygons in {table.title(column)} have different SRIDs; give them all in one")
    named = {name: table.cells[c].tolist() for c, name in enumerate(table.names) if name and c != column}
    records = [
        {
            "geometry": shape.__geo_interface__,
            "properties": {name: cells[row] for name, cells in named.items()},
        }
        for row, shape in enumerate(shapes)
    ]
    return features_of(records), f"EPSG:{prefixes[0][5:]}" if prefixes[0] else None


def _from_vertices(table: PointTable) -> list[Feature]:
    """Return the polygons of a table with a row for each vertex.

    A new one begins after an empty row, and where a column that names them changes.
    """
    if table.coords.shape[1] < 2:
        raise ValueError("the vertices of a polygon need an x and a y")
    axes = [table.columns[column] for column in table._axes]
    columns = {name: cells.ffill() for name, cells in table._attributes().items() if name not in axes}
    starts, naming_columns = np.diff(table.rows) > 1, list[str]()
    doubtful = None
    for name in sorted(columns, key=lambda name: not is_identifier(name)):
        slots, labels = pd.factorize(columns[name].map(lambda cell: plain(cell).rstrip(".")))
        changes = np.diff(slots) != 0
        is_name = is_identifier(name) or columns[name].dtype.kind not in "fiu"
        if is_name and not naming_columns and 1 < len(labels) <= len(slots) / 2:
            doubtful = doubtful or next(((name, run[0]) for run in runs(changes) if len(run) < 3), None)
        if changes.any() and min(map(len, runs(changes))) >= 3:
            starts, naming_columns = changes | (starts if naming_columns else False), [*naming_columns, name]
    if doubtful and not (naming_columns or starts.any()):
        raise ValueError(
            f"{doubtful[0]!r} names a polygon of under three vertices at row {table.rows[doubtful[1]]}; mend "
            "the "
            "name, or keep each polygon's rows together"
        )
    rings = runs(starts)
    constant = [
        name
        for name, cells in columns.items()
        if name in naming_columns or all(cells.iloc[ring].nunique() <= 1 for ring in rings)
    ]
    if not any(table.columns) and len(table.columns) > 2:
        raise ValueError("name the columns in a header: x, y and a name for each polygon")
    features = []
    for number, ring in enumerate(rings, 1):
        properties = {name: columns[name].iloc[ring[:1]].tolist()[0] for name in constant}
        properties = {
            name: cell.strip() if isinstance(cell, str) else cell for name, cell in properties.items()
        }
        if naming_columns and not any(map(is_identifier, constant)):
            properties["name"] = properties[naming_columns[0]]
        features.append(Feature(number, "Polygon", [table.coords[ring]], properties))
    return features
