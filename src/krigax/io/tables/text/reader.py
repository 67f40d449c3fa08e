"""Text tables: CSV, TSV, blank-separated and Geo-EAS."""

import csv
import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from krigax.io import limits
from krigax.io.source import counted, read_text
from krigax.io.tables.table import Table
from krigax.io.tables.text.aligned import with_tabs
from krigax.io.tables.text.geosoft import without_records
from krigax.io.tables.text.header import SAMPLE_ROWS
from krigax.io.tables.text.layout import (
    Layout,
    WrongWidth,
    check_separator,
    find_layout,
    find_separator,
    split,
)
from krigax.io.tables.text.parser import parse_body, parse_in_place, wrong_width

_COMMENT = re.compile(r"^#(?!N/?A\b|[A-Z/0]+[!?]).*", re.MULTILINE)  # but not a spreadsheet's #DIV/0!
_OPEN_QUOTE = re.compile(r'(^|[,;\t|])"[^"]*$')


def read_text_table(path: Path, encoding: str | None, separator: str | None, decimal: str | None) -> Table:
    """The table in a text file. If blanks give rows of unequal width, fixed-width columns are tried."""
    text, notes = read_text(path, encoding)
    if len(text) > limits.MAX_ROWS:
        limits.check_limit("the file", text.count("\n"), limits.MAX_ROWS, "lines", "split or thin it")
    plain = without_records(text)
    if plain is not None:
        text, notes = plain, [*notes, "Skipped the comments and line records of a Geosoft file."]
    head = _first_lines(text)
    separator = check_separator(separator)
    try:
        return _parsed(path if plain is None else None, text, head, separator, decimal, notes)
    except WrongWidth:
        tabbed = with_tabs(text, head) if (separator or find_separator(head)) == " " else None
        if tabbed is None:
            raise
    notes.append("The columns are told by how they line up.")
    return _parsed(None, tabbed, _first_lines(tabbed), "\t", decimal, notes)


def _parsed(
    path: Path | None,
    text: str,
    head: list[str],
    separator: str | None,
    decimal: str | None,
    notes: list[str],
) -> Table:
    """The table in `text`, whose first lines are `head`. `path` is given only if the file holds this text."""
    layout = find_layout(head, separator)
    notes = notes + layout.notes
    header_rows = layout.skip
    above = "".join(f"{line}\n" for line in head[:header_rows])
    body = text[len(above) :]
    layout = replace(layout, skip=above.count("\n"))
    # Where most rows begin with "#", it is part of their labels.
    if "#" in body and 2 * sum(row[0].startswith("#") for row in layout.rows if row) <= len(layout.rows):
        body, comments = _COMMENT.subn("", body)
        notes += [f"Skipped {counted(comments, 'line')} beginning with #."] if comments else []
    if decimal is None and (decimal := layout.decimal) == ",":
        notes.append("Commas in numbers are decimal marks.")
        layout = replace(layout, doubtful=layout.ambiguous_comma_columns())
    untouched = len(above) + len(body) == len(text) and layout.skip == header_rows
    cells = parse_in_place(path, text, body, layout, decimal) if path and untouched else None
    cells = parse_body(body, layout, decimal) if cells is None else cells
    cells.index = _line_numbers(body, len(cells), layout, notes) + layout.skip
    names = layout.names + [""] * (cells.shape[1] - len(layout.names))
    table = Table(names, cells, notes, decimal=decimal, doubtful=layout.doubtful)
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
    remarks = next((i for i, line in enumerate(lines) if line[:2].strip() != "#"), 0)
    return _join_quoted(lines[: SAMPLE_ROWS + (int(count[1]) if count else remarks)])


def _join_quoted(lines: list[str]) -> list[str]:
    """The lines as rows: where a quoted cell holds line breaks, its lines are joined."""
    rows, at = [], 0
    while at < len(lines):
        end = at
        if lines[at].count('"') % 2 and _OPEN_QUOTE.search(lines[at]):
            end = next((i for i in range(at + 1, len(lines)) if lines[i].count('"') % 2), at)
        rows.append("\n".join(lines[at : end + 1]))
        at = end + 1
    return rows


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
    """Refuse a row with too many or too few cells, and trim the table to the width of its header."""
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
            raise wrong_width(number, count, width)
    table.names, table.cells = table.names[:width], table.cells.iloc[:, :width]
