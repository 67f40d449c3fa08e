"""Lines from tables, GIS layers and Surfer files."""

from pathlib import Path

import numpy as np

from krigax.base.names import plain, role
from krigax.base.typing import FilePath
from krigax.io.bln import read_bln
from krigax.io.crs import CrsLike, check_crs, reproject
from krigax.io.features import FEATURE_ENDINGS, Feature, Property, implied_crs, read_features
from krigax.io.lines.record import QUANTITIES, Line, line_fields, line_kind, new_line, other_fields, runs
from krigax.io.source import ending, existing_layer, naming
from krigax.io.tables.cell import is_gap, readings, tidy
from krigax.io.tables.points import PointTable, read_points


def read_records(
    path: FilePath,
    *,
    crs: CrsLike | None = None,
    layer: str | int | None = None,
    encoding: str | None = None,
    geographic: bool | None = None,
) -> list[Line]:
    """Read lines from a table, a GIS layer or a .bln file. Those in another known system go into `crs`."""
    path, layer = existing_layer(path, layer)
    if ending(path) not in (".bln", *FEATURE_ENDINGS):
        table = read_points(
            path, value=[], z=0, crs=crs, layer=layer, encoding=encoding, geographic=geographic
        )
        with naming(path):
            return _from_table(table)
    with naming(path):
        if ending(path) == ".bln":
            return [new_line(o.name, o.vertices, {}) for o in read_bln(path, encoding)]
        return _from_features(path, check_crs(crs), layer, encoding)


def _from_table(table: PointTable) -> list[Line]:
    """The lines in a table with one row for each vertex."""
    fields = line_fields(table.columns)
    if "kod" in fields:
        raise ValueError("a table with a kod column holds wells too; give it as the data")
    count = len(table.coords)
    names, kinds = (
        _labels_or_blank(table, fields[f]) if f in fields else np.full(count, "") for f in ("name", "kind")
    )
    numbers = {field: table.column(fields[field]) for field in QUANTITIES if field in fields}
    if not any(table.columns) and len(table.columns) > 2:
        raise ValueError("name the columns in a header: x, y and any of line, kind, head and discharge")
    axes = [name for name in table.columns if role(name) in ("x", "y", "lon", "lat")] or table.columns[:2]
    others = {
        name: table.labels(table.columns.index(name) + 1)
        for name in other_fields(table.columns)
        if name and name not in axes
    }
    # A name or kind on a line's first row holds for the rows below it, up to an empty row.
    starts = (np.diff(table.rows) > 1) & (names[1:] == "")
    for labels in (np.array([plain(label).rstrip(".") for label in column]) for column in (names, kinds)):
        above = labels[np.maximum.accumulate(np.where(labels != "", np.arange(count), 0))]
        starts |= above[1:] != above[:-1]
    return [
        new_line(
            str(names[run[0]]) or f"line {number}",
            table.coords[run],
            {field: values[run] for field, values in numbers.items()},
            line_kind(kinds[run[0]], fields.get("kind")),
            [name for name, cells in others.items() if _has_numbers(cells[run])],
        )
        for number, run in enumerate(runs(starts), 1)
    ]


def _labels_or_blank(table: PointTable, column: str) -> np.ndarray:
    return np.array(["" if is_gap(label) else label for label in table.labels(column)])


def _from_features(path: Path, crs: str | None, layer: str | int | None, encoding: str | None) -> list[Line]:
    features, source_crs = read_features(path, layer, encoding, ["LineString", "Polygon"])
    source_crs = source_crs or implied_crs(
        path, np.concatenate([part[:, :2] for f in features for part in f.parts])
    )
    return lines_of(features, source_crs, crs)


def lines_of(features: list[Feature], source_crs: str | None, crs: str | None) -> list[Line]:
    """One line for each part of each feature, reprojected from `source_crs` to `crs`."""
    lines = []
    for feature in features:
        fields = line_fields(feature.properties)
        stated = {
            f: v for f, key in fields.items() if (v := feature.properties[key]) is not None and not is_gap(v)
        }
        name = str(stated.get("name", f"feature {feature.number}"))
        numbers = {field: _numbers(feature, field, stated[field]) for field in QUANTITIES if field in stated}
        kind = line_kind(stated.get("kind", ""), fields.get("kind"))
        unused = [key for key in other_fields(feature.properties) if _has_numbers(feature.properties[key])]
        lines += [
            new_line(name, reproject(part, source_crs, crs), numbers, kind, unused) for part in feature.parts
        ]
    return lines


def _has_numbers(given: Property) -> bool:
    """Whether a property holds a nonzero number. Zeros do not count: exports fill empty fields with them."""
    return any(any(readings(tidy(cell)).values()) for cell in _cells(given))


def _cells(given: Property) -> list[Property]:
    return [
        np.nan if cell is None else cell
        for cell in (given if isinstance(given, list | np.ndarray) else [given])
    ]


def _numbers(feature: Feature, field: str, given: Property) -> np.ndarray:
    """A property's number or list of numbers as an array. Raises for anything else."""
    cells = _cells(given)
    found = [
        set(readings(tidy(cell)).values()) if isinstance(cell, str) else {cell}
        for cell in cells
        if np.isscalar(cell)
    ]
    if len(found) != len(cells) or any(len(options) != 1 for options in found):
        raise ValueError(f"the {field} of feature {feature.number} is {given!r}; make it a plain number")
    return np.array([options.pop() for options in found], dtype=float)
