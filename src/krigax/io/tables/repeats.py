"""Tables with several rows for one site, which must not be averaged without the user knowing."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from krigax.base.messages import Message
from krigax.base.names import is_identifier, name_words, role
from krigax.base.notices import warn
from krigax.io.source import option
from krigax.io.tables.cells.dates import holds_dates
from krigax.io.tables.selection import choosing, listing
from krigax.io.tables.table import Table

# Words in the name of a column that says what was measured, in which unit, and on which occasion.
QUANTITY = re.compile(
    r"\b(characteristic|param\w*|parm|pcode|analyte|variable|determinand|constituent|substance|compound"
    r"|pollutant|element|quantity|messgr\w+)\b"
)
_UNIT = re.compile(r"\b(units?|uom|einheit|unidad(es)?|unite)\b")
_OCCASION = re.compile(r"\b(year|yr|jahr|ano|annee|month|day|doy|week|hour|time|season|depth|layer)\b")
# If a smaller share of the rows is repeated, they are taken for duplicate samples and get no warning.
_LEAST_SHARE = 0.2


def site_numbers(coords: np.ndarray, within: np.ndarray | None = None) -> np.ndarray:
    """A number for each row, from 0 in order of appearance, shared by rows at one place in one group.

    `within` gives each row's group, if there are groups.
    """
    numbers = np.zeros(len(coords), np.int64) if within is None else within
    for axis in coords.T:
        slots, distinct = pd.factorize(axis + 0.0)
        numbers = pd.factorize(numbers * len(distinct) + slots)[0]
    return numbers


def check_repeats(
    table: Table, coords: np.ndarray, groups: np.ndarray | None, columns: Collection[int]
) -> int | None:
    """Refuse rows at one site that hold different quantities, and warn of those that differ otherwise.

    Only these `columns` are looked at. Return the one that was warned of, if any.
    """
    # If one projection of the coordinates has no repeats, no site has any. This is quick to test.
    if not columns or np.diff(np.sort(coords @ np.array([1, np.pi, np.exp(1)])[: coords.shape[1]])).all():
        return None
    sites = site_numbers(coords, groups)
    rows = np.flatnonzero(np.bincount(sites)[sites] > 1)
    if not rows.size:
        return None
    repeated = table.take(rows)
    sites = pd.factorize(sites[rows])[0]
    ranks = {column: rank for column in columns if (rank := _rank(repeated, column, sites))}
    if not ranks:
        return None
    column = min(ranks, key=ranks.__getitem__)
    labels = repeated.levels(column)[1]
    name = table.names[column] or str(column + 1)
    first = next(str(label) for label in labels if label)
    advice = Message("choose rows with ", choosing(name, first))
    if groups is None:
        advice += Message(", or take each apart with ", option("by", name))
    if coords.shape[1] == 2 and ranks[column][0] > 2 and repeated.holds_numbers(column):
        advice += Message(", or if it is a depth or a height, pass ", option("z", name))
    fault = f"rows at one site differ in {table.title(column)} ({listing(labels, 4)})"
    if ranks[column][0] < 2:
        raise ValueError(Message(f"{fault}, and unlike quantities cannot be averaged; ", advice))
    if len(rows) >= _LEAST_SHARE * len(coords):
        warn(Message(f"{fault}, and are taken as repeats of one measurement; if they are not, ", advice))
        return column
    return None


def _rank(table: Table, column: int, sites: np.ndarray) -> tuple[int, int] | None:
    """A key that sorts first the column that best explains the repeats; None if it explains none.

    Its first entry is 0 for a column of quantities, 1 for units, 2 for dates and 3 or 4 for any other.
    """
    words = " ".join(name_words(table.names[column]))
    is_text = not table.holds_numbers(column)
    named = [bool(pattern.search(words)) for pattern in (QUANTITY, _UNIT, _OCCASION)]
    if not (is_text or any(named) or holds_dates(table, column)):
        return (4, 0) if _is_axis(table, column, sites) else None
    slots, labels = table.levels(column)
    filled = labels[slots] != ""
    pairs = len(np.unique((sites * len(labels) + slots)[filled]))
    if pairs == len(np.unique(sites[filled])):
        return None
    if any(named[:2]) and (is_text or re.search(r"\b(p?code|cd|id)$|^param\w*$", words)):
        return named.index(True), -pairs
    if holds_dates(table, column):
        return 2, -pairs
    # A sample's own name or another measurement differs on every row, and explains nothing.
    shared = len(labels) < pairs or not sites.any()
    shared = shared or (not is_text and _is_axis(table, column, sites))
    return (3, -pairs) if shared and role(table.names[column]) != "label" else None


def _is_axis(table: Table, column: int, sites: np.ndarray) -> bool:
    """Whether a column of numbers steps through the rows of each site, as a depth or a time does.

    Either the sites share its levels, or it runs the same way down the rows of every site.
    """
    if is_identifier(table.names[column]) or len(sites) < 6:
        return False
    order = np.argsort(sites, kind="stable")
    numbers, within = table.rough_numbers(column)[order], np.diff(sites[order]) == 0
    steps = np.diff(numbers)[within]
    counts_rows = (np.diff(table.rough_numbers(column)) > 0).all()
    distinct = len(np.unique(np.column_stack([sites[order], numbers]), axis=0)) == len(sites)
    shared = distinct and 3 * len(np.unique(numbers)) <= len(numbers)
    return bool(shared or (len(steps) > 7 and not counts_rows and ((steps > 0).all() or (steps < 0).all())))
