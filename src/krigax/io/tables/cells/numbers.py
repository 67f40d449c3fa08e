"""A column of cells as numbers: decimal marks, gaps, detection limits and angles."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from krigax.base.messages import Message, Wording, with_flag
from krigax.io.source import counted, option
from krigax.io.tables.cell import (
    MISSING_WORDS,
    angle,
    is_date,
    is_result,
    readings,
    split_limit,
    split_remark,
    tidy,
)
from krigax.io.tables.cells.qualifiers import qualifier
from krigax.io.tables.cells.units import read_unit
from krigax.io.tables.table import Table

Nodata: TypeAlias = float | str | Sequence[float | str] | np.ndarray

LIMIT_FACTORS = {"half": 0.5, "limit": 1.0, "zero": 0.0, "drop": np.nan}
_LIMIT_RULES = ("censored", *LIMIT_FACTORS)
# What each rule takes a value below a limit for, and one above a limit.
_TAKEN_AS = {
    "censored": ("censored: at most the limit", "censored: at least the limit"),
    "half": ("half the limit", "the limit"),
    "limit": ("the limit", "the limit"),
    "zero": ("zero", "the limit"),
    "drop": ("missing", "missing"),
}


@dataclass
class Rules:
    """The user's options for reading numbers.

    `codes` and `words` mark missing values. `codes` is None if the user has said nothing of them.
    """

    codes: tuple[float, ...] | None = None
    words: frozenset[str] = frozenset()
    detection_limit: str | None = None
    decimal: str | None = None
    date_format: str | None = None

    @classmethod
    def stated(
        cls,
        nodata: Nodata | None,
        detection_limit: str | None,
        decimal: str | None,
        date_format: str | None = None,
    ) -> "Rules":
        """The rules from the options of `read_points`, checked."""
        if detection_limit not in (None, *_LIMIT_RULES):
            raise ValueError(Message(option("detection_limit"), f" must be one of {', '.join(_LIMIT_RULES)}"))
        if decimal not in (None, ".", ","):
            raise ValueError(Message(option("decimal"), f" must be '.' or ',', not {decimal!r}"))
        if nodata is None:
            return cls(None, frozenset(), detection_limit, decimal, date_format)
        marks = [tidy(mark) for mark in np.array(nodata, dtype=object).ravel()]
        codes = tuple(next(iter(readings(mark).values())) for mark in marks if readings(mark))
        words = frozenset(mark for mark in marks if not readings(mark))
        return cls(codes, words, detection_limit, decimal, date_format)


@dataclass
class Numbers:
    """The numbers of one column. `sides` holds the hemisphere letters of its angles, with "" for none."""

    values: np.ndarray
    sides: set[str] = field(default_factory=set)
    qualifiers: np.ndarray | None = None  # what each cell says of its number, such as "<" or "estimated"
    units: np.ndarray | None = None  # the unit in each cell, or ""


def read_numbers(
    table: Table, column: int, rules: Rules, angles: bool = False, as_written: bool = False
) -> Numbers:
    """The column as float64, with NaN for gaps.

    With `as_written`, limits, qualifiers and units are left to the caller, and a bare non-detect is NaN.
    """
    cells = table.cells[column]
    if cells.dtype.kind in "fiu":
        numbers = Numbers(cells.to_numpy(float, copy=True))
    else:
        numbers = _TextColumn(table, column, rules, angles).read(as_written)
    if np.isinf(numbers.values).any():
        where = place(table, column, np.isinf(numbers.values))
        raise ValueError(f"{where} is infinite; leave the cell empty for a missing value")
    return numbers


def settle_limits(
    table: Table, column: int, rules: Rules, values: np.ndarray, marks: np.ndarray, may_be_bounds: bool
) -> np.ndarray:
    """Treat the values that are marked "<" or ">" in place, as the option `detection_limit` says.

    Return the side of each bound that is left: -1 for at most, +1 for at least, and 0 for none.
    """
    policy, below, above = rules.detection_limit or "censored", marks == "<", marks == ">"
    if (bare := below & np.isnan(values)).any() and policy not in ("zero", "drop"):
        raise ValueError(
            Message(
                f"{_cited(table, column, bare)}, a non-detect with no limit; write the limit, as in <0.5, or "
                "pass ",
                option("detection_limit", "zero"),
                " or ",
                option("detection_limit", "drop"),
            )
        )
    if policy == "censored" and not may_be_bounds:
        raise ValueError(
            Message(
                f"{_cited(table, column, below | above)}, a detection limit; say what stands for such values "
                "with ",
                option("detection_limit"),
                f": {', '.join(LIMIT_FACTORS)}",
            )
        )
    above &= ~np.isnan(values)
    for rows, side, use in zip((below, above), ("below", "above"), _TAKEN_AS[policy], strict=True):
        if rows.any():
            subject = f"{counted(rows.sum(), 'value')} of {table.title(column)}"
            table.notes.append(f"Took {subject} {side} a detection limit as {use}.")
    if policy == "censored":
        return above.astype(np.int8) - below
    values[below] = np.nan_to_num(values[below]) * LIMIT_FACTORS[policy]
    values[above] *= np.nan if policy == "drop" else 1
    return np.zeros(len(values), np.int8)


def _cited(table: Table, column: int, rows: np.ndarray) -> str:
    """Where the first of the marked cells is and what it holds, for a message."""
    cell = table.cells[column].iloc[int(rows.argmax())]
    return f"{place(table, column, rows)} is {'empty' if pd.isna(cell) else repr(str(cell).strip()[:40])}"


def place(table: Table, column: int, rows: np.ndarray) -> str:
    """Where the first of the marked cells is, for a message: "'zinc' at line 12 (and 3 more)"."""
    more = f" (and {rows.sum() - 1:,} more)" if rows.sum() > 1 else ""
    at = "of the site, for" if column >= (table.first_site_column or len(table.names)) else "at"
    return f"{table.title(column)} {at} {table.row_word} {table.cells.index[rows.argmax()]}{more}"


class _TextColumn:
    """Converts a column of text to numbers, parsing each distinct cell once.

    A slot is the index of a distinct cell in `cells`, and `slots` holds one for each row.
    """

    def __init__(self, table: Table, column: int, rules: Rules, angles: bool) -> None:
        self.table, self.column, self.rules, self.angles = table, column, rules, angles
        self.slots, distinct = pd.factorize(table.cells[column].astype(object))
        self.cells = list(distinct)
        self.sides: set[str] = set()
        self.units: dict[int, str] = {}

    def read(self, as_written: bool) -> Numbers:
        signs, options = [], []
        for slot in range(len(self.cells)):
            sign, found = self._readings(slot, as_written)
            signs.append(sign)
            options.append(found)
        mark = self._decimal_mark(options)
        # The last entry serves the gaps, whose slot is -1.
        values = np.array([*(found.get(mark, next(iter(found.values()))) for found in options), np.nan])
        numbers = Numbers(values[self.slots], self.sides)
        if any(signs):
            numbers.qualifiers = np.array([*signs, ""])[self.slots]
            if not as_written:
                settle_limits(self.table, self.column, self.rules, numbers.values, numbers.qualifiers, False)
        if self.units:
            numbers.units = np.array([self.units.get(slot, "") for slot in range(len(values))])[self.slots]
        return numbers

    def _cite(self, slot: int) -> str:
        return _cited(self.table, self.column, self.slots == slot)

    def _readings(self, slot: int, as_written: bool) -> tuple[str, dict[str, float]]:
        """The cell's qualifier, if any, and its value under each possible decimal mark."""
        cell = self.cells[slot]
        text = tidy(cell)
        if text in MISSING_WORDS or text in self.rules.words:
            return "", {"": np.nan}
        if isinstance(cell, float):
            return "", {"": cell}
        sign, rest = ("", text) if self.angles else split_limit(text)
        if found := readings(rest):
            return sign, found
        if sign == "<" and not rest:
            return sign, {"": np.nan}
        number, remark = split_remark(rest)
        if as_written and remark and (found := readings(number)):
            if kind := qualifier(remark):
                return sign or kind, found
            if read_unit(remark) and (len(remark) > 1 or remark == "%" or " " in rest):
                self.units[slot] = remark
                return sign, found
        if self.angles and (degrees := angle(text)):
            self.sides.add(degrees[1])
            return "", {"": degrees[0]}
        if is_date(cell):
            raise ValueError(f"{self._cite(slot)}, a date among numbers; mend it, or choose another column")
        if not self.table.holds_numbers(self.column) and len(self.cells) > 1:
            classes = Wording("krige_indicators or simulate", "krigax indicators or krigax simulate")
            raise ValueError(
                Message(
                    f"{self._cite(slot)}: the column holds text, not numbers; choose another, or map its "
                    "classes with ",
                    classes,
                )
            )
        raise ValueError(
            Message(
                f"{self._cite(slot)}, which is not a number; mend it, or if it marks a missing value, pass ",
                self._nodata_advice(slot),
            )
        )

    def _nodata_advice(self, slot: int) -> Message:
        """The option that marks this cell as missing, and the later words of the column with it."""
        later = [
            cell
            for cell in self.cells[slot + 1 :]
            if tidy(cell).isalpha()
            and not (is_result(cell) or tidy(cell) in MISSING_WORDS | self.rules.words)
        ]
        words = [str(cell).strip()[:40] for cell in [self.cells[slot], *later[:5]]]
        flags = " ".join(option("nodata", word).for_command_line(str) for word in words)
        return with_flag(f"nodata={words if later else words[0]!r}", flags)

    def _decimal_mark(self, options: list[dict[str, float]]) -> str:
        """The mark for cells such as 1,234 that can be read two ways."""
        doubtful = [slot for slot, found in enumerate(options) if len(set(found.values())) > 1]
        if not doubtful:
            return "."
        shown = {mark for found in options if len(found) == 1 for mark in found if mark}
        commas = any("," in str(self.cells[slot]) for slot in doubtful)
        mark = shown.pop() if len(shown) == 1 else self.rules.decimal
        if mark is None and not shown and self.column not in self.table.doubtful:
            # A file with decimal commas may still have points in some columns, so there 1.234 stays in doubt.
            points = any("." in str(self.cells[slot]) for slot in doubtful)
            if commas != points:
                mark = self.table.decimal if commas else None if self.table.decimal == "," else "."
        if mark is None:
            both = " or ".join(f"{value:g}" for value in options[doubtful[0]].values())
            raise ValueError(
                Message(
                    f"{self._cite(doubtful[0])}, which may mean {both}; give the decimal mark with ",
                    option("decimal"),
                    ", a point or a comma",
                )
            )
        if commas == (mark == "."):
            self.table.notes.append(f"{self._cite(doubtful[0])}, read as {options[doubtful[0]][mark]:g}.")
        return mark
