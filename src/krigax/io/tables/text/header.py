"""Where the header and the data begin, below any titles."""

import re
from dataclasses import dataclass

from krigax.base.names import names_axes
from krigax.io.source import counted
from krigax.io.tables.cell import is_date, is_gap, is_number, is_result
from krigax.io.tables.cells.units import read_unit

SAMPLE_ROWS = 300
_UNIT = re.compile(r"[(\[].*[)\]]|k?m|ft|deg(rees)?|°|met(er|re)s", re.IGNORECASE)
_RULER = re.compile(r"\d+[sdn]|[-=_+:]{2,}")


@dataclass(frozen=True)
class Start:
    """Positions among the first rows of a file; `header` is None if there is none."""

    header: int | None
    data: int


def find_start(rows: list[list[str]]) -> Start:
    """The positions of the header and of the first row of data, judged by which cells are numbers."""
    numeric = [[is_number(cell) for cell in row] for row in rows]
    # A table of results has few numbers on a row, since its positions are elsewhere or in one cell.
    if 2 * sum(sum(flags) > 1 for flags in numeric) < sum(map(any, numeric)) + 1 and not any(
        map(names_axes, rows)
    ):
        numeric = [[is_result(cell) or is_date(cell) for cell in row] for row in rows]
        if start := _start_of_results(rows, numeric):
            return start
    enough = min(2, max(map(sum, numeric), default=0))
    if not enough:
        raise ValueError(f"there are no numbers in the first {counted(len(rows), 'row')}")
    body = [i for i, flags in enumerate(numeric) if sum(flags) >= enough]
    typical_row = max((numeric[i] for i in body[len(body) // 2 :]), key=sum)

    def is_data(i: int) -> bool:
        pairs = zip(rows[i], numeric[i], typical_row, strict=False)
        words = sum(usual and not number and not is_gap(cell) for cell, number, usual in pairs)
        return words < 2 and not names_axes(rows[i])

    # Rows such as "origin, 100, 200" may stand above a header that names the axes.
    axes_row = next((i for i in range(body[-1]) if names_axes(rows[i])), -1)
    above = [i for i in body if i < axes_row]
    if any(numeric[i] == typical_row for i in above):
        axes_row = -1
    data = next((i for i in body if i > axes_row and is_data(i)), body[-1])
    header = _header_row(rows[:data], sum(typical_row))
    if header is not None:
        data = next(i for i in range(header + 1, data + 1) if any(numeric[i]))
    return Start(header, data)


def _start_of_results(rows: list[list[str]], numeric: list[list[bool]]) -> Start | None:
    """The start of a table whose header is its last full row of words, or None if there is no such row."""
    filled = [sum(not is_gap(cell) for cell in row) for row in rows]
    width = max(2, *filled[len(rows) // 2 :])
    first = next((i for i, flags in enumerate(numeric) if any(flags) and filled[i] > 1), 0)
    full = [i for i in range(first) if filled[i] >= width and not _is_units(rows[i])]
    if not full:
        return None
    return Start(full[-1], next(i for i in range(full[-1] + 1, first + 1) if not _is_units(rows[i])))


def _is_units(row: list[str]) -> bool:
    """Whether a row holds nothing but units and gaps."""
    return all(is_gap(cell) or _UNIT.fullmatch(cell) or (len(cell) > 2 and read_unit(cell)) for cell in row)


def is_ruler(row: list[str]) -> bool:
    """A row of dashes, or the widths and types under the header of a USGS RDB file, such as 5s and 10d."""
    return len(row) > 1 and all(_RULER.fullmatch(cell) for cell in row)


def skipped_note(rows: list[list[str]], start: Start) -> list[str]:
    """Notes for the user on the rows skipped above the data, and on a missing header."""
    count = sum(any(row) for i, row in enumerate(rows[: start.data]) if i != start.header)
    notes = [f"Skipped {counted(count, 'row')} of titles or units above the data."] if count else []
    return notes + (["There is no header row."] if start.header is None else [])


def _header_row(above: list[list[str]], columns: int) -> int | None:
    """The last row above the data that names the axes, or else the last that is wide enough for a header."""
    named = [i for i, row in enumerate(above) if names_axes(row)]
    filled = [[cell for cell in row if cell] for row in above]
    wide = [
        i
        for i, cells in enumerate(filled)
        if len(cells) >= max(min(2, columns), columns - 1)
        and not (_UNIT.fullmatch(cells[0]) or _is_units(cells))
    ]
    return max(named or wide, default=None)
