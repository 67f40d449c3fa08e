"""How a text table is laid out, judged from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import zip_longest

from krigax.base.messages import Message
from krigax.base.names import names_axes
from krigax.io.source import option
from krigax.io.tables.cell import GEOMETRY, is_date, is_number, readings, tidy
from krigax.io.tables.text.header import find_start, is_ruler, skipped_note

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')


class WrongWidth(ValueError):
    """A row has more or fewer cells than the table."""


@dataclass(frozen=True)
class Layout:
    """The separator, the column names and the first data `rows` of a text table.

    `names` is empty without a header. `skip` counts the lines above the data.
    """

    separator: str
    names: list[str]
    skip: int
    rows: list[list[str]]
    notes: list[str]
    doubtful: tuple[int, ...] = ()  # the result of `ambiguous_comma_columns`

    @property
    def decimal(self) -> str | None:
        """The decimal mark, where the first rows leave no doubt of it."""

        def is_evident(mark: str) -> bool:
            cells = (cell for row in self.rows for cell in row if "," in cell or mark in cell)
            return any(list(readings(tidy(cell))) == [mark] for cell in cells)

        if is_evident(","):
            return ","
        # With any other separator, decimal points in one column do not rule out decimal commas in another.
        return "." if self.separator == "," and is_evident(".") else None

    def ambiguous_comma_columns(self) -> tuple[int, ...]:
        """The columns in which every comma could be a thousands separator as well as a decimal mark.

        A column counts only if it has more than two such cells, or also has whole numbers of three digits.
        """
        doubtful = []
        for column, cells in enumerate(zip_longest(*self.rows, fillvalue="")):
            commas = [cell for cell in cells if "," in cell]
            telling = len(commas) > 2 or any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)
            if commas and telling and all(len(readings(tidy(cell))) == 2 for cell in commas):
                doubtful.append(column)
        return tuple(doubtful)


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def check_separator(separator: str | None) -> str | None:
    """The separator as one character, from itself or from a name such as "tab"; None if it is not given."""
    separator = (SEPARATORS | {"\\t": "\t"}).get(separator, separator) if separator else None
    if separator and (len(separator) != 1 or not separator.isascii() or separator in '"\n\r\0'):
        raise ValueError(
            Message(option("separator"), f" must be one character, or one of {', '.join(SEPARATORS)}")
        )
    return separator


def find_layout(lines: list[str], separator: str | None) -> Layout:
    """The layout of a table, judged from its first lines. The separator is detected unless it is given."""
    if names := geo_eas_names(lines):
        body = lines[len(names) + 2 :]
        separator = separator or find_separator(body)
        rows = [split(line, separator) for line in body]
        return Layout(separator, names, len(names) + 2, rows, ["The file has the Geo-EAS (GSLIB) layout."])
    separator = separator or find_separator(lines)
    rows = [split(line.lstrip("#% ") if _is_remark(line) else line, separator) for line in lines]
    plain_rows = [
        [] if is_ruler(row) or (_is_remark(line) and any(map(is_number, row[:1]))) else row
        for line, row in zip(lines, rows, strict=True)
    ]
    start = find_start(plain_rows)
    names = [] if start.header is None else rows[start.header]
    if separator == " " and start.header is not None:
        names = _spaced_names(lines[start.header].lstrip("#% "), len(rows[start.data]), lines[start.data])
        start = start if names else replace(start, header=None)
    elif len(names) + 1 == len(rows[start.data]) and lines[start.data].startswith('"') and names:
        names = ["", *names]  # R writes no name above its quoted row names.
    data = [split(line, separator) for line in lines[start.data :]]
    return Layout(separator, names, start.data, data, skipped_note(rows, start))


def geo_eas_names(lines: list[str]) -> list[str]:
    """The column names if the lines are a title, a count and that many names; else none."""
    second = lines[1].replace(",", " ").split() if len(lines) > 2 else []
    if not second or not second[0].isdecimal() or len(second[0]) > 5:
        return []
    count = int(second[0])
    names = [line.strip() for line in lines[2 : 2 + count]]
    firsts = [re.split(r"[\s,;|]", name)[0] for name in names]
    if len(lines) <= count + 2 or not all(firsts) or sum(map(is_number, firsts)) * 2 > count:
        return []
    cells = re.split(r"[\s,;|]+", " ".join(names[:2]))
    return names if sum(map(is_number, cells)) < 2 else []


def _is_remark(line: str) -> bool:
    return line.startswith(("# ", "% "))


def find_separator(lines: list[str]) -> str:
    """The separator that turns the most digits of these lines into numbers or dates."""
    lines = [line for line in lines if line.strip()][-60:]
    scores = {separator: _digits_read(lines, separator) for separator in SEPARATORS.values()}
    if separator := _sparse_separator(lines, scores):
        return separator
    if scores["\t"] and len(_widths(lines, " ")) == 1 < len(_widths(lines, "\t")):
        return " "  # Columns lined up with runs of tabs.
    # Commas and blanks also occur inside numbers and names, so the others go first.
    for separator in "\t;|":
        if 2 * scores[separator] > max(scores.values()):
            return separator
    return "," if scores[","] >= max(scores[" "], 1) else " "


def _sparse_separator(lines: list[str], scores: dict[str, int]) -> str | None:
    """The separator of a table of results or of geometries, which may have under two numbers on a row."""
    lines = [line for line in lines if not line.startswith(("#", "`"))]
    lines = lines[len(lines) // 3 :]
    for separator in "\t;|," if lines else "":
        rows = [split(line, separator) for line in lines]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        row = next(row for row in reversed(rows) if len(row) == width)
        if any(re.search(r"srid=\d+$", cell, re.IGNORECASE) for cell in row):
            continue  # This semicolon is part of a geometry.
        has_words = not all(map(_is_number_or_date, row))
        is_sparse = has_words and not scores[separator] and not _digits_read(lines, " ")
        is_sparse &= separator != "," or not any(_digits_read(lines, other) for other in "\t;|")
        if (
            width > 1
            and count > 0.7 * len(rows)
            and (is_sparse or any(GEOMETRY.match(tidy(cell)) for cell in row))
        ):
            return separator
    return None


def _widths(lines: list[str], separator: str) -> Counter[int]:
    """How many rows of data have each number of cells, when split at this separator."""
    rows = (split(line, separator) for line in lines)
    return Counter(len(row) for row in rows if sum(map(_is_number_or_date, row)) > 1)


def _is_number_or_date(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _digits_read(lines: list[str], separator: str) -> int:
    """How many digits end up in numbers, on rows that have at least two."""
    rows = ([cell for cell in split(line, separator) if _is_number_or_date(cell)] for line in lines)
    return sum(sum(map(str.isdigit, "".join(row))) for row in rows if len(row) > 1)


def _spaced_names(line: str, width: int, first_row: str) -> list[str]:
    """The column names in a blank-separated header, where a name may itself contain blanks.

    Returns an empty list if the line is only a title.
    """
    words = split(line, " ")
    with_units = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line)
    row_names = ["", *words] if first_row.startswith('"') else []
    for names in (
        with_units if with_units != line.split() else words,
        words,
        re.split(r"\s{2,}|\t", line.strip()),
        row_names,
    ):
        if len(names) == width:
            return names
    if names_axes(words):
        raise WrongWidth(
            f"the header has {len(words)} words but the first row has {width} cells; between blanks, put "
            "names that hold blanks in quotes and write NA for a missing value"
        )
    return []
