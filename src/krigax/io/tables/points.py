"""The one reader of point data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from krigax.base.checks import check_choice
from krigax.io.crs import check_crs
from krigax.io.source import PathLike, counted, existing, naming
from krigax.io.tables.angles import join_parts
from krigax.io.tables.columns import ColumnChoice
from krigax.io.tables.degrees import locate
from krigax.io.tables.formats import read_table
from krigax.io.tables.nodata import blank_coded_positions, read_values
from krigax.io.tables.numbers import Rules, place, read_numbers
from krigax.io.tables.table import Column, Table


@dataclass(frozen=True, eq=False)
class PointTable:
    """Points read from a file.

    Attributes
    ----------
    coords : positions (n, d).
    values : (n,), or (n, r) if a list of columns was asked for. With several, NaN marks a gap.
    names : the names of the value columns.
    geographic : whether `coords` are longitude and latitude.
    crs : the coordinate system as text, or None if it is not known.
    notes : sentences on what was read, dropped and chosen.
    rows : the line of the file that each point came from, counted from 1.
    """

    coords: np.ndarray = field(repr=False)
    values: np.ndarray = field(repr=False)
    names: tuple[str, ...]
    geographic: bool
    crs: str | None
    notes: list[str]
    _path: Path = field(repr=False)
    _table: Table = field(repr=False)
    _kept: np.ndarray = field(repr=False)
    _rules: Rules = field(repr=False)

    @property
    def rows(self) -> np.ndarray:
        return self._table.cells.index.to_numpy()[self._kept]

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of all the file's columns."""
        return tuple(self._table.names)

    def column(self, column: Column | Sequence[Column]) -> np.ndarray:
        """Another column of numbers (n,), or a list of them (n, r), with NaN for gaps."""
        if not isinstance(column, str | int):
            return _side_by_side([self.column(one) for one in column], len(self.coords))
        with naming(self._path):
            return read_values(self._kept_rows(), self._table.find(column), self._rules)

    def labels(self, column: Column) -> np.ndarray:
        """Another column as text (n,), with "" for gaps."""
        with naming(self._path):
            return self._kept_rows().labels(self._table.find(column))

    def _kept_rows(self) -> Table:
        return replace(self._table, cells=self._table.cells.iloc[self._kept], notes=self.notes)


def read_points(
    path: PathLike,
    x: Column | None = None,
    y: Column | None = None,
    value: Column | Sequence[Column] | None = None,
    *,
    z: Column | None = None,
    nodata: Any = None,
    detection_limit: str | None = None,
    geographic: bool | None = None,
    crs: Any = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    layer: str | int | None = None,
) -> PointTable:
    """Read points from a text table, a Geo-EAS file, an Excel workbook or a GIS layer.

    Whatever the file leaves in doubt is an error that names the option which settles it.

    Parameters
    ----------
    x, y, z : columns, by name in any case or by number from 1; left out, they are found by their usual
        names. A `y` or `z` of 0 says that there is none.
    value : one column, or a list. Rows with none of the values are dropped; ``[]`` reads sites alone.
    nodata : a code or word for a missing value, or a list of them; "none" says that there is no code.
    detection_limit : what stands for "<0.1": "half", "limit", "zero", or "drop" the value.
    geographic : whether the coordinates are longitude and latitude.
    crs : the system to work in. Points in another known system are reprojected to it.
    decimal : "." or ",".
    separator : a character, or "tab" or "space".
    encoding : of the text, such as "cp1251".
    layer : a sheet or GeoPackage layer, by name or by number from 1.
    """
    path, rules, crs = existing(path), Rules.stated(nodata, detection_limit, decimal), check_crs(crs)
    check_choice("geographic", geographic, (None, True, False))
    with naming(path):
        table = read_table(path, encoding=encoding, separator=separator, decimal=decimal, layer=layer)
        choice = ColumnChoice(table, x, y, z, value, geographic)
        values = _side_by_side([read_values(table, c, rules) for c in choice.values], len(table.cells))
        kept = _rows_with_values(table, choice.values, values)
        rows = table if len(kept) == len(values) else replace(table, cells=table.cells.take(kept))
        coords, sides = read_positions(rows, choice.axes, rules)
        positions = locate(rows, choice.axes, coords, sides, geographic, crs)
    table.notes.insert(0, _summary(path, table, choice, len(kept)))
    single = value is None or isinstance(value, str | int)
    names = tuple(table.names[c] or f"column {c + 1}" for c in choice.values)
    return PointTable(
        positions.coords,
        values[kept, 0] if single else values[kept],
        names,
        positions.geographic,
        positions.crs,
        table.notes,
        path,
        table,
        kept,
        rules,
    )


def read_positions(table: Table, axes: list[int], rules: Rules) -> tuple[np.ndarray, list[set[str]]]:
    """Coordinates (n, d) with no gaps, and for each axis the hemisphere letters of its angles."""
    columns = [read_numbers(table, column, rules, angles=True) for column in axes]
    for column, numbers in zip(axes, columns, strict=True):
        blank_coded_positions(table, column, numbers.values, rules)
        numbers.values = join_parts(table, column, numbers.values, rules)
        if (gaps := np.isnan(numbers.values)).any():
            raise ValueError(
                f"the coordinate {place(table, column, gaps)} is missing; mend or remove the row"
            )
    return np.column_stack([numbers.values for numbers in columns]), [numbers.sides for numbers in columns]


def _side_by_side(columns: list[np.ndarray], rows: int) -> np.ndarray:
    return np.column_stack(columns) if columns else np.empty((rows, 0))


def _rows_with_values(table: Table, columns: list[int], values: np.ndarray) -> np.ndarray:
    empty = np.isnan(values).all(axis=1) & bool(columns)
    titles = " or ".join(map(table.title, columns))
    if empty.all():
        raise ValueError(f"there are no data: no row has a value in {titles}")
    if empty.any():
        first = f"{table.row_word} {table.cells.index[empty][0]}"
        table.notes.append(f"Dropped {counted(empty.sum(), 'row')} with no {titles}, the first at {first}.")
    return np.flatnonzero(~empty)


def _summary(path: Path, table: Table, choice: ColumnChoice, count: int) -> str:
    parts = [f"{name} is {table.title(column)}" for name, column in zip("xyz", choice.axes, strict=False)]
    if choice.values:
        parts.append(f"the value is {' and '.join(map(table.title, choice.values))}")
    return f"Read {counted(count, 'point')} from {path.name}: {', '.join(parts)}."
