"""Files of points that are read together, and so must share a coordinate system."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias, TypedDict

import numpy as np
from jaxtyping import Bool, Float

from krigax.base.messages import Message
from krigax.base.typing import FilePath
from krigax.io.crs import CrsLike, unit_name
from krigax.io.source import counted, existing, naming, option
from krigax.io.tables.cells.dates import holds_dates
from krigax.io.tables.cells.numbers import Nodata
from krigax.io.tables.formats import read_table
from krigax.io.tables.points import PointTable, read_points
from krigax.io.tables.selection import Where
from krigax.io.tables.table import Column
from krigax.surveys.notes import Notes


class ReadOptions(TypedDict, total=False):
    """The keywords of `read_points` that say how a file is written, and which rows are wanted."""

    x: Column | None
    y: Column | None
    z: Column | None
    nodata: Nodata | None
    detection_limit: str | None
    geographic: bool | None
    crs: CrsLike | None
    decimal: str | None
    separator: str | None
    encoding: str | None
    layer: str | int | None
    where: Where | None
    date_format: str | None
    drop_unlocated: bool


@dataclass(frozen=True)
class Corners:
    """What stands in for the data where there are none."""

    coords: Float[np.ndarray, "2 d"]
    crs: str | None
    geographic: bool


Located: TypeAlias = PointTable | Corners


def read_beside(
    path: FilePath,
    first: Located,
    reading: ReadOptions,
    notes: Notes,
    value: Column | Sequence[Column] | None = (),
    is_data: bool = False,
) -> PointTable:
    """A further file of points, in the system and the dimensions of the first. `where` is for data only."""
    ndim = first.coords.shape[1]
    frame: ReadOptions = {"crs": first.crs, "where": reading.get("where") if is_data else None}
    frame |= {1: ReadOptions(y=0, z=0), 2: ReadOptions(z=0), 3: ReadOptions()}[ndim]
    general = ReadOptions(
        nodata=reading.get("nodata"),
        detection_limit=reading.get("detection_limit"),
        date_format=reading.get("date_format"),
        drop_unlocated=reading.get("drop_unlocated", False),
    )
    # The same number seldom means the same column in another file, unless it is laid out alike.
    axes = reading.get("x"), reading.get("y"), reading.get("z")
    numbered = value == () and any(str(own).isdecimal() for own in axes[:ndim])
    x, y, z = (None if numbered and str(own).isdecimal() else own for own in axes)
    attempts = [reading] if numbered and _has_columns_of(path, first, reading) else []
    errors = []
    for options in (*attempts, reading | ReadOptions(x=x, y=y, z=z), general):
        try:
            table = read_points(path, value=value, **options | frame)
            break
        except ValueError as error:
            errors.append(error)
    else:
        if numbered and isinstance(first, PointTable) and "tell the columns apart" in str(errors[0]):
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
    return table


def read_classes(path: FilePath, column: Column, reading: ReadOptions) -> PointTable:
    """Points whose values may be words."""
    sites = read_points(path, value=(), **reading | ReadOptions(drop_unlocated=True))
    if not holds_text(sites, column):
        return read_points(path, value=column, **reading)
    sites = read_points(path, value=(), **reading)
    labels, name = sites.labels(column), sites.columns[sites._table.find(column)] or f"column {column}"
    has = labels != ""
    dropped = [] if has.all() else [f"Dropped {counted((~has).sum(), 'row')} with no {name!r}."]
    notes = [*sites.notes, f"The classes are the words in {name!r}.", *dropped]
    return replace(
        sites,
        coords=sites.coords[has],
        values=labels[has],
        names=(name,),
        notes=notes,
        _kept=sites._kept[has],
    )


def distance_unit(table: Located) -> str:
    return "km" if table.geographic else unit_name(table.crs) if table.crs else "map units"


def read_column(table: PointTable, name: str, notes: Notes) -> np.ndarray:
    """Another column of numbers, with whatever reading it adds to the notes."""
    known = len(table.notes)
    numbers = table.column(name)
    notes.add(*table.notes[known:])
    return numbers


def holds_text(table: PointTable, name: Column) -> bool:
    with naming(table._path):
        found = table._table.find(name)
    return not (table._table.holds_numbers(found) or holds_dates(table._table, found))


def site_labels(table: PointTable, notes: Notes) -> dict[str, np.ndarray]:
    """The columns that tie each row of an output to the file: any name of the site, and its row."""
    found = table._table.site_column()
    if found is None:
        return {"file_row": table.rows}
    notes.add(f"The output's 'name' column is copied from {table._table.title(found)} in {table._path.name}.")
    return {"name": table.labels(found + 1), "file_row": table.rows}


def refuse_values(table: PointTable, bad: Bool[np.ndarray, "n *fields"], rule: str, fault: str) -> None:
    """Name the file's own row, which the methods do not know."""
    if (rows := bad.reshape(len(table.coords), -1).any(axis=1)).any():
        raise ValueError(
            Message(
                rule,
                f", and {rows.sum():,} of {' and '.join(table.names)} {fault}, the first at row "
                f"{table.rows[rows][0]} of the file",
            )
        )


def one_table_each(table: PointTable) -> list[PointTable]:
    if len(table.names) < 2:
        raise ValueError(
            Message("several variables need ", option("value"), " once for each, or one file for each")
        )
    return [
        replace(table, coords=table.coords[has], values=own[has], names=(name,), _kept=table._kept[has])
        for name, own, has in zip(table.names, table.values.T, ~np.isnan(table.values.T), strict=True)
    ]


def _has_columns_of(path: FilePath, first: Located, reading: ReadOptions) -> bool:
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
