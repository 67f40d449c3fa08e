"""The covariates of a run: columns and rasters, of amounts or of classes."""

import shlex
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from krigax.base.classes import distinct_classes, indicators
from krigax.base.fill import suspected_codes
from krigax.base.names import plain
from krigax.base.notices import warn
from krigax.cli.flags.files import Values
from krigax.cli.messages import say
from krigax.geometry.grid import Grid
from krigax.io.rasters.formats import read_raster
from krigax.io.rasters.raster import Raster
from krigax.io.source import naming
from krigax.io.tables.cells.dates import holds_dates
from krigax.io.tables.cells.numbers import Rules
from krigax.io.tables.groups import group_labels
from krigax.io.tables.points import PointTable
from krigax.io.tables.selection import listing

_MOST_LIKELY_CLASSES = 20


@dataclass(frozen=True, eq=False)
class Covariate:
    """The data take it from `column` if there is one, and the targets from `raster` if there is one."""

    column: str | None
    path: Path | None
    raster: Raster | None
    categorical: bool = False
    classes: np.ndarray | None = None  # those among the data, once they are read

    @property
    def name(self) -> str:
        return self.column or Path(self.path or "").stem

    @property
    def terms(self) -> list[str]:
        """The name of each of its columns in the drift."""
        if self.classes is None or len(self.classes) < 2:
            return [self.name]
        first, *others = group_labels(self.classes)
        return [f"{self.name} {label} against {first}" for label in others]

    @property
    def source(self) -> str:
        if self.column is None:
            return f"sampled from {self.path} at the data and the targets"
        return "a column" + (
            f" at the data, and sampled from {self.path} at the targets" if self.path else ""
        )

    def sample(self, places: np.ndarray | Grid, crs: str | None) -> np.ndarray:
        assert self.raster is not None
        with naming(self.path):
            return self.raster.sample(places, crs, nearest=self.categorical)

    def from_column(self, table: PointTable) -> np.ndarray:
        return (
            table.labels(self.name)
            if self.categorical and _is_text(table, self.name)
            else column(table, self.name)
        )

    def at_data(self, table: PointTable) -> np.ndarray:
        return self.from_column(table) if self.column else self.sample(table.coords, table.crs)

    def as_drift(self, layer: np.ndarray) -> list[np.ndarray]:
        return [layer] if self.classes is None else indicators(layer, self.classes)


def read_covariates(values: Values, nodata: list[str] | None = None) -> list[Covariate]:
    pairs = [text.partition("=")[::2] for text in values.covariate or ()]
    sources = [(name, Path(raster) if raster else None) for name, raster in pairs]
    sources += [("", path) for path in values.covariate_raster or ()]
    if not all(name or path for name, path in sources):
        raise ValueError("--covariate needs the name of a column")
    covariates = [
        Covariate(name or None, path, _read_raster(path, nodata) if path else None) for name, path in sources
    ]
    for wanted in values.categorical or ():
        named = [plain(wanted) in (plain(c.name), plain(c.path)) for c in covariates]
        if not any(named):
            names = ", ".join(covariate.name for covariate in covariates) or "none"
            raise ValueError(f"--categorical {wanted} is not among this run's covariates: {names}")
        covariates = [
            replace(c, categorical=True) if hit else c for c, hit in zip(covariates, named, strict=True)
        ]
    return covariates


def with_classes(covariate: Covariate, table: PointTable) -> Covariate:
    """The covariate, with the classes that the data have. A column of text holds classes unasked."""
    say(f"The covariate {covariate.name} is {covariate.source}.")
    if not (covariate.categorical or (covariate.column and _is_text(table, covariate.column))):
        _warn_of_codes(covariate, table)
        return covariate
    covariate = replace(covariate, categorical=True)
    with naming(covariate.name):
        classes = distinct_classes(covariate.at_data(table))
    if covariate.path and classes.dtype.kind == "U":
        raise ValueError(
            f"{covariate.name} holds words, and {covariate.path} numbers; give the column the raster's "
            f"codes, or use --covariate-raster with --categorical {shlex.quote(covariate.path.stem)}"
        )
    say(f"Each of its classes has a mean of its own: {listing(np.array(group_labels(classes)))}.")
    return replace(covariate, classes=classes)


def column(table: PointTable, name: str) -> np.ndarray:
    """Another column of numbers, with whatever reading it adds to the notes."""
    known = len(table.notes)
    numbers = table.column(name)
    say(*table.notes[known:])
    return numbers


def _read_raster(path: Path, nodata: list[str] | None) -> Raster:
    """--nodata is for the table, where 0 may be a gap: of its codes, only a suspected one applies here."""
    if nodata == ["none"]:
        return read_raster(path, nodata="none")
    raster, stated = read_raster(path), Rules.stated(nodata, None, None).codes or ()
    for code in suspected_codes(raster.values):
        if code in stated:
            raster.values[raster.values == code] = np.nan
        else:
            warn(
                f"{path} holds {code:.10g}, far from its other values; if that marks a gap, pass "
                f"--nodata {code:.10g}"
            )
    return raster


def _is_text(table: PointTable, name: str) -> bool:
    with naming(table._path):
        found = table._table.find(name)
    return not (table._table.holds_numbers(found) or holds_dates(table._table, found))


def _warn_of_codes(covariate: Covariate, table: PointTable) -> None:
    if covariate.raster is None:
        numbers = replace(table, notes=[]).column(covariate.name)
    else:
        numbers = covariate.raster.values.ravel()[:: 1 + covariate.raster.values.size // 100_000]
    distinct = np.unique(numbers[~np.isnan(numbers)])
    if 2 < len(distinct) <= min(_MOST_LIKELY_CLASSES, len(numbers) / 5) and not (distinct % 1).any():
        warn(
            f"the covariate {covariate.name} takes only {len(distinct)} whole values, and is regressed on as "
            f"an amount; if they are codes of classes, add --categorical {shlex.quote(covariate.name)}"
        )
