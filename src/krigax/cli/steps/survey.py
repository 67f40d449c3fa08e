"""The user's points, with their covariates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from krigax.cli.flags.files import Reading, Values
from krigax.cli.flags.groups import refuse
from krigax.cli.flags.syntax import for_each
from krigax.cli.messages import say
from krigax.cli.steps.covariates import Covariate, read_covariates, with_classes
from krigax.io.lines.kod import split_kod
from krigax.io.lines.record import Line, line_fields
from krigax.io.source import existing
from krigax.io.tables.formats import read_table
from krigax.io.tables.points import PointTable, read_points


@dataclass(frozen=True)
class Survey:
    """One table for each variable. `lines` are those of a kod column."""

    tables: list[PointTable]
    lines: list[Line]
    covariates: list[Covariate]
    lognormal: bool
    reading: Reading
    predict: int = 0

    @property
    def primary(self) -> PointTable:
        return self.tables[self.predict]

    @property
    def names(self) -> list[str]:
        return [name for table in self.tables for name in table.names]

    def covariates_at_data(self) -> np.ndarray | None:
        layers = [part for c in self.covariates for part in c.as_drift(c.at_data(self.primary))]
        return np.column_stack(layers) if layers else None


def read_survey(
    paths: Sequence[Path],
    reading: Reading,
    values: Values,
    covariates: list[Covariate] | None = None,
    joint: bool = False,
    by: str | None = None,
    predict: Callable[[list[str]], int] | None = None,
) -> Survey:
    """With `joint`, each value column is a variable; without, the columns are fields of one.

    `predict` picks the primary variable from their names.
    """
    if joint:
        refuse("is for one variable in one file", by=by)
    covariates = read_covariates(values, reading.nodata) if covariates is None else covariates
    if len(paths) > 1:
        columns: list[Any] = for_each("--value", values.value, len(paths))
    else:
        columns = [values.value[0] if values.value and len(values.value) == 1 else values.value or None]
    table, lines = _wells(read_points(paths[0], value=columns[0], by=by, **reading.keywords()), values.kod)
    say(*table.notes)
    tables = [table]
    for path, value in zip(paths[1:], columns[1:], strict=True):
        tables.append(read_beside(path, table, reading, value, is_data=True))
    if joint and len(paths) == 1:
        tables = _one_table_each(table)
    if values.lognormal and not joint:
        require_positive(table)
    primary = predict([table.names[0] for table in tables]) if predict else 0
    covariates = [with_classes(covariate, tables[primary]) for covariate in covariates]
    return Survey(tables, lines, covariates, values.lognormal, reading, primary)


def read_beside(
    path: Path, first: PointTable, reading: Reading, value: Any, is_data: bool = False
) -> PointTable:
    """A further file of points, in the system and the dimensions of the first. --where is for data only."""
    ndim = first.coords.shape[1]
    frame: dict[str, Any] = {"crs": first.crs, "value": value} | dict.fromkeys("xyz"[ndim:], 0)
    frame |= {"where": reading.keywords()["where"] if is_data else None}
    stated = reading.keywords() | frame
    numbered = [axis for axis in "xyz"[:ndim] if value == [] and str(stated[axis]).isdecimal()]
    general = ("nodata", "detection_limit", "date_format", "drop_unlocated")
    # The same number seldom means the same column in another file, unless it is laid out alike.
    attempts = [stated | dict.fromkeys(numbered), {name: stated[name] for name in general} | frame]
    if numbered and _has_columns_of(path, first, reading):
        attempts.insert(0, stated)
    errors = []
    for options in attempts:
        try:
            table = read_points(path, **options)
            break
        except ValueError as error:
            errors.append(error)
    else:
        if numbered and "tell the columns apart" in str(errors[0]):
            raise ValueError(
                f"{path}: the numbers given to --x and --y count the columns of {first._path.name}, and this "
                f"file has others; begin it with a row of names, among them {', '.join('xyz'[:ndim])}"
            )
        raise errors[0]
    say(*table.notes)
    if table.geographic != first.geographic:
        raise ValueError(
            f"only one of {path} and the data is in longitude and latitude; state the system of the other "
            "with --crs"
        )
    if table.coords.shape[1] != ndim:
        raise ValueError(f"{path} has {table.coords.shape[1]} coordinates, but the data have {ndim}")
    return table


def _has_columns_of(path: Path, first: PointTable, reading: Reading) -> bool:
    text = {name: getattr(reading, name) for name in ("encoding", "separator", "decimal", "layer")}
    try:
        return tuple(read_table(existing(path), **text).names) == first.columns
    except ValueError:
        return False


def site_labels(table: PointTable) -> dict[str, np.ndarray]:
    """The columns that tie each row of an output to the file: any name of the site, and its row."""
    found = table._table.site_column()
    if found is None:
        return {"file_row": table.rows}
    say(f"The output's 'name' column is copied from {table._table.title(found)} in {table._path.name}.")
    return {"name": table.labels(found + 1), "file_row": table.rows}


def require_positive(table: PointTable) -> None:
    bad = (table.values.reshape(len(table.coords), -1) <= 0).any(axis=1)
    if bad.any():
        raise ValueError(
            f"--lognormal needs positive values, and {bad.sum():,} of {' and '.join(table.names)} are not, "
            f"the first at row {table.rows[bad][0]} of the file"
        )


def require_within(table: PointTable, least: float | None, greatest: float | None) -> None:
    low, high = -np.inf if least is None else least, np.inf if greatest is None else greatest
    bad = ((table.values < low) | (table.values > high)).reshape(len(table.coords), -1).any(axis=1)
    if bad.any() and low < high:
        raise ValueError(
            f"--bounds are {low:g} to {high:g}, and {bad.sum():,} of {' and '.join(table.names)} lie outside "
            f"them, the first at row {table.rows[bad][0]} of the file"
        )


def _wells(table: PointTable, kod: str | None) -> tuple[PointTable, list[Line]]:
    kod = kod or line_fields(table.columns).get("kod")
    if kod in (None, "0"):
        return table, []
    if table.groups is not None:
        raise ValueError(
            "--by does not combine with a kod column; give the lines by --boundaries, and --kod 0"
        )
    return split_kod(table, str(kod))


def _one_table_each(table: PointTable) -> list[PointTable]:
    if len(table.names) < 2:
        raise ValueError("several variables need --value once for each, or one file for each")
    return [
        replace(table, coords=table.coords[has], values=own[has], names=(name,), _kept=table._kept[has])
        for name, own, has in zip(table.names, table.values.T, ~np.isnan(table.values.T), strict=True)
    ]
