"""Tables in Excel workbooks."""

import datetime
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from krigax.base.notices import require
from krigax.io import limits
from krigax.io.features import choose_layer
from krigax.io.source import read_bytes
from krigax.io.tables.cell import is_number
from krigax.io.tables.table import Table
from krigax.io.tables.text.header import SAMPLE_ROWS, find_start, skipped_note

_Row: TypeAlias = tuple[str | float | datetime.date | datetime.time | None, ...]


def read_sheet(path: Path, layer: str | int | None) -> Table:
    """The table on the sheet `layer` or, if that is left out, on the only sheet with data."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of every style and extension that it leaves out.
            warnings.simplefilter("ignore", UserWarning)
            name, rows = _sheet_rows(path, layer)
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError, TypeError, EOFError):
        raise ValueError("this is not an .xlsx workbook; unpack it, or save it as .xlsx or CSV") from None
    head = [["" if cell is None else str(cell).strip() for cell in row] for row in rows[:SAMPLE_ROWS]]
    start = find_start(head)
    width = max(map(len, rows))
    body = [(*row, *[None] * (width - len(row))) for row in rows[start.data :]]
    cells = pd.DataFrame(body, index=range(start.data + 1, len(rows) + 1), dtype=object)
    names = [] if start.header is None else head[start.header]
    names += [""] * (width - len(names))
    table = Table(names, cells, [f"Read the sheet {name!r}.", *skipped_note(head, start)], row_word="row")
    table.drop_filler()
    table.cells = table.cells.infer_objects()
    return table


def _sheet_rows(path: Path, layer: str | int | None) -> tuple[str, list[_Row]]:
    """The name of the chosen sheet, and its rows."""
    content = io.BytesIO(read_bytes(path))
    size = sum(member.file_size for member in zipfile.ZipFile(content).infolist())
    limits.check_limit("the workbook", size, limits.MAX_TEXT_BYTES, "bytes unpacked", "save it as CSV")
    book = require("openpyxl", "gis").load_workbook(content, read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs state a wrong size, which would cut rows off.
    names = [sheet.title for sheet in book.worksheets]
    if layer is None:
        # A sheet of results may have one number on a row, since its positions are elsewhere.
        with_data = ([name for name in names if _has_data(book[name].values, least)] for least in (2, 1))
        names = next(filter(None, with_data), names)
    name = choose_layer(path, names, layer)
    return name, list(book[name].values)


def _has_data(rows: Iterable[_Row], least: int) -> bool:
    return any(sum(map(is_number, row)) >= least for row in islice(rows, SAMPLE_ROWS))
