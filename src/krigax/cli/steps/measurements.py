"""The data of a run, read from their files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

import numpy as np
from jaxtyping import Float

from krigax.base.messages import Message
from krigax.base.names import plain, without_unit
from krigax.base.typing import Bounds, FilePath
from krigax.cli.flags.checks import choice, refuse
from krigax.cli.flags.files import Places, Reading, Values
from krigax.cli.flags.syntax import for_each, number_or_name
from krigax.cli.messages import Notes, say
from krigax.cli.steps.area import HULL, Area, read_area
from krigax.cli.steps.covariates import Covariate, read_covariates, with_classes
from krigax.cli.steps.points import (
    one_table_each,
    read_classes,
    read_further_points,
    read_options,
    refuse_values,
)
from krigax.io.lines.kod import split_kod
from krigax.io.lines.record import Line, line_fields
from krigax.io.source import option
from krigax.io.tables.options import ReadOptions
from krigax.io.tables.points import PointTable, points_from
from krigax.io.tables.table import Column
from krigax.models.transforms import TransformName
from krigax.problem.line_covariates import CovariateFunction


@dataclass(frozen=True)
class Measurements:
    """The data of a run, with a table for each variable, and what is needed to read further files alike.

    `lines` are the boundaries that the first file lists beside its wells, in a kod column.
    """

    tables: list[PointTable]
    lines: list[Line]
    covariates: list[Covariate]
    area: Area
    reading: ReadOptions
    notes: Notes
    predict: int = 0  # the number of the variable to estimate, from 0
    transform: TransformName | None = None  # of the predicted variable
    declustered: bool = False  # whether the transform is fitted with declustering weights

    @property
    def primary(self) -> PointTable:
        """The table of the variable to estimate."""
        return self.tables[self.predict]

    @property
    def names(self) -> list[str]:
        return [name for table in self.tables for name in table.names]

    @property
    def has_words(self) -> bool:
        """Whether the values are the names of classes."""
        return self.primary.values.dtype.kind == "U"

    @property
    def covariate_terms(self) -> dict[str, str]:
        """The user's name for each of the drift's terms "covariate_0", "covariate_1" and so on."""
        terms = [term for covariate in self.covariates for term in covariate.terms]
        return {f"covariate_{number}": term for number, term in enumerate(terms)}

    def covariates_at_data(self) -> Float[np.ndarray, "n c"] | None:
        """Return the covariates' columns of the drift at the primary data, or None if there are none."""
        columns = [
            column
            for covariate in self.covariates
            for column in covariate.as_drift(covariate.at_data(self.primary, self.notes))
        ]
        return np.column_stack(columns) if columns else None

    def covariates_anywhere(self) -> CovariateFunction | None:
        """Return a function that gives the covariates at any places, or None unless each has a raster.

        It serves polygons, and boundaries in a run that has no targets to interpolate from.
        """

        def sample(places: Float[np.ndarray, "m d"]) -> Float[np.ndarray, "m c"]:
            # A raster that misses every point is refused, so the data are sampled too, and then dropped.
            points, crs = np.concatenate([places, self.primary.coords]), self.primary.crs
            columns = [
                column
                for covariate in self.covariates
                for column in covariate.as_drift(covariate.sample(points, crs))
            ]
            return np.column_stack(columns)[: len(places)]

        return sample if self.covariates and all(covariate.raster for covariate in self.covariates) else None

    def transformed(self, transform: TransformName | None, is_aquifer: bool = False) -> "Measurements":
        """Return the data marked with the transform, after checking that it can take their values.

        The library applies the transform, with one exception. Under an aquifer model the logarithm is that of
        the transmissivity, even where head is predicted, and is then taken here.
        """
        logs_transmissivity = transform == "log" and is_aquifer and len(self.tables) == 2 and not self.predict
        table = self.tables[1] if logs_transmissivity else self.primary
        if transform in ("log", "boxcox"):
            name = "a logarithm" if transform == "log" else option("transform", transform)
            refuse_values(table, table.values <= 0, Message(name, " needs positive values"), "are not")
        elif transform == "sqrt":
            refuse_values(table, table.values < 0, "a square root needs values of at least 0", "are less")
        if not logs_transmissivity:
            return replace(self, transform=transform)
        self.notes.add(f"ln T is the logarithm of {table.names[0]}; {self.names[0]} is taken as it is.")
        return replace(self, tables=[self.primary, replace(table, values=np.log(table.values))])

    def check_bounds(self, bounds: Bounds) -> None:
        """Raise if a value of the primary variable lies outside the bounds."""
        low, high = -np.inf if bounds[0] is None else bounds[0], np.inf if bounds[1] is None else bounds[1]
        if low < high:
            outside = (self.primary.values < low) | (self.primary.values > high)
            rule = Message(option("bounds"), f" are {low:g} to {high:g}")
            refuse_values(self.primary, outside, rule, "lie outside them")


def read_data(
    paths: Sequence[Path],
    reading: Reading,
    values: Values,
    places: Places | None = None,
    *,
    by: str | None = None,
    joint: bool = False,
    classes: bool | None = False,
    predict: str | None = None,
    is_aquifer: bool = False,
    noise: Sequence[str] | None = None,
    folds: str | None = None,
    in_outlines: bool = False,
) -> Measurements:
    """Return the data that a command's flags describe, and print the notes on reading them.

    The keywords are those of `read_measurements` and `Measurements.transformed`. `noise` and `folds` are
    the flags of those names, which may name columns.
    """
    if joint:
        refuse("is for one variable in one file", by=by)
    transform = _transform_name(values)
    named = values.value or []
    columns = for_each("--value", named, len(paths)) if len(paths) > 1 or len(named) < 2 else [named]
    from_columns = [text.partition("=")[::2] for text in values.covariate or ()]
    from_rasters = [(None, path) for path in values.covariate_raster or ()]
    covariates = read_covariates([*from_columns, *from_rasters], values.categorical or (), reading.nodata)
    area = None if places is None else read_area(places)
    further = dict.fromkeys(noise or (), "the variance of measurement error") | {folds or "": "the folds"}
    data = read_measurements(
        paths,
        columns,
        read_options(reading),
        Notes(say),
        covariates=covariates,
        area=area,
        by=by,
        kod=values.kod,
        joint=joint,
        classes=classes,
        predict=predict,
        in_outlines=in_outlines,
        used={
            name: phrase for name, phrase in further.items() if name and isinstance(number_or_name(name), str)
        },
    )
    if classes or data.has_words:
        several = len(named) > 1 and named
        refuse("does not combine with values that are classes", by=by, transform=transform, value=several)
    if transform not in ("boxcox", "normal_score"):
        refuse("needs --transform boxcox or normal_score", decluster=values.decluster)
    return replace(data.transformed(transform, is_aquifer), declustered=values.decluster)


def read_measurements(
    paths: Sequence[FilePath],
    values: Sequence[Column | Sequence[Column] | None],
    reading: ReadOptions,
    notes: Notes,
    *,
    covariates: Sequence[Covariate] = (),
    area: Area | None = None,
    by: Column | None = None,
    kod: str | None = None,
    joint: bool = False,
    classes: bool | None = False,
    predict: str | None = None,
    used: Mapping[Column, str] | None = None,
    in_outlines: bool = False,
) -> Measurements:
    """Read the files of data, for a command or for `read_survey`.

    `values` are the columns to take from each path. With `joint` each column is a variable, and otherwise
    they are fields of one variable. `predict` picks the primary variable, by name or by number from 1. With
    `classes` the values are classes, and if it is None, they are where they are plainly words.
    `area` is None if no map is to be made. `used` are further columns
    that the run reads, each with a phrase for its meaning. `in_outlines` says that the targets are
    polygons, to which a covariate's raster may have been cut, as it may to a mask.
    """
    named: dict[Column, str] = {
        covariate.column: "a covariate" for covariate in covariates if covariate.column
    }
    used = {"kod" if kod in (None, "0") else str(kod): "tells wells from lines", **named, **(used or {})}
    if area is not None:
        area = area.or_raster(next((covariate.raster for covariate in covariates if covariate.raster), None))
        reading = area.in_raster_system(reading)
    if classes is not False and by is None and isinstance(values[0], str | int):
        table = read_classes(paths[0], values[0], reading, used, stated=bool(classes))
        table, lines = (
            (table, []) if classes or table.values.dtype.kind == "U" else _wells_and_lines(table, kod)
        )
    else:
        table, lines = _wells_and_lines(points_from(paths[0], values[0], reading, by, used=used), kod)
    notes.add(*table.notes)
    tables = one_table_each(table) if joint and len(paths) == 1 else [table]
    for path, value in zip(paths[1:], values[1:], strict=True):
        tables.append(read_further_points(path, table, reading, notes, value, is_data=True))
    primary = 0 if predict is None else _variable_number(predict, [table.names[0] for table in tables])
    if in_outlines or (area is not None and any(mask != HULL for mask in area.masks)):
        covariates = [replace(covariate, reach=1) for covariate in covariates]
    classed = [with_classes(covariate, tables[primary], notes) for covariate in covariates]
    return Measurements(tables, lines, classed, area or Area(), reading, notes, primary)


def _transform_name(flags: Values) -> TransformName | None:
    if flags.lognormal and flags.transform != "log":
        refuse("does not combine with --lognormal, which is --transform log", transform=flags.transform)
    name = "log" if flags.lognormal else flags.transform
    return None if name is None else choice("--transform", name.replace("-", "_"), get_args(TransformName))


def _wells_and_lines(table: PointTable, kod: str | None) -> tuple[PointTable, list[Line]]:
    """Return the wells and the boundary lines that a kod column tells apart, if there is one."""
    kod = kod or line_fields(table.columns).get("kod")
    if kod in (None, "0"):
        return table, []
    if table.groups is not None:
        raise ValueError(
            Message(
                option("by"),
                " does not combine with a kod column; give the lines by ",
                option("boundaries"),
                ", and ",
                option("kod", "0"),
            )
        )
    return split_kod(table, str(kod))


def _variable_number(wanted: str, names: list[str]) -> int:
    """Return the number, from 0, of the variable that is given by name or by number from 1."""
    for spelling in (plain, without_unit):
        found = [number for number, name in enumerate(names) if spelling(name) == plain(wanted)]
        if len(found) == 1:
            return found[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    listing = ", ".join(f"{number} {name}" for number, name in enumerate(names, 1))
    raise ValueError(
        Message(
            option("predict", wanted), f" does not pick one variable; give a name or number from: {listing}"
        )
    )
