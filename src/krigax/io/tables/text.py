"""Text tables: CSV, TSV, blank-separated and Geo-EAS."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from krigax.io import limits
from krigax.io.source import counted, option, read_text
from krigax.io.tables.cells import MISSING_WORDS
from krigax.io.tables.header import SAMPLE_ROWS
from krigax.io.tables.layout import Layout, check_separator, find_layout, split
from krigax.io.tables.table import Table

_GAP_SPELLINGS = sorted(
    {case(w) for w in MISSING_WORDS for case in (str.lower, str.upper, str.title)} | {"NaN"}
)
_COMMENT = re.compile(r"^#(?!N/?A\b).*", re.MULTILINE)


def read_text_table(path: Path, encoding: str | None, separator: str | None, decimal: str | None) -> Table:
    text, notes = read_text(path, encoding)
    limits.check_limit("the file", text.count("\n"), limits.MAX_ROWS, "lines", "split or thin it")
    head = _first_lines(text)
    layout = find_layout(head, check_separator(separator))
    notes += layout.notes
    body = text[sum(len(line) + 1 for line in head[: layout.skip]) :]
    # Where most rows begin with "#", it is part of their labels.
    if "#" in body and 2 * sum(row[0].startswith("#") for row in layout.rows if row) <= len(layout.rows):
        body, comments = _COMMENT.subn("", body)
        notes += [f"Skipped {counted(comments, 'line')} beginning with #."] if comments else []
    decimal = decimal or layout.decimal
    if decimal == ",":
        notes.append("Commas in numbers are decimal marks.")
    cells = _parse(body, layout, decimal)
    cells.index = _line_numbers(body, len(cells), layout, notes) + layout.skip
    table = Table(layout.names + [""] * (cells.shape[1] - len(layout.names)), cells, notes, decimal=decimal)
    table.drop_filler()
    _check_widths(table, layout, body)
    return table


def _first_lines(text: str) -> list[str]:
    """Enough whole lines to hold any header, even a Geo-EAS one with a line for each column."""
    head = text[: 2**21]
    lines = head.split("\n")[: None if len(head) == len(text) else -1]
    if not lines:
        raise ValueError("the first line is over 2 MB long; this is not a table")
    count = re.match(r"\s*(\d{1,5})\s*$", lines[1]) if len(lines) > 1 else None
    return lines[: SAMPLE_ROWS + (int(count[1]) if count else 0)]


def _parse(body: str, layout: Layout, decimal: str | None) -> pd.DataFrame:
    """Columns of plain numbers come out as numbers; any other stays text for a closer look."""
    width = max([1, len(layout.names), *map(len, layout.rows)])
    limits.check_limit("the file", width, limits.MAX_COLUMNS, "columns", "give each point a row of its own")
    clash = decimal == layout.separator
    try:
        return pd.read_csv(
            io.BytesIO(body.encode(errors="replace")),
            sep=r"\s+" if layout.separator == " " else layout.separator,
            names=range(width),
            decimal="." if clash else decimal or ".",
            dtype=object if clash else None,
            na_values=_GAP_SPELLINGS,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.EmptyDataError:
        raise ValueError("there are no rows of data") from None
    except (pd.errors.ParserError, OverflowError) as error:
        if wide := re.search(r"line (\d+), saw (\d+)", str(error)):
            raise _wrong_width(int(wide[1]) + layout.skip, int(wide[2]), width) from None
        if quote := re.search(r"string starting at row (\d+)", str(error)):
            line = int(quote[1]) + layout.skip + 1
            raise ValueError(f"line {line} opens a quote that is never closed; mend it") from None
        raise ValueError(f"this cannot be read as a table ({error}); check {option('separator')}") from None


def _line_numbers(body: str, rows: int, layout: Layout, notes: list[str]) -> pd.Index:
    """The line of the body on which each row begins."""
    if '"' not in body or body.count("\n") + (not body.endswith("\n")) == rows:
        return pd.RangeIndex(1, rows + 1)
    reader = csv.reader(io.StringIO(body), delimiter=layout.separator, skipinitialspace=True)
    try:
        starts = np.array([1, *(reader.line_num + 1 for _ in reader)])
    except csv.Error:
        starts = np.empty(0, int)
    if len(starts) != rows + 1:
        raise ValueError("a quote runs over many lines; close every quote that a cell opens")
    if (long := np.diff(starts) > 1).any():
        first = starts[:-1][long][0] + layout.skip
        notes.append(f"Quoted cells run over several lines, the first from line {first}.")
    return pd.Index(starts[:-1])


def _check_widths(table: Table, layout: Layout, body: str) -> None:
    """A row of the wrong width has its cells under the wrong names."""
    sizes = [len(row) for row in layout.rows if len(row) > 1] or [1]
    width = len(layout.names) or max(set(sizes), key=sizes.count)
    blanks = layout.separator == " "
    suspect = table.cells.iloc[:, width:].notna().any(axis=1)
    if blanks or not layout.names:
        suspect |= table.cells[width - 1].isna()
    lines = body.split("\n") if suspect.any() else []
    for number in table.cells.index[suspect]:
        count = len(split(lines[number - layout.skip - 1], layout.separator))
        if count != width:
            raise _wrong_width(number, count, width)
    table.names, table.cells = table.names[:width], table.cells.iloc[:, :width]


def _wrong_width(line: int, count: int, width: int) -> ValueError:
    fix = "quote cells that hold the separator" if count > width else "write NA for a missing value"
    return ValueError(
        f"line {line} has {counted(count, 'cell')} where the table has {width}; {fix}, or set "
        f"{option('separator')}"
    )
