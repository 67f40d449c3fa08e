"""Writing tables as Excel workbooks."""

import datetime
import io
import math
from contextlib import suppress
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from krigax.base.notices import require
from krigax.io import limits

if TYPE_CHECKING:
    from openpyxl.cell import Cell

MAX_ROWS, MAX_COLUMNS = 2**20 - 1, 2**14  # The header takes a row.
_MAX_CHARACTERS = 32_767


def write_sheet(frame: pd.DataFrame, path: Path) -> None:
    limits.check_limit("the Excel sheet", len(frame), MAX_ROWS, "rows", "write .csv, or use fewer targets")
    limits.check_limit("the Excel sheet", frame.shape[1], MAX_COLUMNS, "columns", "write .csv or .nc")
    openpyxl = require("openpyxl", "gis")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("krigax")

    def cell(value: object) -> "object | Cell":
        if value is None or value is pd.NA or value is pd.NaT:
            return None
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        # Excel has no time zones, and keeps 15 digits, which would change a long identifier.
        unfit = getattr(value, "tzinfo", None) or (isinstance(value, Integral) and abs(int(value)) >= 10**15)
        if isinstance(value, Real | np.bool_ | datetime.date) and not unfit:
            return value
        value = str(value)[:_MAX_CHARACTERS]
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
