"""Reading files of points. Those of one run must share a coordinate system."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from krigax.base.classes import GAPS
from krigax.base.messages import Message
from krigax.base.notices import collected_notices, warn_of_each
from krigax.base.typing import FilePath
from krigax.cli.flags.files import Reading
from krigax.cli.messages import Notes
from krigax.io.source import counted, existing, naming, option
from krigax.io.tables.cell import is_result, tidy
from krigax.io.tables.cells.dates import SERIAL_OF_1970, are_serial_days, holds_dates
from krigax.io.tables.formats import read_table
from krigax.io.tables.options import ReadOptions
from krigax.io.tables.points import PointTable, points_from
from krigax.io.tables.subjects import holds_words
from krigax.io.tables.table import Column


@dataclass(frozen=True)
class Corners:
    """The corners of the area to map, which stand in for the data in a run that has none."""

    coords: Float[np.ndarray, "2 d"]
    crs: str | None
    geographic: bool


# What gives a run its coordinate system and its extent.
Sites: TypeAlias = PointTable | Corners


def read_options(flags: Reading) -> ReadOptions:
    """Return the flags as keywords of `read_points`."""
    where: dict[str | int, list[str]] = {}
    for condition in flags.where or ():
        column, equals, value = condition.partition("=")
        if not (column and equals):
            raise ValueError(f"--where takes COLUMN=VALUE, such as analyte=pH, not {condition!r}")
        where.setdefault(column.strip(), []).append(value)
    meanings = [text.rpartition("=") for text in flags.column or ()]
    if not all(column for column, _, _ in meanings):
        raise ValueError("--column takes COLUMN=MEANING, such as flag=qualifier")
    return ReadOptions(
        x=flags.x,
        y=flags.y,
        z=flags.z,
        nodata=flags.nodata,
        detection_limit=flags.detection_limit,
        geographic=flags.geographic,
        crs=flags.crs,
        decimal=flags.decimal,
        separator=flags.separator,
        encoding=flags.encoding,
        layer=flags.layer,
        where=where,
        date_format=flags.date_format,
        drop_unlocated=flags.drop_unlocated,
        sites=flags.sites,
        key=None if flags.key is None else flags.key.split("="),
        columns={column.strip(): meaning.strip().lower() for column, _, meaning in meanings},
    )


def read_further_points(
    path: FilePath,
    first: Sites,
    reading: ReadOptions,
    notes: Notes,
    value: Column | Sequence[Column] | None = (),
    is_data: bool = False,
    ndim: int | None = None,
) -> PointTable:
    """Read another file of points, in the coordinate system of the `first`, and its dimensions or `ndim`.

    The `reading` describes the first file. It is tried on this one too, and if that fails, only its rules for
    cells are kept. Its `where` and `sites` apply only if this file `is_data`.
    """
    ndim = ndim or first.coords.shape[1]
    same_system: ReadOptions = {"crs": first.crs, "where": reading.get("where") if is_data else None}
    same_system |= ReadOptions() if is_data else ReadOptions(sites=None, key=None)
    like = first._vertical if ndim == 3 and isinstance(first, PointTable) else None
    same_system |= {1: ReadOptions(y=0, z=0), 2: ReadOptions(z=0), 3: ReadOptions()}[ndim]
    cell_rules = ReadOptions(
        nodata=reading.get("nodata"),
        detection_limit=reading.get("detection_limit"),
        date_format=reading.get("date_format"),
        drop_unlocated=reading.get("drop_unlocated", False),
    )
    # A column's number seldom means the same in another file, unless the two are laid out alike.
    axes = reading.get("x"), reading.get("y"), reading.get("z")
    by_number = value == () and any(str(axis).isdecimal() for axis in axes[:ndim])
    x, y, z = (None if by_number and str(axis).isdecimal() else axis for axis in axes)
    attempts = [reading] if by_number and _has_columns_of(path, first, reading) else []
    attempts.append(by_name := reading | ReadOptions(x=x, y=y, z=z))
    attempts += [by_name | ReadOptions(columns=None)] if reading.get("columns") else []
    errors = []
    for options in (*attempts, cell_rules):
        try:
            with collected_notices() as notices:
                table = points_from(path, value, options | same_system, like=like)
            warn_of_each(notices)
            break
        except ValueError as error:
            errors.append(error)
    else:
        if by_number and isinstance(first, PointTable) and "tell the columns apart" in str(errors[0]):
            raise ValueError(
                Message(
                    f"{path}: the numbers given to ",
                    option("x"),
                    " and ",
                    option("y"),
                    f" count the columns of {first._path.name}, and this file has others; begin it with a "
                    f"row of names, among them {', '.join('xyz'[:ndim])}",
                )
            )
        raise errors[0]
    notes.add(*table.notes)
    if table.geographic != first.geographic:
        raise ValueError(
            Message(
                f"only one of {path} and the data is in longitude and latitude; state the system of the "
                "other with ",
                option("crs"),
            )
        )
    if table.coords.shape[1] != ndim:
        raise ValueError(f"{path} has {table.coords.shape[1]} coordinates, but the data have {ndim}")
    return _with_dates_like(first, table, notes) if isinstance(first, PointTable) else table


def _with_dates_like(first: PointTable, table: PointTable, notes: Notes) -> PointTable:
    """Return the table with its dates counted as those of the `first`, where only one has them as numbers."""
    coords = table.coords.copy()
    for axis, columns in enumerate(zip(first._axes, table._axes, strict=False)):
        dated = [
            holds_dates(one._table, c, one._rules.date_format)
            for one, c in zip((first, table), columns, strict=True)
        ]
        if dated[0] != dated[1]:
            counted_in, column = (table, columns[1]) if dated[0] else (first, columns[0])
            subject = f"{counted_in._table.title(column)} in {counted_in._path.name}"
            numbers, days = (one.coords[:, axis] for one in ((table, first) if dated[0] else (first, table)))
            as_is, as_serial = (
                abs(np.median(numbers) - shift - np.median(days)) for shift in (0, SERIAL_OF_1970)
            )
            if are_serial_days(numbers) and as_serial < as_is:
                coords[:, axis] += -SERIAL_OF_1970 if dated[0] else SERIAL_OF_1970
                notes.add(f"{subject} is taken as a spreadsheet's serial days, as the other file has dates.")
            elif as_is > 3650 + np.ptp(days):
                raise ValueError(f"{subject} holds numbers, and the other file dates; write both as dates")
    return replace(table, coords=coords)


def read_classes(
    path: FilePath, column: Column, reading: ReadOptions, used: Mapping[Column, str], stated: bool
) -> PointTable:
    """Read points whose values may be words. `used` is as for `points_from`.

    Unless it is `stated` that they are classes, a column with any number or non-detect in it holds none.
    """
    try:
        return points_from(path, column, reading, used=used)
    except ValueError as as_numbers:
        used = {**used, column: "the classes"}
        try:
            with collected_notices():
                sites = points_from(path, (), reading | ReadOptions(drop_unlocated=True), used=used)
            words = [label for label in np.unique(sites.labels(column)) if label]
        except ValueError:
            raise as_numbers from None
        amounts = any(is_result(word) or tidy(word)[:1].isdigit() for word in words)
        if not (words and holds_text(sites, column)) or (amounts and not stated):
            raise
    sites = points_from(path, (), reading, used=used)
    labels, name = sites.labels(column), sites.columns[sites._table.find(column)] or f"column {column}"
    present = ~np.isin(labels, GAPS)
    dropped = [] if present.all() else [f"Dropped {counted((~present).sum(), 'row')} with no {name!r}."]
    notes = [*sites.notes, f"The classes are the words in {name!r}.", *dropped]
    return replace(
        sites,
        coords=sites.coords[present],
        values=labels[present],
        names=(name,),
        notes=notes,
        _kept=sites._kept[present],
    )


def read_column(table: PointTable, name: str, notes: Notes) -> np.ndarray:
    """Return another column of numbers, and add what was found in reading it to the notes."""
    known = len(table.notes)
    numbers = table.column(name)
    notes.add(*table.notes[known:])
    return numbers


def holds_text(table: PointTable, name: Column) -> bool:
    """Return whether a column holds neither numbers nor dates."""
    with naming(table._path):
        return holds_words(table._table, table._table.find(name))


def refuse_values(table: PointTable, bad: Bool[np.ndarray, "n *fields"], rule: str, fault: str) -> None:
    """Raise if any value is `bad`, and name its row in the file, which the library does not know.

    The message reads "`rule`, and 3 of zinc `fault`".
    """
    if (rows := bad.reshape(len(table.coords), -1).any(axis=1)).any():
        raise ValueError(
            Message(
                rule,
                f", and {rows.sum():,} of {' and '.join(table.names)} {fault}, the first at row "
                f"{table.rows[rows][0]} of the file",
            )
        )


def one_table_each(table: PointTable) -> list[PointTable]:
    """Return a table for each column of values, with only the rows where it has a value."""
    if len(table.names) < 2:
        raise ValueError(
            Message("several variables need ", option("value"), " once for each, or one file for each")
        )
    return [table._only(present, column) for column, present in enumerate(~np.isnan(table.values.T))]


def _has_columns_of(path: FilePath, first: Sites, reading: ReadOptions) -> bool:
    """Return whether the file has the same column names as the `first`."""
    try:
        table = read_table(
            existing(Path(path)),
            encoding=reading.get("encoding"),
            separator=reading.get("separator"),
            decimal=reading.get("decimal"),
            layer=reading.get("layer"),
        )
    except ValueError:
        return False
    return isinstance(first, PointTable) and tuple(table.names) == first.columns
