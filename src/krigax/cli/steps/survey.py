"""The user's points, with their covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from krigax.cli.flags.files import Reading, Values
from krigax.cli.flags.syntax import for_each
from krigax.cli.messages import say
from krigax.io.lines.kod import split_kod
from krigax.io.lines.record import Line, line_fields
from krigax.io.rasters.formats import read_raster
from krigax.io.rasters.raster import Raster
from krigax.io.source import naming
from krigax.io.tables.points import PointTable, read_points


@dataclass(frozen=True)
class Covariate:
    """The data take it from `column` if there is one, and the targets from `raster` if there is one."""

    column: str | None
    path: Path | None
    raster: Raster | None

    @property
    def name(self) -> str:
        return self.column or Path(self.path or "").stem

    @property
    def source(self) -> str:
        if self.column is None:
            return f"sampled from {self.path} at the data and the targets"
        return "a column" + (
            f" at the data, and sampled from {self.path} at the targets" if self.path else ""
        )

    def sample(self, places: Any, crs: str | None) -> np.ndarray:
        assert self.raster is not None
        with naming(self.path):
            return self.raster.sample(places, crs)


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
        table = self.primary
        layers = [
            column(table, c.column) if c.column else c.sample(table.coords, table.crs)
            for c in self.covariates
        ]
        return np.column_stack(layers) if layers else None


def read_covariates(values: Values) -> list[Covariate]:
    pairs = [text.partition("=")[::2] for text in values.covariate or ()]
    sources = [(name, Path(raster) if raster else None) for name, raster in pairs]
    sources += [("", path) for path in values.covariate_raster or ()]
    if not all(name or path for name, path in sources):
        raise ValueError("--covariate needs the name of a column")
    return [Covariate(name or None, path, read_raster(path) if path else None) for name, path in sources]


def read_survey(
    paths: Sequence[Path], reading: Reading, values: Values, covariates: list[Covariate], joint: bool = False
) -> Survey:
    """With `joint`, each value column is a variable; without, the columns are fields of one."""
    if len(paths) > 1:
        columns: list[Any] = for_each("--value", values.value, len(paths))
    else:
        columns = [values.value[0] if values.value and len(values.value) == 1 else values.value or None]
    table, lines = _wells(read_points(paths[0], value=columns[0], **vars(reading)), values.kod)
    say(*table.notes)
    tables = [table]
    for path, value in zip(paths[1:], columns[1:], strict=True):
        tables.append(read_beside(path, table, reading, value))
    if joint and len(paths) == 1:
        tables = _one_table_each(table)
    if values.lognormal and not joint:
        require_positive(table)
    for covariate in covariates:
        say(f"The covariate {covariate.name} is {covariate.source}.")
    return Survey(tables, lines, covariates, values.lognormal, reading)


def read_beside(path: Path, first: PointTable, reading: Reading, value: Any) -> PointTable:
    """A further file of points, in the system and the dimensions of the first."""
    ndim = first.coords.shape[1]
    frame: dict[str, Any] = {"crs": first.crs, "value": value} | dict.fromkeys("xyz"[ndim:], 0)
    try:
        # The same number seldom means the same column in another file.
        named = {axis: None for axis in "xyz" if value == [] and str(getattr(reading, axis)).isdecimal()}
        table = read_points(path, **vars(reading) | named | frame)
    except ValueError as error:
        try:
            table = read_points(path, nodata=reading.nodata, detection_limit=reading.detection_limit, **frame)
        except ValueError:
            raise error from None
    say(*table.notes)
    if table.geographic != first.geographic:
        raise ValueError(
            f"only one of {path} and the data is in longitude and latitude; state the system of the other "
            "with --crs"
        )
    if table.coords.shape[1] != ndim:
        raise ValueError(f"{path} has {table.coords.shape[1]} coordinates, but the data have {ndim}")
    return table


def column(table: PointTable, name: str) -> np.ndarray:
    """Another column of numbers, with whatever reading it adds to the notes."""
    known = len(table.notes)
    numbers = table.column(name)
    say(*table.notes[known:])
    return numbers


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


def _wells(table: PointTable, kod: str | None) -> tuple[PointTable, list[Line]]:
    kod = kod or line_fields(table.columns).get("kod")
    return (table, []) if kod in (None, "0") else split_kod(table, str(kod))


def _one_table_each(table: PointTable) -> list[PointTable]:
    if len(table.names) < 2:
        raise ValueError("several variables need --value once for each, or one file for each")
    return [
        replace(table, coords=table.coords[has], values=own[has], names=(name,), _kept=table._kept[has])
        for name, own, has in zip(table.names, table.values.T, ~np.isnan(table.values.T), strict=True)
    ]
