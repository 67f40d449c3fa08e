"""Reading point data from any kind of table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from krigax.base.checks import as_floats, check_choice
from krigax.base.messages import Message
from krigax.base.notices import warn
from krigax.base.typing import FilePath
from krigax.io.crs import CrsLike, check_crs
from krigax.io.source import counted, existing, naming, option
from krigax.io.tables.cells.angles import join_parts
from krigax.io.tables.cells.dates import holds_dates, read_dates
from krigax.io.tables.cells.nodata import blank_coded_positions, read_censored_values, read_values
from krigax.io.tables.cells.numbers import Nodata, Numbers, Rules, place, read_numbers
from krigax.io.tables.columns import ColumnChoice
from krigax.io.tables.degrees import check_order, locate
from krigax.io.tables.formats import read_table
from krigax.io.tables.groups import Pivot
from krigax.io.tables.repeats import check_repeats
from krigax.io.tables.selection import Where, select_rows
from krigax.io.tables.table import Column, Table


@dataclass(frozen=True, eq=False)
class PointTable:
    """Points read from a file.

    Attributes
    ----------
    coords : positions (n, d).
    values : (n,), or (n, r) if a list of columns was asked for. With several, NaN marks a gap.
        With `by`, (n, g): a row for each site and a column for each group.
    censored : shaped like `values`, with "<" or ">" where a value is only a limit and "" elsewhere, as
        `krige` takes it; None if no value is.
    names : the names of the value columns.
    geographic : whether `coords` are longitude and latitude.
    crs : the coordinate system as text, or None if it is not known.
    notes : sentences on what was read, dropped and chosen.
    rows : the line of the file that each point came from, counted from 1; with `by`, its first.
    groups : with `by`, the groups (g,) in order, as dates, numbers or text; else None.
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
    _pivot: Pivot | None = field(default=None, repr=False)
    censored: np.ndarray | None = field(default=None, repr=False)

    @property
    def groups(self) -> np.ndarray | None:
        return self._pivot.groups if self._pivot else None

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
            rows = self._kept_rows()
            found = self._table.find(column)
            dated = rows.cells[found].dtype.kind not in "fiu" and holds_dates(rows, found)
            numbers = _days(rows, found, self._rules) if dated else read_values(rows, found, self._rules)
            return self._pivot.per_site(found, numbers, np.isnan(numbers)) if self._pivot else numbers

    def labels(self, column: Column) -> np.ndarray:
        """Another column as text (n,), with "" for gaps."""
        with naming(self._path):
            labels = self._kept_rows().labels(found := self._table.find(column))
            return self._pivot.per_site(found, labels, labels == "") if self._pivot else labels

    def _only(self, rows: np.ndarray, column: int | None = None) -> "PointTable":
        """The table with only these rows, and with only this `column` of values if one is given."""
        cells = rows if column is None else (rows, column)
        censored = None if self.censored is None else self.censored[cells]
        return replace(
            self,
            coords=self.coords[rows],
            values=self.values[cells],
            names=self.names if column is None else (self.names[column],),
            censored=censored if censored is not None and (censored != "").any() else None,
            _kept=self._kept[rows],
        )

    def _kept_rows(self) -> Table:
        if self._pivot:
            return self._pivot.rows
        return replace(self._table, cells=self._table.cells.iloc[self._kept], notes=self.notes)


def read_points(
    path: FilePath,
    x: Column | None = None,
    y: Column | None = None,
    value: Column | Sequence[Column] | None = None,
    *,
    z: Column | None = None,
    nodata: Nodata | None = None,
    detection_limit: str | None = None,
    geographic: bool | None = None,
    crs: CrsLike | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    layer: str | int | None = None,
    where: Where | None = None,
    by: Column | None = None,
    date_format: str | None = None,
    drop_unlocated: bool = False,
) -> PointTable:
    """Read points from a text table, a Geo-EAS file, an Excel workbook or a GIS layer.

    Whatever the file leaves in doubt is an error that names the option which settles it.

    Parameters
    ----------
    x, y, z : columns, by name in any case or by number from 1; left out, they are found by their usual
        names. A `y` or `z` of 0 says that there is none.
    value : one column, or a list. Rows with none of the values are dropped; ``[]`` reads sites alone.
    nodata : a code or word for a missing value, or a list of them; "none" says that there is no code.
    detection_limit : "censored", the default, reads "<0.1" as 0.1 and marks it in the table's `censored`.
        Or what stands for it: "half", "limit", "zero", or "drop" the value.
    geographic : whether the coordinates are longitude and latitude.
    crs : the system to work in. Points in another known system are reprojected to it.
    decimal : "." or ",".
    separator : a character, or "tab" or "space".
    encoding : of the text, such as "cp1251".
    layer : a sheet or GeoPackage layer, by name or by number from 1.
    where : the rows to read, as {column: a value or a list of values}. A date may be a whole day, month or
        year, such as "2024-06".
    by : a column, such as the date, whose groups each become a column of `values`.
    date_format : as for `strptime`, such as "%d/%m/%Y", where the dates leave it in doubt.
    drop_unlocated : drop the rows that lack a coordinate, which are otherwise an error.
    """
    path = existing(path)
    crs = check_crs(crs)
    rules = Rules.stated(nodata, detection_limit, decimal, date_format)
    check_choice("geographic", geographic, (None, True, False))
    single = value is None or isinstance(value, str | int)
    with naming(path):
        table = read_table(path, encoding=encoding, separator=separator, decimal=decimal, layer=layer)
        table, aside = select_rows(table, where, date_format)
        aside += [] if by is None else [table.find(by, "by")]
        choice = ColumnChoice(table, x, y, z, value, geographic, aside)
        if by is not None and len(choice.values) != 1:
            raise ValueError(Message(option("by"), " needs exactly one ", option("value")))
        read = [read_censored_values(table, column, rules) for column in choice.values]
        values, bounds = (_side_by_side([pair[part] for pair in read], len(table.cells)) for part in (0, 1))
        kept = _rows_with_values(table, choice.values, values)
        rows = table.take(kept)
        coords, sides = read_positions(rows, choice.axes, rules, drop_unlocated)
        if drop_unlocated:
            located = _rows_with_positions(rows, coords)
            rows, kept, coords = rows.take(located), kept[located], coords[located]
        values, bounds = (part[:, 0][kept] if single else part[kept] for part in (values, bounds))
        if choice.by_order:
            check_order(rows, choice.axes, coords)
        positions = locate(rows, choice.axes, coords, sides, geographic, crs)
        coords = positions.coords
        pivot = None if by is None else Pivot.of(rows, aside[-1], coords, rules)
        if choice.values:
            check_repeats(
                rows, coords, pivot.group if pivot else None, {*choice.axes, *choice.values, *aside}
            )
    table.notes.insert(0, _summary(path, table, choice, len(kept)))
    if pivot:
        first = pivot.first_rows
        coords, kept = coords[first], kept[first]
        if bounds.any():
            values, bounds = pivot.spread_censored(values.ravel(), bounds.ravel())
        else:
            values = pivot.spread(values.ravel())
        table.notes.append(
            f"By {pivot.name!r}, these are {counted(len(coords), 'site')} and "
            f"{counted(len(pivot.groups), 'group')}, with {counted(np.isnan(values).sum(), 'gap')}."
        )
    names = tuple(table.names[c] or f"column {c + 1}" for c in choice.values)
    censored = np.array(["<", "", ">"])[bounds.astype(int) + 1] if bounds.any() else None
    if censored is not None and detection_limit is None:
        warn(
            f"{path.name} gives only a limit for {counted(np.count_nonzero(bounds), 'value')}: pass the "
            'table\'s `censored` on as censored=. With detection_limit="censored" there is no warning'
        )
    return PointTable(
        coords,
        values,
        names,
        positions.geographic,
        positions.crs,
        table.notes,
        path,
        table,
        kept,
        rules,
        pivot,
        censored,
    )


def read_positions(
    table: Table, axes: list[int], rules: Rules, allow_gaps: bool = False
) -> tuple[np.ndarray, list[set[str]]]:
    """Coordinates (n, d), and for each axis the hemisphere letters of its angles."""
    columns = [_read_axis(table, column, rules) for column in axes]
    for column, numbers in zip(axes, columns, strict=True):
        if not allow_gaps and (gaps := np.isnan(numbers.values)).any():
            raise ValueError(
                Message(
                    f"the coordinate {place(table, column, gaps)} is missing; mend the row, or drop such "
                    "rows with ",
                    option("drop_unlocated", True),
                )
            )
    return np.column_stack([numbers.values for numbers in columns]), [numbers.sides for numbers in columns]


def _read_axis(table: Table, column: int, rules: Rules) -> Numbers:
    if holds_dates(table, column, rules.date_format):
        return Numbers(_days(table, column, rules))
    numbers = read_numbers(table, column, rules, angles=True)
    blank_coded_positions(table, column, numbers.values, rules)
    return Numbers(join_parts(table, column, numbers.values, rules), numbers.sides)


def _days(table: Table, column: int, rules: Rules) -> np.ndarray:
    table.notes.append(f"The dates in {table.title(column)} are counted in days from 1970-01-01.")
    return np.asarray(as_floats("dates", read_dates(table, column, rules.date_format)))


def _rows_with_positions(table: Table, coords: np.ndarray) -> np.ndarray:
    """The indices of the rows that have all their coordinates. The others are noted as dropped."""
    lost = np.isnan(coords).any(axis=1)
    if lost.all():
        raise ValueError("there are no data: no row has all its coordinates")
    _note_dropped(table, lost, "coordinates")
    return np.flatnonzero(~lost)


def _note_dropped(table: Table, dropped: np.ndarray, lacking: str) -> None:
    if dropped.any():
        first = f"{table.row_word} {table.cells.index[dropped.argmax()]}"
        table.notes.append(
            f"Dropped {counted(dropped.sum(), 'row')} with no {lacking}, the first at {first}."
        )


def _side_by_side(columns: list[np.ndarray], rows: int) -> np.ndarray:
    return np.column_stack(columns) if columns else np.empty((rows, 0))


def _rows_with_values(table: Table, columns: list[int], values: np.ndarray) -> np.ndarray:
    """The indices of the rows that have at least one value. The others are noted as dropped."""
    empty = np.isnan(values).all(axis=1) & bool(columns)
    titles = " or ".join(map(table.title, columns))
    if empty.all():
        raise ValueError(f"there are no data: no row has a value in {titles}")
    _note_dropped(table, empty, titles)
    return np.flatnonzero(~empty)


def _summary(path: Path, table: Table, choice: ColumnChoice, count: int) -> str:
    parts = [f"{name} is {table.title(column)}" for name, column in zip("xyz", choice.axes, strict=False)]
    if choice.values:
        parts.append(f"the value is {' and '.join(map(table.title, choice.values))}")
    return f"Read {counted(count, 'point')} from {path.name}: {', '.join(parts)}."
