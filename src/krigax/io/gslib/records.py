"""A Geo-EAS file as Fortran reads it."""

from pathlib import Path

import pandas as pd

from krigax.io.source import read_text
from krigax.io.tables.formats import read_table
from krigax.io.tables.table import Table
from krigax.io.tables.text.layout import geo_eas_names


def read_records(path: Path) -> Table:
    """A record may run over several lines, and what follows it on its last line is ignored."""
    try:
        return read_table(path, decimal=".")
    except ValueError:
        lines = read_text(path)[0].split("\n")
        if not (names := geo_eas_names(lines)):
            raise
    records: dict[int, list[str]] = {}
    spans: set[int] = set()
    cells: list[str] = []
    taken: list[int] = []
    for number, line in enumerate(lines[len(names) + 2 :], len(names) + 3):
        if words := line.replace(",", " ").split():
            cells += words
            taken.append(number)
        if len(cells) >= len(names):
            spans.add(len(taken))
            # Fortran would fill a short row from the next one, and lose a datum.
            if len(spans) > 1:
                break
            records[taken[0]], cells, taken = cells[: len(names)], [], []
    if taken or not records:
        first = taken[0] if taken else len(lines)
        raise ValueError(
            f"the record at line {first} does not hold {len(names)} values as the others do; mend it"
        )
    return Table(names, pd.DataFrame.from_dict(records, orient="index", dtype=object), decimal=".")
