"""Angles spread over several columns: degrees, then minutes, seconds or the hemisphere."""

import re

import numpy as np

from krigax.base.names import axis_hint, plain
from krigax.io.tables.cells.numbers import Rules, read_numbers
from krigax.io.tables.table import Table

_PARTS = {60: r"(.*[\W_])?min(ute)?s?", 3600: r"(.*[\W_])?sec(ond)?s?"}
_HEMISPHERES = {"lon": ("E", "W"), "lat": ("N", "S")}


def join_parts(table: Table, column: int, degrees: np.ndarray, rules: Rules) -> np.ndarray:
    """The angle in `column`, with the parts of it that stand in the columns to its right."""
    letters = _HEMISPHERES.get(axis_hint(table.names[column]) or "")
    if letters is None:
        return degrees
    size, sign, after = np.abs(degrees), np.where(np.signbit(degrees), -1, 1), column + 1
    for divisor, pattern in _PARTS.items() if not (degrees % 1 > 0).any() else ():
        if after < len(table.names) and re.fullmatch(pattern, plain(table.names[after])[:100]):
            size, after = size + read_numbers(table, after, rules).values / divisor, after + 1
    if after < len(table.names) and table.cells[after].dtype.kind not in "fiu":
        sides = np.char.upper(table.labels(after))
        if np.isin(sides[~np.isnan(degrees)], letters).all():
            sign, after = np.where(sides == letters[1], -1, sign), after + 1
    if after > column + 1:
        parts = " and ".join(map(table.title, range(column + 1, after)))
        table.notes.append(f"Took {parts} as part of {table.title(column)}.")
    return sign * size
