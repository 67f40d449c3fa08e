"""The columns that say what a table is about: which site a row is from, and what was measured."""

import re

import numpy as np

from krigax.base.names import is_identifier, plain, role
from krigax.io.tables.cells.dates import holds_dates
from krigax.io.tables.meanings import Meanings, names_a_result, spelled
from krigax.io.tables.repeats import site_numbers
from krigax.io.tables.table import Table

_ANALYTE = re.compile(
    r"\b(analytes?|chemical|parameter|param|constituent|characteristic|compound|determinand|substance"
    r"|contaminant|element|variable|stoff|parametre|parametro)\b"
)
_SAMPLE, _MOST_COLUMNS = 5000, 300


def holds_words(table: Table, column: int) -> bool:
    """Return whether a column holds neither numbers nor dates."""
    return not (table.holds_numbers(column) or holds_dates(table, column))


def labels_column(table: Table) -> int | None:
    """Return the column that best tells the rows apart, which may be samples from one place.

    It is one that is named like a label, or else one of words.
    """
    named = [c for c, name in enumerate(table.names) if role(name) == "label" and plain(name) != "kod"]
    columns = named or [c for c in range(len(table.names)) if holds_words(table, c)]
    distinct = {column: table.cells[column].nunique() for column in columns}
    return max((c for c in columns if distinct[c]), key=distinct.__getitem__, default=None)


def names_column(rows: Table, coords: np.ndarray, meanings: Meanings, keys: list[int]) -> int | None:
    """Return the column that names the places, if one tells most of them apart.

    A number for each sample tells them apart too, so the column that best matches the places is taken.
    `keys` are the columns by which files of sites were joined.
    """
    some = rows.take(np.arange(min(_SAMPLE, len(coords))))
    places = site_numbers(coords[:_SAMPLE, :2]).max() + 1
    misfits = {}
    for column in [*keys, *meanings.unused()[:_MOST_COLUMNS]]:
        name, count = rows.names[column], some.cells[column].nunique()
        is_named = column in keys or (is_identifier(name) and spelled(name) != "kod")
        if places < 2 * count and ((has_words := holds_words(some, column)) or is_named):
            misfits[column] = abs(count - places), not has_words, not is_named
    return min(misfits, key=misfits.__getitem__, default=None)


def analyte_of(rows: Table, values: list[int]) -> str | None:
    """Return what was measured, where a column such as "analyte" says so and the values are only "result"."""
    if len(values) != 1 or not names_a_result(rows.names[values[0]]):
        return None
    for column, name in enumerate(rows.names):
        if _ANALYTE.search(spelled(name)) and not rows.holds_numbers(column):
            labels = rows.levels(column)[1]
            if len(labels) == 1 and labels[0]:
                return str(labels[0])
    return None
