"""The covariates of a run: columns and rasters, of amounts or of classes."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from krigax.base.classes import distinct_classes, indicators
from krigax.base.fill import suspected_codes
from krigax.base.messages import Message, with_flag
from krigax.base.names import plain
from krigax.base.notices import warn
from krigax.base.typing import FilePath
from krigax.cli.messages import Notes
from krigax.cli.steps.points import holds_text, read_column
from krigax.geometry.grid import Grid
from krigax.io.rasters.formats import read_raster
from krigax.io.rasters.raster import Raster, widened
from krigax.io.source import naming, option
from krigax.io.tables.cells.numbers import Nodata, Rules
from krigax.io.tables.groups import group_labels
from krigax.io.tables.points import PointTable
from krigax.io.tables.selection import listing

# A covariate with no more distinct whole numbers than this may hold codes of classes.
_MOST_LIKELY_CLASSES = 20


@dataclass(frozen=True, eq=False)
class Covariate:
    """A variable of the external drift.

    The data take it from `column` if there is one, and the targets from `raster` if there is one.
    """

    column: str | None
    path: Path | None
    raster: Raster | None
    categorical: bool = False
    classes: np.ndarray | None = None  # the classes that occur among the data, once those are read
    reach: int = 0  # how many cells past its data the raster serves, where it may be cut to an outline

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
        """Where it comes from, in words."""
        if self.column is None:
            return f"sampled from {self.path} at the data and the targets"
        return "a column" + (
            f" at the data, and sampled from {self.path} at the targets" if self.path else ""
        )

    def sample(self, places: np.ndarray | Grid, crs: str | None) -> np.ndarray:
        """Return the raster's values at the places. Classes are not interpolated."""
        assert self.raster is not None
        with naming(self.path):
            values = self.raster.sample(places, crs, nearest=self.categorical)
            if not self.reach or not np.isnan(values).any() or places is self.raster.grid:
                return values
            beyond = widened(self.raster, self.reach).sample(places, crs, nearest=self.categorical)
            return np.where(np.isnan(values), beyond, values)

    def from_column(self, table: PointTable, notes: Notes) -> np.ndarray:
        """Return the numbers or the words in the covariate's column."""
        if self.categorical and holds_text(table, self.name):
            return table.labels(self.name)
        return read_column(table, self.name, notes)

    def at_data(self, table: PointTable, notes: Notes) -> np.ndarray:
        """Return its value at each datum."""
        return self.from_column(table, notes) if self.column else self.sample(table.coords, table.crs)

    def as_drift(self, layer: np.ndarray) -> list[np.ndarray]:
        """Return its columns in the drift: the layer itself, or the indicators of its classes."""
        return [layer] if self.classes is None else indicators(layer, self.classes)


def read_covariates(
    sources: Sequence[tuple[str | None, FilePath | None]], categorical: Sequence[str], nodata: Nodata | None
) -> list[Covariate]:
    """Return a covariate for each source, which is a column, a raster or both."""
    if not all(name or path for name, path in sources):
        raise ValueError(Message(with_flag("covariates=", "--covariate"), " needs the name of a column"))
    covariates = [
        Covariate(name or None, Path(path), _read_raster(Path(path), nodata))
        if path
        else Covariate(name, None, None)
        for name, path in sources
    ]
    for wanted in categorical:
        named = [plain(wanted) in (plain(covariate.name), plain(covariate.path)) for covariate in covariates]
        if not any(named):
            names = ", ".join(covariate.name for covariate in covariates) or "none"
            raise ValueError(
                Message(option("categorical", wanted), f" is not among this run's covariates: {names}")
            )
        covariates = [
            replace(covariate, categorical=True) if is_named else covariate
            for covariate, is_named in zip(covariates, named, strict=True)
        ]
    return covariates


def with_classes(covariate: Covariate, table: PointTable, notes: Notes) -> Covariate:
    """Return the covariate with the classes that occur in the data. A column of text always holds classes."""
    notes.add(f"The covariate {covariate.name} is {covariate.source}.")
    if not (covariate.categorical or (covariate.column and holds_text(table, covariate.column))):
        _warn_of_codes(covariate, table)
        _warn_of_disagreement(covariate, table)
        return covariate
    covariate = replace(covariate, categorical=True)
    with naming(covariate.name):
        classes = distinct_classes(covariate.at_data(table, notes))
    if covariate.path and classes.dtype.kind == "U":
        raise ValueError(
            Message(
                f"{covariate.name} holds words, and {covariate.path} numbers; give the column the raster's "
                "codes, or use ",
                option("covariate_raster"),
                " with ",
                option("categorical", covariate.path.stem),
            )
        )
    notes.add(f"Each of its classes has a mean of its own: {listing(np.array(group_labels(classes)))}.")
    return replace(covariate, classes=classes)


def _read_raster(path: Path, nodata: Nodata | None) -> Raster:
    """Read a covariate's raster.

    `nodata` describes the table, where even 0 may mark a gap. Of its codes, only those that look like no-data
    codes in the raster too apply here.
    """
    if np.array(nodata, dtype=object).ravel().tolist() == ["none"]:
        return read_raster(path, nodata="none")
    raster, stated = read_raster(path), Rules.stated(nodata, None, None).codes or ()
    for code in suspected_codes(raster.values):
        if code in stated:
            raster.values[raster.values == code] = np.nan
        else:
            warn(
                Message(
                    f"{path} holds {code:.10g}, far from its other values; if that marks a gap, pass ",
                    with_flag(f"nodata={code:.10g}", f"--nodata {code:.10g}"),
                )
            )
    return raster


def _warn_of_codes(covariate: Covariate, table: PointTable) -> None:
    """Warn if a covariate that is taken as an amount looks like codes of classes."""
    if covariate.raster is None:
        numbers = replace(table, notes=[]).column(covariate.name)
    else:
        numbers = covariate.raster.values.ravel()[:: 1 + covariate.raster.values.size // 100_000]
    distinct = np.unique(numbers[~np.isnan(numbers)])
    if 2 < len(distinct) <= min(_MOST_LIKELY_CLASSES, len(numbers) / 5) and not (distinct % 1).any():
        warn(
            Message(
                f"the covariate {covariate.name} takes only {len(distinct)} whole values, and is regressed "
                "on as an amount; if they are codes of classes, add ",
                option("categorical", covariate.name),
            )
        )


def _warn_of_disagreement(covariate: Covariate, table: PointTable) -> None:
    """Warn if a covariate's column and its raster differ at the data by more than either varies."""
    if covariate.column is None or covariate.raster is None:
        return
    pairs = np.empty((0, 2))
    with suppress(ValueError):  # The raster need only cover the targets.
        stated = replace(table, notes=[]).column(covariate.column)
        pairs = np.column_stack([stated, covariate.sample(table.coords, table.crs)])
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    if len(pairs) > 2 and np.sqrt(np.mean(np.diff(pairs) ** 2)) > pairs.std(axis=0).min() > 0:
        column, raster = (f"{values.min():.4g} to {values.max():.4g}" for values in pairs.T)
        warn(
            Message(
                f"at the data, {covariate.column} runs from {column}, and {covariate.path} from {raster}. "
                "The map is wrong unless they are one quantity in one unit: convert one, or take both from "
                "the raster with ",
                option("covariate_raster", str(covariate.path)),
            )
        )
