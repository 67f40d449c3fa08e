"""The data of a run, read from their files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from krigax.base.messages import Message
from krigax.base.names import plain, without_unit
from krigax.base.typing import Bounds, Drift, FilePath
from krigax.geometry.lines import Boundary
from krigax.io.lines.kod import split_kod
from krigax.io.lines.record import Line, line_fields
from krigax.io.source import option
from krigax.io.tables.points import PointTable, read_points
from krigax.io.tables.table import Column
from krigax.methods.distribution import decluster
from krigax.models.transforms import TransformName
from krigax.problem.line_covariates import CovariateFunction
from krigax.problem.options import Neighbors
from krigax.problem.samples import Variable
from krigax.surveys.area import Area
from krigax.surveys.covariates import Covariate, with_classes
from krigax.surveys.notes import Notes
from krigax.surveys.tables import (
    ReadOptions,
    one_table_each,
    read_beside,
    read_classes,
    read_column,
    refuse_values,
)
from krigax.surveys.targets import MapTargets


@dataclass(frozen=True)
class Measurements:
    """One table for each variable. `lines` are those of a kod column."""

    tables: list[PointTable]
    lines: list[Line]
    covariates: list[Covariate]
    area: Area
    reading: ReadOptions
    notes: Notes
    predict: int = 0
    transform: TransformName | None = None  # of the predicted variable
    declustered: bool = False  # whether the transform is fitted with declustering weights

    @property
    def primary(self) -> PointTable:
        return self.tables[self.predict]

    @property
    def names(self) -> list[str]:
        return [name for table in self.tables for name in table.names]

    @property
    def covariate_terms(self) -> dict[str, str]:
        """The user's name for each of the drift's."""
        terms = [term for covariate in self.covariates for term in covariate.terms]
        return {f"covariate_{number}": term for number, term in enumerate(terms)}

    def covariates_at_data(self) -> Float[np.ndarray, "n c"] | None:
        layers = [part for c in self.covariates for part in c.as_drift(c.at_data(self.primary, self.notes))]
        return np.column_stack(layers) if layers else None

    def variable(
        self,
        number: int,
        drift: Drift | None,
        neighbors: Neighbors | None,
        mean: float | None,
        noise: float | str | None,
    ) -> Variable:
        """`noise` is a variance, or the column that holds one for each datum."""
        table, is_primary = self.tables[number], number == self.predict
        weighted = is_primary and self.declustered
        return Variable(
            table.coords,
            table.values,
            drift=drift,
            neighbors=neighbors,
            mean=mean,
            covariates=self.covariates_at_data() if is_primary else None,
            noise=read_column(table, noise, self.notes) if isinstance(noise, str) else noise,
            weights=decluster(table.coords, table.values, geographic=table.geographic) if weighted else None,
        )

    def covariates_anywhere(self) -> CovariateFunction | None:
        """For boundary lines, in a run that has no targets to interpolate from. It needs rasters."""

        def sample(places: Float[np.ndarray, "m d"]) -> Float[np.ndarray, "m c"]:
            # A raster that misses every point is refused, so the data go along.
            points, crs = np.concatenate([places, self.primary.coords]), self.primary.crs
            parts = [part for c in self.covariates for part in c.as_drift(c.sample(points, crs))]
            return np.column_stack(parts)[: len(places)]

        return sample if self.covariates and all(c.raster for c in self.covariates) else None

    def targets(self, boundaries: Sequence[Boundary] = ()) -> MapTargets:
        others = [table for table in self.tables if table is not self.primary]
        return MapTargets.chosen(self.area, [self.primary, *others], self.reading, self.notes, boundaries)

    def transformed(self, transform: TransformName | None, is_aquifer: bool = False) -> "Measurements":
        """Under an aquifer model, the logarithm is T's even where head is the variable predicted."""
        of_t = transform == "log" and is_aquifer and len(self.tables) == 2 and not self.predict
        table = self.tables[1] if of_t else self.primary
        if transform in ("log", "boxcox"):
            name = "a logarithm" if transform == "log" else option("transform", transform)
            refuse_values(table, table.values <= 0, Message(name, " needs positive values"), "are not")
        elif transform == "sqrt":
            refuse_values(table, table.values < 0, "a square root needs values of at least 0", "are less")
        if not of_t:
            return replace(self, transform=transform)
        self.notes.add(f"ln T is the logarithm of {table.names[0]}; {self.names[0]} is taken as it is.")
        return replace(self, tables=[self.primary, replace(table, values=np.log(table.values))])

    def check_bounds(self, bounds: Bounds) -> None:
        low, high = -np.inf if bounds[0] is None else bounds[0], np.inf if bounds[1] is None else bounds[1]
        if low < high:
            outside = (self.primary.values < low) | (self.primary.values > high)
            rule = Message(option("bounds"), f" are {low:g} to {high:g}")
            refuse_values(self.primary, outside, rule, "lie outside them")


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
    classes: bool = False,
    predict: str | None = None,
) -> Measurements:
    """`values` are the columns of each path: with `joint` each a variable, and else fields of one.

    `predict` picks the primary variable, by name or number from 1. With no `area`, no map is to be made.
    With `classes`, the values may be words.
    """
    if area is not None:
        area = area.or_raster(next((own.raster for own in covariates if own.raster), None))
        reading = area.in_own_system(reading)
    if classes and isinstance(values[0], str | int):
        table, lines = read_classes(paths[0], values[0], reading), list[Line]()
    else:
        table, lines = _wells(read_points(paths[0], value=values[0], by=by, **reading), kod)
    notes.add(*table.notes)
    tables = one_table_each(table) if joint and len(paths) == 1 else [table]
    for path, value in zip(paths[1:], values[1:], strict=True):
        tables.append(read_beside(path, table, reading, notes, value, is_data=True))
    primary = 0 if predict is None else _position(predict, [table.names[0] for table in tables])
    classed = [with_classes(covariate, tables[primary], notes) for covariate in covariates]
    return Measurements(tables, lines, classed, area or Area(), reading, notes, primary)


def _wells(table: PointTable, kod: str | None) -> tuple[PointTable, list[Line]]:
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


def _position(wanted: str, names: list[str]) -> int:
    for spelling in (plain, without_unit):
        found = [number for number, name in enumerate(names) if spelling(name) == plain(wanted)]
        if len(found) == 1:
            return found[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    listing = ", ".join(Message(f"{number} ", name) for number, name in enumerate(names, 1))
    raise ValueError(
        Message(
            option("predict", wanted), f" does not pick one variable; give a name or number from: {listing}"
        )
    )
