"""A Geo-EAS file as Fortran reads it."""

from pathlib import Path

import pandas as pd

from krigax.io.source import read_text
from krigax.io.tables.formats import read_table
from krigax.io.tables.table import Table
from krigax.io.tables.text.layout import geo_eas_names


def read_records(path: Path) -> Table:
    """The table in a Geo-EAS file.

    As in Fortran, a record may run over several lines, and whatever follows it on its last line is ignored.
    """
    try:
        return read_table(path, decimal=".")
    except ValueError:
        lines = read_text(path)[0].split("\n")
        if not (names := geo_eas_names(lines)):
            raise
    records: dict[int, list[str]] = {}
    line_counts: set[int] = set()
    cells: list[str] = []
    record_lines: list[int] = []
    for number, line in enumerate(lines[len(names) + 2 :], len(names) + 3):
        if words := line.replace(",", " ").split():
            cells += words
            record_lines.append(number)
        if len(cells) >= len(names):
            line_counts.add(len(record_lines))
            # Fortran would fill a short row from the next one, and lose a datum.
            if len(line_counts) > 1:
                break
            records[record_lines[0]], cells, record_lines = cells[: len(names)], [], []
    if record_lines or not records:
        first = record_lines[0] if record_lines else len(lines)
        raise ValueError(
            f"the record at line {first} does not hold {len(names)} values as the others do; mend it"
        )
    return Table(names, pd.DataFrame.from_dict(records, orient="index", dtype=object), decimal=".")
