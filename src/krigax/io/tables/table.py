"""A file's cells under their column names, before any is given a meaning."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from krigax.base.messages import Message
from krigax.base.names import plain, without_unit
from krigax.io.source import counted, option
from krigax.io.tables.cell import is_gap, is_number, is_result, readings, tidy

Column: TypeAlias = str | int
_SUMMARIES = {"total", "totals", "grand total", "sum", "summe", "mean", "average", "min", "max", "median"}


def _composed(cell: object) -> str:
    """The cell's text in Unicode's composed form, so that both spellings of an accented letter are equal."""
    return unicodedata.normalize("NFC", str(cell).strip())


@dataclass
class Table:
    """`cells` has the columns 0, 1, ... and is indexed by each row's place in the file, from 1."""

    names: list[str]
    cells: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    row_word: str = "line"
    decimal: str | None = None  # the mark that the file as a whole suggests
    doubtful: tuple[int, ...] = ()  # the columns whose commas may still be thousands separators
    geometry: tuple[int, int] | None = None  # the columns that a GIS layer's points were put in
    crs: str | None = None
    first_site_column: int | None = None  # where the columns begin that were joined from a file of sites

    def title(self, column: int) -> str:
        """The column's quoted name, or else its number, for a message."""
        return repr(self.names[column]) if self.names[column] else f"column {column + 1}"

    def listing(self, columns: list[int] | None = None) -> str:
        """The numbers and names of these columns, or of all, for a message."""
        columns = list(range(len(self.names))) if columns is None else columns
        return ", ".join(f"{c + 1} {self.names[c]}".strip() for c in columns[:100])

    def find(self, wanted: Column, argument: str | None = None) -> int:
        """The index of a column given by its number from 1, or by its name in any case, with or without unit.

        `argument` is the option that asked for it, which an error names.
        """
        purpose = Message(" for ", option(argument)) if argument else ""
        text = str(wanted)
        spellings: list[tuple[Callable[[str], str], str]] = []
        spellings += [(str.strip, text.strip()), (plain, plain(text))] if isinstance(wanted, str) else []
        spellings += [] if text.isdecimal() else [(without_unit, plain(text))]
        for spell, name in spellings:
            found = [c for c, header in enumerate(self.names) if header and spell(header) == name]
            if len(found) == 1:
                return found[0]
            if found:
                raise ValueError(
                    Message(
                        f"several columns are named {wanted!r}; give a number",
                        purpose,
                        f": {self.listing(found)}",
                    )
                )
        if text.isdecimal() and 1 <= int(text) <= len(self.names):
            return int(text) - 1
        raise ValueError(
            Message(
                f"there is no column {wanted!r}",
                purpose,
                f"; give a name or its number from: {self.listing()}",
            )
        )

    def holds_numbers(self, column: int) -> bool:
        """Whether a column is meant as numbers, even if some cells are not."""
        cells = self.cells[column]
        if cells.dtype.kind in "fiu":
            return bool(cells.notna().any())
        cells = cells.dropna()
        filled = [cell for cell in cells.iloc[:: 1 + len(cells) // 200] if not is_gap(cell)]
        return 4 * sum(map(is_number, filled)) >= len(filled) > 0

    def sample(self, column: int) -> pd.Series:
        """Some hundreds of a column's cells, from all over the table."""
        return self.cells[column].iloc[:: 1 + len(self.cells) // 500]

    def rough_numbers(self, column: int) -> np.ndarray:
        """A column's plain numbers, with NaN for any other cell. They serve to judge it, and not as data."""
        cells = self.cells[column]
        if cells.dtype.kind not in "fiu":
            slots, distinct = pd.factorize(cells)
            found = (readings(tidy(cell)) if re.search(r"\d", str(cell)) else {} for cell in distinct)
            cells = pd.Series(np.array([*(next(iter(one.values()), np.nan) for one in found), np.nan])[slots])
        numbers = cells.to_numpy(float, na_value=np.nan)
        return np.where(np.isinf(numbers), np.nan, numbers)

    def with_geometry(self, positions: np.ndarray, crs: str | None) -> "Table":
        """The table with these positions (n, d) as further columns, named x, y and z unless others are."""
        taken, count = {name.lower() for name in self.names}, len(self.names)
        names = [f"geometry {axis}" if axis in taken else axis for axis in "xyz"[: positions.shape[1]]]
        cells = pd.concat([self.cells, pd.DataFrame(positions, self.cells.index)], axis=1, ignore_index=True)
        return replace(self, names=self.names + names, cells=cells, geometry=(count, count + 1), crs=crs)

    def labels(self, column: int) -> np.ndarray:
        """A column as text, with "" for a gap."""
        slots, distinct = self.levels(column)
        return distinct[slots]

    def levels(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """Each row's index among the column's distinct labels, and those labels in order of appearance."""
        slots, cells = pd.factorize(self.cells[column], use_na_sentinel=False)
        labels = ["" if pd.isna(c) else f"{c:.15g}" if isinstance(c, float) else _composed(c) for c in cells]
        merged, distinct = pd.factorize(np.array(labels, dtype=object))
        return merged[slots], distinct.astype(str)

    def take(self, rows: np.ndarray) -> "Table":
        """The rows at these ascending positions. The notes are shared."""
        return self if len(rows) == len(self.cells) else replace(self, cells=self.cells.take(rows))

    def drop_filler(self) -> None:
        """Remove empty rows, repeats of the header, remarks alone on a row, and closing totals."""
        filled = self.cells.notna().to_numpy()
        counts = filled.sum(axis=1, dtype=np.int16)
        counts[self._rows_of_gaps(filled)] = 0
        words = np.zeros(len(counts), bool)
        if len(self.names) > 1:
            lone = np.flatnonzero(counts == 1)
            cells = self.cells.iloc[lone].to_numpy(object)[filled[lone]]
            words[lone] = [not is_result(cell) for cell in cells]
        named = [c for c, name in enumerate(self.names) if name and not is_number(name)][:2]
        if named and all(self.cells[c].dtype.kind not in "fiu" for c in named):
            words |= np.all([self.cells[c].isin([self.names[c]]) for c in named], axis=0)
        if words.any():
            first = f"{self.row_word} {self.cells.index[words][0]}"
            self.notes.append(f"Skipped {counted(words.sum(), 'row')} of words only, the first at {first}.")
        if (words | (counts == 0)).any():
            self.cells = self.cells[~words & (counts > 0)]
        self._drop_summaries()
        if self.cells.empty:
            raise ValueError("there are no rows of data")

    def _rows_of_gaps(self, filled: np.ndarray) -> np.ndarray:
        """The rows that hold only words for a missing value, such as NA, which columns of text keep."""
        numeric = np.array([dtype.kind in "fiu" for dtype in self.cells.dtypes])
        if numeric.all():
            return np.arange(0)
        # Such a row has fewer cells than a row of data, whose coordinates at least are not gaps.
        rows = np.flatnonzero(~filled[:, numeric].any(axis=1) & ~filled.all(axis=1))
        return rows[[all(map(is_gap, cells)) for cells in self.cells.iloc[rows].to_numpy(object)]]

    def _drop_summaries(self) -> None:
        """Remove a spreadsheet's closing rows of totals, which would be read as distant points."""
        while len(self.cells) > 1 and plain(self.cells.iloc[-1].dropna().iloc[0]).rstrip(":") in _SUMMARIES:
            self.notes.append(f"Skipped the summary at {self.row_word} {self.cells.index[-1]}.")
            self.cells = self.cells.iloc[:-1]
