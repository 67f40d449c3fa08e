"""A column of cells as numbers: decimal marks, gaps, detection limits and angles."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from krigax.base.messages import Message
from krigax.io.source import counted, option
from krigax.io.tables.cell import MISSING_WORDS, angle, is_date, readings, split_limit, tidy
from krigax.io.tables.table import Table

Nodata: TypeAlias = float | str | Sequence[float | str] | np.ndarray

LIMIT_FACTORS = {"half": 0.5, "limit": 1.0, "zero": 0.0, "drop": np.nan}
_LIMIT_RULES = ("censored", *LIMIT_FACTORS)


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
    censored: np.ndarray | None = None  # "<" or ">" where a value is only a limit, and else ""


def read_numbers(
    table: Table, column: int, rules: Rules, angles: bool = False, censored: bool = False
) -> Numbers:
    """The column as float64, with NaN for gaps. Only if it may be `censored` can limits be kept as bounds."""
    cells = table.cells[column]
    if cells.dtype.kind in "fiu":
        numbers = Numbers(cells.to_numpy(float, copy=True))
    else:
        numbers = _TextColumn(table, column, rules, angles).read(censored)
    if np.isinf(numbers.values).any():
        where = place(table, column, np.isinf(numbers.values))
        raise ValueError(f"{where} is infinite; leave the cell empty for a missing value")
    return numbers


def place(table: Table, column: int, rows: np.ndarray) -> str:
    """Where the first of the marked cells is, for a message: "'zinc' at line 12 (and 3 more)"."""
    more = f" (and {rows.sum() - 1:,} more)" if rows.sum() > 1 else ""
    return f"{table.title(column)} at {table.row_word} {table.cells.index[rows.argmax()]}{more}"


class _TextColumn:
    """Converts a column of text to numbers, parsing each distinct cell once.

    A slot is the index of a distinct cell in `cells`, and `slots` holds one for each row.
    """

    def __init__(self, table: Table, column: int, rules: Rules, angles: bool) -> None:
        self.table, self.column, self.rules, self.angles = table, column, rules, angles
        self.slots, distinct = pd.factorize(table.cells[column].astype(object))
        self.cells = list(distinct)
        self.sides: set[str] = set()

    def read(self, censored: bool) -> Numbers:
        signs, options = [], []
        for slot in range(len(self.cells)):
            sign, found = self._readings(slot)
            signs.append(sign)
            options.append(found)
        mark = self._decimal_mark(options)
        # The last entry serves the gaps, whose slot is -1.
        values = np.array([*(found.get(mark, next(iter(found.values()))) for found in options), np.nan])
        marks = np.array([*signs, ""])
        if any(signs) and censored and self.rules.detection_limit in (None, "censored"):
            self._note_limits(marks, "censored: at most the limit", "censored: at least the limit")
            return Numbers(values[self.slots], self.sides, marks[self.slots])
        if any(signs):
            self._apply_limits(values, marks)
        return Numbers(values[self.slots], self.sides)

    def _cite(self, slot: int) -> str:
        """Where a cell first occurs and what it holds, for a message."""
        where = place(self.table, self.column, self.slots == slot)
        return f"{where} is {str(self.cells[slot]).strip()[:40]!r}"

    def _readings(self, slot: int) -> tuple[str, dict[str, float]]:
        """The cell's detection-limit sign, if any, and its value under each possible decimal mark."""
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
            if self.rules.detection_limit in ("zero", "drop"):
                return sign, {"": 0.0}
            raise ValueError(
                Message(
                    f"{self._cite(slot)}, a non-detect with no limit; write the limit, as in <0.5, or pass ",
                    option("detection_limit", "zero"),
                    " or ",
                    option("detection_limit", "drop"),
                )
            )
        if self.angles and (degrees := angle(text)):
            self.sides.add(degrees[1])
            return "", {"": degrees[0]}
        if is_date(cell):
            raise ValueError(f"{self._cite(slot)}, a date among numbers; mend it, or choose another column")
        if not self.table.holds_numbers(self.column) and len(self.cells) > 1:
            raise ValueError(f"{self._cite(slot)}: the column holds text, not numbers; choose another")
        raise ValueError(
            Message(
                f"{self._cite(slot)}, which is not a number; mend it, or if it marks a missing value, pass ",
                option("nodata", str(cell).strip()[:40]),
            )
        )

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

    def _apply_limits(self, values: np.ndarray, signs: np.ndarray) -> None:
        """Replace the values that are detection limits, in place, as the `detection_limit` option says."""
        policy = self.rules.detection_limit
        if policy is None or policy == "censored":
            raise ValueError(
                Message(
                    f"{self._cite(int((signs != '').argmax()))}, a detection limit; say what stands for "
                    "such values with ",
                    option("detection_limit"),
                    f": {', '.join(LIMIT_FACTORS)}",
                )
            )
        values[signs == "<"] *= LIMIT_FACTORS[policy]
        values[signs == ">"] *= np.nan if policy == "drop" else 1
        below = {"half": "half the limit", "limit": "the limit", "zero": "zero", "drop": "missing"}[policy]
        self._note_limits(signs, below, "missing" if policy == "drop" else "the limit")

    def _note_limits(self, signs: np.ndarray, below: str, above: str) -> None:
        """Note how many values lie below and above a detection limit, and what each was taken as."""
        for sign, side, use in (("<", "below", below), (">", "above", above)):
            if count := (signs[self.slots] == sign).sum():
                subject = f"{counted(count, 'value')} of {self.table.title(self.column)}"
                self.table.notes.append(f"Took {subject} {side} a detection limit as {use}.")
