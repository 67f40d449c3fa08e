"""Values whose unit changes from row to row."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krigax.base.messages import Message
from krigax.base.names import plain
from krigax.base.notices import warn
from krigax.io.source import counted
from krigax.io.tables.cell import is_gap
from krigax.io.tables.cells.numbers import place
from krigax.io.tables.cells.units import Unit, read_unit
from krigax.io.tables.meanings import Meanings, suggests
from krigax.io.tables.selection import choosing, listing
from krigax.io.tables.table import Table

_MOST_UNITS = 100


@dataclass(frozen=True)
class Units:
    """The unit of each row as it is written, and the `column` that gives it; None if the cells do."""

    labels: np.ndarray
    column: int | None

    @property
    def are_mixed(self) -> bool:
        return len(set(self.by_label().values())) > 1

    def by_label(self) -> dict[str, Unit]:
        """Return the unit of each label, the commonest first. An unknown one is a quantity of its own."""
        counts = pd.Series(self.labels).value_counts(sort=False).sort_values(ascending=False, kind="stable")
        return {label: read_unit(label) or Unit(plain(label)) for label in counts.index if not is_gap(label)}

    def take(self, rows: np.ndarray) -> "Units":
        return Units(self.labels[rows], self.column)

    def converted(self, values: np.ndarray) -> np.ndarray:
        """Return the values, each in the commonest unit of its quantity."""
        values, commonest = values.copy(), dict[str, Unit]()
        for label, unit in self.by_label().items():
            if (common := commonest.setdefault(unit.quantity, unit)) != unit:
                rows = self.labels == label
                ratio = float(f"{unit.factor / common.factor:.15g}")
                values[rows] = values[rows] * ratio + (unit.offset - common.offset) / common.factor
        return values


def unit_columns(table: Table, meanings: Meanings) -> list[int]:
    """Return the columns that hold units. A "unit" of geology or soil is told from them by its content."""
    found = meanings.given("unit")
    for column in meanings.unused():
        if table.cells[column].dtype.kind in "fiu" or table.sample(column).nunique() > _MOST_UNITS:
            continue
        labels = [label for label in table.levels(column)[1].tolist() if not is_gap(label)]
        known = [label for label in labels if read_unit(label)]
        if suggests(table.names[column], "unit"):
            holds_units = 2 * len(known) >= len(labels) > 0 or any(map(_is_unmistakable, known))
        else:
            holds_units = any(map(_is_unmistakable, known)) and len(known) == len(labels)
        found += [column] * holds_units
    return found


def _is_unmistakable(label: str) -> bool:
    """Return whether a known unit could hardly be a code for something else, as "ML" or "C" could."""
    unit = read_unit(label)
    is_ratio = unit is not None and unit.quantity.startswith(
        ("mass/", "amount/", "activity/", "conductance/")
    )
    return is_ratio or plain(label).startswith(("°", "deg", "ft", "feet", "metre", "meter", "celsius"))


def closer_in_one_unit(values: np.ndarray, units: Units) -> bool:
    """Return whether the rows of different units agree better once they are converted."""
    by_label = units.by_label()
    if len(set(by_label.values())) < 2:
        return False

    def disagreement(numbers: np.ndarray) -> float:
        groups = [numbers[(units.labels == label) & (numbers > 0)] for label in by_label]
        return float(np.ptp([np.log(np.median(group)) for group in groups if group.size] or [0]))

    return disagreement(units.converted(values)) < disagreement(values) / 2


def in_one_unit(
    table: Table, column: int, values: np.ndarray, units: Units, meanings: Meanings, groups: np.ndarray | None
) -> tuple[np.ndarray, str | None]:
    """Return the values in their commonest unit, and its label if they have one unit.

    Only units within one of the `groups` of rows need to agree. Raises if they cannot be converted.
    """
    present = ~np.isnan(values)
    by_label = (units := Units(np.where(present, units.labels, ""), units.column)).by_label()
    if len(set(by_label.values())) < 2:
        _check_unlabelled(
            table, column, values, present & ~np.isin(units.labels, list(by_label)), list(by_label)
        )
        return values, next(iter(by_label), None)
    slots = np.zeros(len(values), int) if groups is None else groups
    per_group = pd.DataFrame({"group": slots, "label": units.labels})[present].drop_duplicates()
    for _, labels in per_group.groupby("group")["label"]:
        found = [by_label.get(label) for label in labels]
        if len({unit and unit.quantity for unit in found}) > 1:
            raise _unconvertible(table, column, units.column, labels.to_numpy(str), meanings)
    if groups is not None and per_group["group"].is_unique:
        return values, None
    converted, (first, *others) = units.converted(values), by_label
    alike = all(unit.quantity == by_label[first].quantity for unit in by_label.values())
    changed = (converted != values) & present
    table.notes.append(
        f"Converted {counted(changed.sum(), 'value')} of {table.title(column)} "
        + (
            f"from {listing(np.array(others))} to {first!r}."
            if alike
            else "to the commonest unit of their kind."
        )
    )
    return converted, first if alike else None


def _check_unlabelled(
    table: Table, column: int, values: np.ndarray, bare: np.ndarray, labels: list[str]
) -> None:
    """Say that the `bare` values are taken to have the unit of the rest, and warn if their size differs."""
    if not (labels and bare.any()):
        return
    finding = f"{place(table, column, bare)} has no unit, and is taken to be in {labels[0]!r} like the rest"
    least, greatest = sorted(abs(np.nanmedian(values[rows])) for rows in (bare, ~bare))
    if greatest > 30 * least > 0:
        warn(f"{finding}, though such values differ from those by a factor of {greatest / least:.0f}")
    else:
        table.notes.append(f"{finding}.")


def _unconvertible(
    table: Table, column: int, unit_column: int | None, labels: np.ndarray, meanings: Meanings
) -> ValueError:
    fault = (
        f"{table.title(column)} is in several units ({listing(labels)}) that cannot be converted for certain"
    )
    if unit_column is None:
        return ValueError(f"{fault}; give them all in one unit")
    return ValueError(
        Message(
            f"{fault}, as {table.title(unit_column)} says; choose rows with ",
            choosing(meanings.label(unit_column), next(label for label in labels.tolist() if label)),
            ", or if they are one unit, pass ",
            meanings.advice(unit_column, "unused"),
        )
    )
