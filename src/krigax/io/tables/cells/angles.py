"""Angles spread over several columns: degrees, then minutes, seconds or the hemisphere."""

import re

import numpy as np

from krigax.base.names import axis_hint, plain
from krigax.io.tables.cells.numbers import Rules, read_numbers
from krigax.io.tables.table import Table

_PARTS = {60: r"(.*[\W_])?min(ute)?s?", 3600: r"(.*[\W_])?sec(ond)?s?"}
_HEMISPHERES = {"lon": ("E", "W"), "lat": ("N", "S")}


def angle_parts(table: Table, column: int) -> dict[int, int]:
    """The columns that continue the degrees in `column`: 60 for minutes, 3600 for seconds, 0 for the side."""
    letters = _HEMISPHERES.get(axis_hint(table.names[column]) or "")
    if letters is None or column + 1 == len(table.names):
        return {}
    degrees, parts = table.rough_numbers(column), dict[int, int]()
    for divisor, pattern in _PARTS.items() if not (degrees % 1 > 0).any() else ():
        following = column + 1 + len(parts)
        if following < len(table.names) and re.fullmatch(pattern, plain(table.names[following])[:100]):
            parts[following] = divisor
    following = column + 1 + len(parts)
    if following < len(table.names) and table.cells[following].dtype.kind not in "fiu":
        sides = np.char.upper(table.labels(following))
        if np.isin(sides[table.cells[column].notna() & (sides != "")], letters).all() and (sides != "").any():
            parts[following] = 0
    return parts


def join_parts(table: Table, column: int, degrees: np.ndarray, rules: Rules) -> np.ndarray:
    """Decimal degrees from `column` and any columns of minutes, seconds and hemisphere to its right."""
    if not (parts := angle_parts(table, column)):
        return degrees
    magnitude, sign = np.abs(degrees), np.where(np.signbit(degrees), -1.0, 1.0)
    for part, divisor in parts.items():
        if divisor:
            magnitude = magnitude + read_numbers(table, part, rules).values / divisor
        else:
            sides = np.char.upper(table.labels(part))
            sign = np.where(np.isin(sides, ("W", "S")), -1, np.where(sides == "", np.nan, sign))
    table.notes.append(f"Took {' and '.join(map(table.title, parts))} as part of {table.title(column)}.")
    return sign * magnitude
