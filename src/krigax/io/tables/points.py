"""Reading point data from any kind of table."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from krigax.base.checks import check_choice
from krigax.base.messages import Message
from krigax.base.notices import warn
from krigax.base.typing import FilePath
from krigax.io.crs import CrsLike, check_crs
from krigax.io.source import counted, existing_layer, naming, option
from krigax.io.tables.cells.angles import angle_parts
from krigax.io.tables.cells.dates import holds_dates
from krigax.io.tables.cells.nodata import read_values
from krigax.io.tables.cells.numbers import Nodata, Rules
from krigax.io.tables.columns import ColumnChoice, Values
from krigax.io.tables.depths import Vertical
from krigax.io.tables.formats import read_table
from krigax.io.tables.groups import Pivot, TimeColumn, grouping_column
from krigax.io.tables.meanings import Meanings
from krigax.io.tables.options import ReadOptions
from krigax.io.tables.positions import note_dropped, place_rows, read_days
from krigax.io.tables.repeats import check_repeats
from krigax.io.tables.results import ResultReader, Results
from krigax.io.tables.selection import Where, select_rows
from krigax.io.tables.sites import HoleSurvey, Join, join_sites
from krigax.io.tables.subjects import analyte_of, names_column
from krigax.io.tables.table import Column, Table
from krigax.io.tables.units import in_one_unit
from krigax.io.tables.unused import check_unused
from krigax.io.tables.wkt import with_points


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
    meanings : what each of the file's columns was taken to mean, by its name.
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
    meanings: dict[str, str] = field(default_factory=dict, repr=False)
    _axes: tuple[int, ...] = field(default=(), repr=False)  # the columns that are x, y and z as they stand
    _vertical: Vertical | None = field(default=None, repr=False)
    _unit: str | None = field(default=None, repr=False)  # of the values, if the file gives one on each row
    _times: np.ndarray | None = field(default=None, repr=False)  # of each row, if they were read for it
    _names: int | None = field(default=None, repr=False)  # the column that names the places
    _analyte: str | None = field(default=None, repr=False)  # what was measured, if a column says so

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
            is_packed = rows.cells[found].dtype.kind in "fiu" and rows.cells[found].max() > 1e7
            dated = not is_packed and holds_dates(rows, found)
            numbers = read_days(rows, found, self._rules) if dated else read_values(rows, found, self._rules)
            return self._pivot.per_site(found, numbers, np.isnan(numbers)) if self._pivot else numbers

    def labels(self, column: Column) -> np.ndarray:
        """Another column as text (n,), with "" for gaps."""
        with naming(self._path):
            labels = self._kept_rows().labels(found := self._table.find(column))
            return self._pivot.per_site(found, labels, labels == "") if self._pivot else labels

    def _attributes(self) -> dict[str, pd.Series]:
        """The named columns as they are in the file, but for coordinates that `coords` has unchanged."""
        cells, names = self._table.cells.iloc[self._kept], self._table.names
        unchanged = [
            column
            for column, axis in zip(self._axes, self.coords.T, strict=False)
            if column in (self._table.geometry or ())
            or cells[column].dtype.kind not in "fiu"
            or np.array_equal(cells[column], axis)
        ]
        return {name: cells[c] for c, name in enumerate(names) if name and c not in unchanged}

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
            _times=None if self._times is None else self._times[rows],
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
    sites: FilePath | Sequence[FilePath] | None = None,
    key: Column | Sequence[Column] | None = None,
    columns: Mapping[Column, str] | None = None,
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
    by : a column, such as the date, whose groups each become a column of `values`. Dates may be grouped by
        "month", "quarter" or "year", or with their column's name by "date:month".
    date_format : as for `strptime`, such as "%d/%m/%Y", where the dates leave it in doubt.
    drop_unlocated : drop the rows that lack a coordinate, which are otherwise an error.
    sites : a file with the position of each site or collar, where `path` has only results. A second file
        may hold the survey of drill holes, with a depth, an azimuth and a dip on each row.
    key : the column that names the site in both files, or a pair: that of the results and that of the sites.
    columns : meanings that are not found unaided, as {column: meaning}. A meaning is "qualifier", "limit",
        "unit", "zone", "from", "to", "azimuth", "dip" or "unused".
    """
    options = ReadOptions(
        x=x,
        y=y,
        z=z,
        nodata=nodata,
        detection_limit=detection_limit,
        geographic=geographic,
        crs=crs,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        layer=layer,
        where=where,
        date_format=date_format,
        drop_unlocated=drop_unlocated,
        sites=sites,
        key=key,
        columns=columns,
    )
    table = points_from(path, value, options, by)
    if table.censored is not None and detection_limit is None:
        warn(
            f"{table._path.name} gives only a limit for {counted((table.censored != '').sum(), 'value')}: "
            "pass the "
            'table\'s `censored` on as censored=. With detection_limit="censored" there is no warning'
        )
    return table


def points_from(
    path: FilePath,
    value: Values,
    options: ReadOptions,
    by: Column | None = None,
    *,
    used: Mapping[Column, str] | None = None,
    like: Vertical | None = None,
) -> PointTable:
    """Return what `read_points` does, for a caller that knows more of the run.

    `used` are the columns that the run reads later, such as covariates, each with a phrase for its meaning.
    `like` says how the run's data got their third coordinate, if these points need one too.
    """
    path, layer = existing_layer(path, options.get("layer"))
    crs, geographic = check_crs(options.get("crs")), options.get("geographic")
    rules = Rules.stated(
        options.get("nodata"),
        options.get("detection_limit"),
        options.get("decimal"),
        options.get("date_format"),
    )
    check_choice("geographic", geographic, (None, True, False))
    table, joins, survey = _read_tables(path, layer, options)
    with naming(path):
        meanings = Meanings.of(table, options.get("columns"))
        table, chosen = select_rows(table, options.get("where"), rules.date_format)
        for join in joins:
            table = join.matched(table, meanings)
        grouping, period = (None, None) if by is None else grouping_column(table, by, rules)
        grouped, is_timed = [] if grouping is None else [grouping], isinstance(by, TimeColumn)
        aside = [*chosen, *grouped, *meanings.stated, *(join.key for join in joins)]
        choice = ColumnChoice(
            table, options.get("x"), options.get("y"), options.get("z"), value, geographic, aside
        )
        if grouped and len(choice.values) != 1:
            raise ValueError(
                Message(option("time" if is_timed else "by"), " needs exactly one ", option("value"))
            )
        _record_choice(meanings, table, choice, options, grouped, used or {})
        meanings.taken |= dict.fromkeys(grouped * is_timed, "the times")
        reader = ResultReader(table, meanings, choice.values, rules)
        results = [reader.read(column) for column in choice.values]
        kept = _rows_with_values(
            table, choice.values, _side_by_side([r.values for r in results], len(table.cells))
        )
        meanings.taken |= {c: "chooses the rows" for c in chosen if c not in meanings.taken}
        kept, positions, vertical = place_rows(
            reader, kept, choice, grouped, options | {"crs": crs}, like, survey
        )
        rows, coords = table.take(kept), positions.coords
        pivot_of = Pivot.of_times if is_timed else partial(Pivot.of, period=period)
        pivot = pivot_of(rows, grouped[0], coords, rules) if grouped else None
        values, bounds, unit = _comparable_values(rows, kept, coords, results, choice, pivot, meanings)
    if (names := names_column(rows, coords, meanings, [join.key for join in joins])) is not None:
        meanings.taken.setdefault(names, "the names of the sites")
    times, pivot = (pivot.groups[pivot.group], None) if pivot and is_timed else (None, pivot)
    described = meanings.lines() if choice.values or used else []
    table.notes[:0] = [_summary(path, table, choice, len(kept)), *described]
    if value is None or isinstance(value, str | int):
        values, bounds = values[:, 0], bounds[:, 0]
    if pivot:
        coords, kept = coords[pivot.first_rows], kept[pivot.first_rows]
        if bounds.any():
            values, bounds = pivot.spread_censored(values.ravel(), bounds.ravel())
        else:
            values = pivot.spread(values.ravel())
        table.notes.append(
            f"By {pivot.name!r}, these are {counted(len(coords), 'site')} and "
            f"{counted(len(pivot.groups), 'group')}, with {counted(np.isnan(values).sum(), 'gap')}."
        )
    return PointTable(
        coords,
        values,
        tuple(table.names[c] or f"column {c + 1}" for c in choice.values),
        positions.geographic,
        positions.crs,
        table.notes,
        path,
        table,
        kept,
        rules,
        pivot,
        np.array(["<", "", ">"])[bounds.astype(int) + 1] if bounds.any() else None,
        meanings.as_dict(),
        tuple(choice.axes),
        vertical,
        unit,
        times,
        names,
        analyte_of(rows, choice.values),
    )


def _read_tables(
    path: Path, layer: str | int | None, options: ReadOptions
) -> tuple[Table, list[Join], HoleSurvey | None]:
    """Return the file's cells, with the columns of any files of sites beside them."""
    encoding, decimal, given = options.get("encoding"), options.get("decimal"), options.get("sites") or []
    with naming(path):
        table = read_table(
            path, encoding=encoding, separator=options.get("separator"), decimal=decimal, layer=layer
        )
        table = table if table.geometry else with_points(table)
    if not given:
        if options.get("key") is not None:
            raise ValueError(Message(option("key"), " needs ", option("sites")))
        return table, [], None
    files = []
    for file, sheet in map(existing_layer, [given] if isinstance(given, str | os.PathLike) else given):
        with naming(file):
            sites = read_table(file, encoding=encoding, decimal=decimal, layer=sheet)
            if file.samefile(path) and sites.names == table.names:
                raise ValueError(
                    Message(
                        "the results and the sites are the same table; name the sheet of the results with ",
                        option("layer"),
                        ", and that of the sites as in ",
                        option("sites", f"{file}:SHEET"),
                    )
                )
            files.append((file, sites if sites.geometry else with_points(sites)))
    return join_sites(table, files, options.get("key"))


def _record_choice(
    meanings: Meanings,
    table: Table,
    choice: ColumnChoice,
    options: ReadOptions,
    grouped: list[int],
    used: Mapping[Column, str],
) -> None:
    """Record the meanings of the columns that the options name, or that were found in their place."""
    for name, phrase in used.items():
        with suppress(ValueError):  # A wrong name is refused where the column is read.
            meanings.taken[table.find(name)] = phrase
    meanings.taken |= dict.fromkeys(grouped, "the groups, each with a map of its own")
    meanings.taken |= dict.fromkeys(choice.values, "the values") | dict(zip(choice.axes, "xyz", strict=False))
    if len(choice.axes) == 3 and options.get("z") is None:
        meanings.taken[choice.axes[2]] = Message("z, a third coordinate; ", option("z", 0), " leaves it out")
    if choice.flat is not None:
        meanings.remarks[choice.flat] = "it is the same everywhere, so the data are two-dimensional"
    for column in choice.axes[:2]:
        meanings.taken |= dict.fromkeys(angle_parts(table, column), f"part of {table.title(column)}")


def _comparable_values(
    rows: Table,
    kept: np.ndarray,
    coords: np.ndarray,
    results: list[Results],
    choice: ColumnChoice,
    pivot: Pivot | None,
    meanings: Meanings,
) -> tuple[np.ndarray, np.ndarray, str | None]:
    """Return the `kept` values (n, r) in one unit, the sides of their bounds, and that unit if it is known.

    Raises or warns if other columns say that the rows do not belong in one map.
    """
    groups, columns = pivot.group if pivot else None, choice.values
    if columns and (repeated := check_repeats(rows, coords, groups, meanings.unused())) is not None:
        meanings.remarks[repeated] = "rows at one site differ in it"
    values, labels = [result.values[kept] for result in results], set()
    # Dates share a unit, but other groups, such as analytes, may each have their own.
    apart = groups if pivot and pivot.groups.dtype.kind == "U" else None
    for number, (column, result) in enumerate(zip(columns, results, strict=True)):
        if result.units is not None:
            values[number], label = in_one_unit(
                rows, column, values[number], result.units.take(kept), meanings, apart
            )
            labels.add(label)
    table, bounds = (_side_by_side(part, len(kept)) for part in (values, [r.side[kept] for r in results]))
    if columns and apart is None:
        measured = np.where(bounds == 0, table, np.nan) if bounds.any() else table
        check_unused(
            rows, coords, measured, meanings, may_be_solid=coords.shape[1] == 2 and not choice.absent
        )
    return table, bounds, labels.pop() if len(labels) == len(columns) == 1 else None


def _side_by_side(columns: list[np.ndarray], rows: int) -> np.ndarray:
    return np.column_stack(columns) if columns else np.empty((rows, 0))


def _rows_with_values(table: Table, columns: list[int], values: np.ndarray) -> np.ndarray:
    """The indices of the rows that have at least one value. The others are noted as dropped."""
    empty = np.isnan(values).all(axis=1) & bool(columns)
    titles = " or ".join(map(table.title, columns))
    if empty.all():
        raise ValueError(f"there are no data: no row has a value in {titles}")
    note_dropped(table, empty, titles)
    return np.flatnonzero(~empty)


def _summary(path: Path, table: Table, choice: ColumnChoice, count: int) -> str:
    parts = [f"{name} is {table.title(column)}" for name, column in zip("xyz", choice.axes, strict=False)]
    if choice.values:
        parts.append(f"the value is {' and '.join(map(table.title, choice.values))}")
    return f"Read {counted(count, 'point')} from {path.name}: {', '.join(parts)}."
