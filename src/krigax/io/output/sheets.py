"""Writing tables as Excel workbooks."""

import io
import math
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from krigax.base.notices import require
from krigax.io import limits

if TYPE_CHECKING:
    from openpyxl.cell import Cell

_MAX_ROWS = 2**20 - 1  # below the header


def check_sheet(rows: int) -> None:
    require("openpyxl", "gis")
    limits.check_limit("the Excel sheet", rows, _MAX_ROWS, "rows", "write .csv, or use fewer targets")


def write_sheet(frame: pd.DataFrame, path: Path) -> None:
    check_sheet(len(frame))
    openpyxl = require("openpyxl", "gis")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("krigax")

    def cell(value: str | float | None) -> "str | float | Cell | None":
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        if not isinstance(value, str):
            return value
        text = openpyxl.cell.WriteOnlyCell(sheet, openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub(" ", value))
        text.data_type = "s"  # Else text that begins with = is stored as a formula.
        return text

    try:
        sheet.append([cell(str(name)) for name in frame.columns])
        for row in frame.itertuples(index=False, name=None):
            sheet.append([cell(value) for value in row])
    except OSError:
        # Left open, the sheet would fail once more as it is collected, and print a traceback.
        with suppress(OSError):
            sheet.close()
        raise
    memory = io.BytesIO()
    book.save(memory)
    path.write_bytes(memory.getvalue())  # Python 3.12.1 crashes on a getbuffer() left in a traceback
