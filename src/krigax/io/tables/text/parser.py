"""The body of a text table through pandas. Plain numbers come out as numbers; the rest stays text."""

import io
import re
import warnings
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from krigax.base.messages import Message
from krigax.base.names import axis_hint, is_identifier
from krigax.io import limits
from krigax.io.source import counted, option
from krigax.io.tables.cell import MISSING_WORDS, is_gap, is_number
from krigax.io.tables.text.layout import Layout, WrongWidth

# The value of a keyword of `pandas.read_csv`. Some keywords take a value for each column.
_Setting: TypeAlias = int | str | type | range | Sequence[str] | Mapping[int, type | Sequence[str]] | None

_GAP_SPELLINGS = sorted(
    {case(w) for w in MISSING_WORDS for case in (str.lower, str.upper, str.title)} | {"NaN"}
)
_LARGE_BYTES = 2**22
_ALTERED_AS_NUMBER = re.compile(r"\s*(0\d|\d+[.,eE]|\d{16})")
_ZERO_PADDED = re.compile(r"\s*0\d+\s*$")


def parse_body(body: str, layout: Layout, decimal: str | None) -> pd.DataFrame:
    """The cells of the text below the header, with pandas' errors reworded to name the line at fault."""
    settings = _settings(layout, decimal, " " in body)
    try:
        return pd.read_csv(io.BytesIO(body.encode(errors="replace")), low_memory=False, **settings)
    except pd.errors.EmptyDataError:
        raise ValueError("there are no rows of data") from None
    except (pd.errors.ParserError, OverflowError) as error:
        if "out of memory" in str(error):
            raise MemoryError from None
        if wide := re.search(r"line (\d+), saw (\d+)", str(error)):
            raise wrong_width(int(wide[1]) + layout.skip, int(wide[2]), _width(layout)) from None
        if quote := re.search(r"string starting at row (\d+)", str(error)):
            line = int(quote[1]) + layout.skip + 1
            raise ValueError(f"line {line} opens a quote that is never closed; mend it") from None
        raise ValueError(
            Message(f"this cannot be read as a table ({error}); check ", option("separator"))
        ) from None


def parse_in_place(
    path: Path, text: str, body: str, layout: Layout, decimal: str | None
) -> pd.DataFrame | None:
    """The cells read straight from the file, which lets pandas use several threads.

    Returns None unless the file is large, is plain ASCII and reads without error.
    """
    size = path.stat().st_size
    if size < _LARGE_BYTES or not text.isascii():
        return None
    if size != len(text) and size != len(text) + text.count("\n"):
        # Decoding changed more than the line ends, so the file differs from `text`.
        return None
    settings = _settings(layout, decimal, " " in body)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.DtypeWarning)
            return pd.read_csv(path.resolve(), skiprows=layout.skip, compression=None, **settings)
    except (ValueError, OverflowError, pd.errors.DtypeWarning):
        return None


def wrong_width(line: int, count: int, width: int) -> WrongWidth:
    fix = "quote cells that hold the separator" if count > width else "write NA for a missing value"
    return WrongWidth(
        Message(
            f"line {line} has {counted(count, 'cell')} where the table has {width}; {fix}, or set ",
            option("separator"),
        )
    )


def _numeric_looking_labels(layout: Layout) -> list[int]:
    """The columns of labels such as 007 or 1.10, which reading them as numbers would change."""
    found = []
    for column, name in enumerate(layout.names):
        altered = _ALTERED_AS_NUMBER if is_identifier(name) else None if axis_hint(name) else _ZERO_PADDED
        if altered and any(altered.match(cell) for row in layout.rows for cell in row[column : column + 1]):
            found.append(column)
    return found


def _gap_spellings(layout: Layout, width: int) -> list[str] | dict[int, list[str]]:
    """The words that pandas is to read as missing. In a column of text, "NA" is kept as a label."""
    text_columns = set()
    for column, cells in enumerate(zip_longest(*layout.rows, fillvalue="")):
        filled = [cell for cell in set(cells[:50]) if not is_gap(cell)]
        if 2 * sum(map(is_number, filled)) < len(filled):
            text_columns.add(column)
    if not text_columns:
        return _GAP_SPELLINGS
    return {c: [""] if c in text_columns else _GAP_SPELLINGS for c in range(width)}


def _width(layout: Layout) -> int:
    return max([1, len(layout.names), *map(len, layout.rows)])


def _settings(layout: Layout, decimal: str | None, has_blanks: bool) -> dict[str, _Setting]:
    """The keywords for `pandas.read_csv`. `has_blanks` says whether the text contains a space."""
    width = _width(layout)
    limits.check_limit("the file", width, limits.MAX_COLUMNS, "columns", "give each point a row of its own")
    mark_is_separator = decimal == layout.separator
    kept_as_text = dict.fromkeys([*_numeric_looking_labels(layout), *layout.doubtful], object)
    return {
        "sep": r"\s+" if layout.separator == " " else layout.separator,
        "names": range(width),
        "decimal": "." if mark_is_separator else decimal or ".",
        "dtype": object if mark_is_separator else kept_as_text or None,
        "na_values": _gap_spellings(layout, width),
        "keep_default_na": False,
        "skip_blank_lines": False,
        "skipinitialspace": has_blanks,  # It slows the parser by a third.
    }
