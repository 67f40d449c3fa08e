"""A column of laboratory results, with the columns that qualify it: flags, detection limits and units."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from krigax.base.messages import Message
from krigax.base.notices import warn
from krigax.io.source import counted, option
from krigax.io.tables.cell import is_number, tidy
from krigax.io.tables.cells.nodata import without_codes
from krigax.io.tables.cells.numbers import Rules, place, read_numbers, settle_limits
from krigax.io.tables.cells.qualifiers import qualifier
from krigax.io.tables.cells.units import read_unit, unit_in_name
from krigax.io.tables.meanings import Meanings, is_auxiliary, measured_columns, owner, spelled, suggests
from krigax.io.tables.selection import listing
from krigax.io.tables.table import Table
from krigax.io.tables.units import Units, closer_in_one_unit, unit_columns

_YES, _NO = ({*words.split()} for words in ("1 y yes t true ja j oui si x", "0 n no f false nein non"))
_MARKS_UNDETECTED = re.compile(
    r"\b(non ?detect\w*|not|un ?detect\w*|nd|cens\w*|below|under|less|lt|bdl|lo[dq])\b"
)
_MARKS_ABOVE = re.compile(r"\b(above|over|right|greater|gt)\b")
_SURELY_QUALIFIER = re.compile(r"flag|qual|remark")
_ONLY_AS_FLAG = re.compile(r"[<>=≤≥]=?|u?j|lt|detect(ed)?|.*(below|above|less than).*")
_MOST_CODES = 40


@dataclass(frozen=True)
class Results:
    """The values of one column, the side of each bound (-1 for at most, +1 for at least), and any units."""

    values: np.ndarray
    side: np.ndarray
    units: Units | None


class ResultReader:
    """Reads the columns of `values` in a table, each with the other columns that describe it."""

    def __init__(self, table: Table, meanings: Meanings, values: Collection[int], rules: Rules) -> None:
        self.table, self.meanings, self.values, self.rules = table, meanings, values, rules

    def read(self, column: int) -> Results:
        """Return a column's results, with its non-detects as the option `detection_limit` says."""
        numbers = read_numbers(self.table, column, self.rules, as_written=True)
        values, units = numbers.values, self._units(column, numbers.units)
        kinds = [] if numbers.qualifiers is None else [numbers.qualifiers]
        kinds += [self._flags(flags, column) for flags in self._qualifiers.get(column, ())]
        marks = np.full(len(values), "")
        for found in reversed(kinds):
            marks = np.where(np.isin(found, ("<", ">")), found, marks)
        if kinds:
            # A limit, such as >9999, is no code, but a negative number beside a flag may be.
            open_to_codes = (marks == "") | (values < 0)
            coded = without_codes(self.table, column, self.rules, np.where(open_to_codes, values, np.nan))
            values = np.where(open_to_codes, coded, values)
        else:
            values = without_codes(self.table, column, self.rules, values)
        if (negative := self._negative_limits(column, values, units)) is not None:
            values, marks = np.abs(values), np.where(negative, "<", marks)
        units = self._fill_limits(column, values, marks, units)
        self._note_qualified(column, values, marks, kinds)
        if not (marks != "").any():
            return Results(values, np.zeros(len(values), np.int8), units)
        return Results(values, settle_limits(self.table, column, self.rules, values, marks, True), units)

    @cached_property
    def _measured(self) -> list[int]:
        return measured_columns(self.table, self.meanings, self.values)

    @cached_property
    def _qualifiers(self) -> dict[int, list[int]]:
        """The columns of qualifiers, by the column of values that they describe."""
        unused = [c for c in self.meanings.unused() if self._holds_qualifiers(c)]
        alike, owned = [*self.meanings.given("qualifier"), *unused], dict[int, list[int]]()
        for column in alike:
            flagged = self._kinds(column)[0] == "<"
            found, sure = owner(
                self.table,
                column,
                alike,
                self._measured if column in unused else list(self.values),
                lambda candidate, rows=flagged: like_limits(self.table.rough_numbers(candidate), rows),  # type: ignore[misc]
            )
            if found is not None:
                owned.setdefault(found, []).append(column)
                self._report_other_owner(column, found, sure or not flagged.any(), "qualifier")
        return owned

    @cached_property
    def _unit_columns(self) -> dict[int, int]:
        """The column of units of each column of numbers that has one."""
        alike, owned = unit_columns(self.table, self.meanings), dict[int, int]()
        for column in alike:
            units = Units(self.table.labels(column), column)
            found, sure = owner(
                self.table,
                column,
                alike,
                list(self.values) if column in self.meanings.stated else self._measured + self._limits,
                lambda candidate, units=units: closer_in_one_unit(self.table.rough_numbers(candidate), units),  # type: ignore[misc]
            )
            # One column may give the unit of several results on its row.
            for value in self.values if len(alike) == 1 else ():
                if closer_in_one_unit(self.table.rough_numbers(value), units):
                    owned[value] = column
            if found is not None and (found not in owned or column in self.meanings.stated):
                owned[found] = column
                settled = sure or not units.are_mixed or any(value in owned for value in self.values)
                self._report_other_owner(column, found, settled, "unit")
        return owned

    @cached_property
    def _limits(self) -> list[int]:
        named = self.meanings.named("limit")
        return [c for c in named if self.table.holds_numbers(c) and not self._holds_qualifiers(c)]

    def units_of(self, column: int) -> Units | None:
        """Return the units that another column gives for a column of numbers, if one does."""
        return self._units(column, None)

    def _report_other_owner(self, column: int, found: int, sure: bool, meaning: str) -> None:
        if found in self.values:
            return
        self.meanings.remarks[column] = f"it seems to be the {meaning} of {self.table.title(found)}"
        if not sure:
            warn(
                Message(
                    f"{self.table.title(column)} ({listing(self.table.levels(column)[1], 4)}) is taken for "
                    f"the {meaning} of {self.table.title(found)}; if it is that of the values, pass ",
                    self.meanings.advice(column, meaning),
                )
            )

    def _units(self, column: int, in_cells: np.ndarray | None) -> Units | None:
        if (found := self._unit_columns.get(column)) is None:
            return None if in_cells is None else Units(in_cells, None)
        self.meanings.taken[found] = "the unit of " + (
            "the values" if column in self.values else self.table.title(column)
        )
        labels = self.table.labels(found)
        return Units(labels if in_cells is None else np.where(in_cells == "", labels, in_cells), found)

    def _kinds(self, column: int) -> tuple[np.ndarray, list[str]]:
        """Return what a column of qualifiers says of each row, and the labels in it that are not known."""
        slots, labels = self.table.levels(column)
        texts, name = [tidy(label) for label in labels], spelled(self.table.names[column])
        if {*texts} <= {*_YES, *_NO, ""} and {*texts} - {"", "j"}:
            if _MARKS_UNDETECTED.search(name) or _MARKS_ABOVE.search(name):
                detects_above = _MARKS_ABOVE.search(name) and re.search(r"detect|\blo[dq]|\bm?dl", name)
                marked, sign = (
                    (_NO, "<") if detects_above else (_YES, ">" if _MARKS_ABOVE.search(name) else "<")
                )
            elif re.search(r"detect|quantif|nachgew", name):
                marked, sign = _NO, "<"
            elif column in self.meanings.stated:
                marked, sign = _YES, "<"
            else:
                return np.full(len(slots), ""), [label for label in labels.tolist() if label]
            return np.array([sign if text in marked else "" for text in texts])[slots], []
        kinds = [qualifier(text) for text in texts]
        unknown = [label for label, kind in zip(labels.tolist(), kinds, strict=True) if kind is None]
        if column in self.meanings.stated and len(unknown) == 1 and "<" not in kinds:
            return np.array(["<" if kind is None else kind for kind in kinds])[slots], []
        return np.array([kind or "" for kind in kinds])[slots], unknown

    def _holds_qualifiers(self, column: int) -> bool:
        """Return whether a column qualifies results, by its name or else by its content alone."""
        name = self.table.names[column]
        named = suggests(name, "qualifier") or suggests(name, "limit")
        cells = self.table.cells[column]
        if (cells.dtype.kind in "fiu" and not named) or self.table.sample(column).nunique() > _MOST_CODES:
            return False
        kinds, unknown = self._kinds(column)
        if not (kinds != "").any() or (
            suggests(name, "limit") and re.search(r"\btype|\bkind", spelled(name))
        ):
            return False
        labels, below = [label for label in self.table.levels(column)[1].tolist() if label], kinds == "<"
        has_numbers = any(is_number(label) for label in labels) and not {*labels} <= {"0", "1"}
        if has_numbers and not _SURELY_QUALIFIER.search(spelled(name)):
            return False  # another column of results, with "<" in some cells
        if named and len(name) > 2:
            return not (has_numbers and self.table.sample(column).nunique() > 2)
        # U may stand for urban, and ND for North Dakota or for the results of another analyte.
        values = [self.table.rough_numbers(value) for value in self.values]
        if any(like_limits(numbers, below) for numbers in values):
            return True
        has_blanks, texts = (kinds == "").any(), {tidy(label) for label in labels}
        only_as_flags = any(_ONLY_AS_FLAG.fullmatch(text) for text in texts) or ("u" in texts and has_blanks)
        if unknown:
            return any(len(text) > 8 and qualifier(text) == "<" for text in texts) or bool(texts & {"<", ">"})
        return only_as_flags or (below.any() and any(lie_lower(numbers, below) for numbers in values))

    def _flags(self, column: int, of: int) -> np.ndarray:
        """Return what a column of qualifiers says of each value."""
        kinds, unknown = self._kinds(column)
        self.meanings.taken[column] = f"the qualifier of {self.table.title(of)}"
        if unknown:
            rows = np.isin(self.table.labels(column), unknown)
            finding = (
                f"{self.table.title(column)} has qualifiers that are not known "
                f"({listing(np.array(unknown), 6)}) "
                f"on {counted(rows.sum(), 'row')}, whose values are taken as measured"
            )
            if like_limits(self.table.rough_numbers(of), rows):
                warn(f"{finding}; if they are non-detects, write < or U there")
            else:
                self.table.notes.append(f"{finding}.")
        return kinds

    def _negative_limits(self, column: int, values: np.ndarray, units: Units | None) -> np.ndarray | None:
        """Return which values stand for a detection limit by their sign, as -5 does for "<5" in assays."""
        if self.rules.codes == () or not (negative := values < 0).any() or not (values > 0).any():
            return None
        limits, positive = np.unique(-values[negative]), values[values > 0]
        is_round = all(float(f"{limit:.2g}") == limit for limit in limits[:7])
        if not (is_round and len(limits) <= 6 and limits[0] <= positive.min()):
            return None
        stated = [read_unit(label) for label in np.unique(units.labels)] if units else []
        is_amount = any(
            unit and re.match(r"(mass|amount|activity)/(mass|volume)", unit.quantity) and unit.factor != 1e-2
            for unit in (unit_in_name(self.table.names[column]), *stated)
        )
        repeated = 2 * len(limits) <= negative.sum() and len(np.unique(positive)) > 4 and (values != 0).all()
        finding = (
            f"{place(self.table, column, negative)} is {values[negative][0]:g}, and assays write a "
            "non-detect "
            "as its negative limit"
        )
        otherwise = Message(
            option("nodata", f"{values[negative][0]:g}"),
            " if it marks a gap, or ",
            option("nodata", "none"),
            " if it is a true value",
        )
        if self.rules.detection_limit is not None and (is_amount or repeated):
            self.table.notes.append(f"{finding}, so it is taken for one.")
        elif is_amount:
            warn(Message(f"{finding}, so it is taken for one; pass ", otherwise))
        else:
            if repeated or self.rules.detection_limit is not None:
                rule = Message("pass ", option("detection_limit", "censored")) if repeated else "write <"
                warn(Message(f"{finding}, but it was kept; ", rule, " if it is one, or pass ", otherwise))
            return None
        return negative

    def _fill_limits(
        self, column: int, values: np.ndarray, marks: np.ndarray, units: Units | None
    ) -> Units | None:
        """Give the non-detects that have no number their row's limit, in place, and return the units."""
        for limits in self._limits:
            if self.meanings.stated.get(limits) is None and (
                owner(self.table, limits, self._limits, self._measured)[0] != column
            ):
                continue
            # RL may be a reduced level, and a limit may be a soil's liquid limit.
            is_high = np.fmin.reduce(self.table.rough_numbers(limits)) > np.fmax.reduce(values)
            if is_high and limits not in self.meanings.stated and not is_auxiliary(self.table.names[limits]):
                continue
            lacking = (marks == "<") & ~(values > 0)
            if not lacking.any():
                if not (marks != "").any() and column not in self._qualifiers:
                    self._compare_with_limits(limits, values, marks)
                break
            found = read_numbers(self.table, limits, self.rules, as_written=True).values
            filled = lacking & (found > 0)
            values[filled] = found[filled]
            self.meanings.taken[limits] = f"the detection limit of {self.table.title(column)}"
            if units and (own := self.units_of(limits)):
                units = replace(units, labels=np.where(filled & (own.labels != ""), own.labels, units.labels))
        return units

    def _compare_with_limits(self, limits: int, values: np.ndarray, marks: np.ndarray) -> None:
        """Deal with the values that do not exceed their row's limit, in a table with no qualifier."""
        found = self.table.rough_numbers(limits)
        within = (values <= found) | (np.isnan(values) & (found > 0))
        if limits in self.meanings.stated:
            values[within], marks[within] = found[within], "<"
            self.meanings.taken[limits] = "the detection limit; a value that is not above it is a non-detect"
        elif (values == found).any() or (within.any() and is_auxiliary(self.table.names[limits])):
            warn(
                Message(
                    f"{counted(within.sum(), 'row')} have no value above their {self.table.title(limits)}; "
                    "to "
                    "take them as non-detects, pass ",
                    self.meanings.advice(limits, "limit"),
                )
            )

    def _note_qualified(
        self, column: int, values: np.ndarray, marks: np.ndarray, kinds: list[np.ndarray]
    ) -> None:
        """Blank the rejected values in place, and count each kind of qualified value."""
        for kind, verb, phrase in (
            ("rejected", "Left out", "rejected"),
            ("estimated", "Kept", "estimated"),
            ("remarked", "Kept", "measured with a remark"),
        ):
            if (
                kinds
                and (rows := np.any([found == kind for found in kinds], axis=0) & ~np.isnan(values)).any()
            ):
                subject = f"{counted(rows.sum(), 'value')} of {self.table.title(column)}"
                self.table.notes.append(f"{verb} {subject} that a qualifier marks as {phrase}.")
                if kind == "rejected":
                    values[rows], marks[rows] = np.nan, ""


def lie_lower(values: np.ndarray, rows: np.ndarray) -> bool:
    """Return whether most of these rows' values are among the lowest quarter of the others'."""
    marked, others = (part[~np.isnan(part)] for part in (values[rows], values[~rows]))
    return len(marked) > 1 and len(others) > 2 and bool(np.median(marked) <= np.quantile(others, 0.25))


def like_limits(values: np.ndarray, rows: np.ndarray) -> bool:
    """Return whether these rows' values look like detection limits: few, repeated and low, or all blank."""
    marked, others = (part[~np.isnan(part)] for part in (values[rows], values[~rows]))
    if rows.sum() < 2 or len(np.unique(others)) < 3:
        return False
    if not marked.size:
        return len(others) > 0.9 * (~rows).sum()
    few = 2 * len(np.unique(marked)) <= len(marked) and len(np.unique(marked)) <= 5
    return bool(
        few and np.median(marked) <= np.quantile(others, 0.25) and np.isin(others, marked).mean() < 0.2
    )
