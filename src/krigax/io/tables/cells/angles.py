"""Angles spread over several columns: degrees, then minutes, seconds or the hemisphere."""

import re

import numpy as np

from krigax.base.names import axis_hint, plain
from krigax.io.tables.cells.numbers import Rules, read_numbers
from krigax.io.tables.table import Table

_PARTS = {60: r"(.*[\W_])?min(ute)?s?", 3600: r"(.*[\W_])?sec(ond)?s?"}
_HEMISPHERES = {"lon": ("E", "W"), "lat": ("N", "S")}


def join_parts(table: Table, column: int, degrees: np.ndarray, rules: Rules) -> np.ndarray:
    """Decimal degrees from `column` and any columns of minutes, seconds and hemisphere to its right."""
    letters = _HEMISPHERES.get(axis_hint(table.names[column]) or "")
    if letters is None:
        return degrees
    magnitude, sign = np.abs(degrees), np.where(np.signbit(degrees), -1, 1)
    next_column = column + 1
    for divisor, pattern in _PARTS.items() if not (degrees % 1 > 0).any() else ():
        if next_column < len(table.names) and re.fullmatch(pattern, plain(table.names[next_column])[:100]):
            magnitude, next_column = (
                magnitude + read_numbers(table, next_column, rules).values / divisor,
                next_column + 1,
            )
    if next_column < len(table.names) and table.cells[next_column].dtype.kind not in "fiu":
        hemispheres = np.char.upper(table.labels(next_column))
        if np.isin(hemispheres[~np.isnan(degrees)], letters).all():
            sign, next_column = np.where(hemispheres == letters[1], -1, sign), next_column + 1
    if next_column > column + 1:
        parts = " and ".join(map(table.title, range(column + 1, next_column)))
        table.notes.append(f"Took {parts} as part of {table.title(column)}.")
    return sign * magnitude
