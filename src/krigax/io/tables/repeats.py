"""Why a table has several rows for one site: a long table must not be averaged unawares."""

import re
import shlex
from collections.abc import Collection

import numpy as np
import pandas as pd

from krigax.base.messages import Message, with_flag
from krigax.base.names import name_words, role
from krigax.base.notices import warn
from krigax.io.source import option
from krigax.io.tables.cells.dates import holds_dates
from krigax.io.tables.selection import listing
from krigax.io.tables.table import Table

# Words in the name of a column that says what was measured, in which unit, and on which occasion.
_QUANTITY = re.compile(
    r"\b(characteristic|param\w*|parm|pcode|analyte|variable|determinand|constituent|substance|compound"
    r"|pollutant|element|quantity|messgr\w+)\b"
)
_UNIT = re.compile(r"\b(units?|uom|einheit|unidad(es)?|unite)\b")
_OCCASION = re.compile(r"\b(year|yr|jahr|ano|annee|month|day|doy|week|hour|time|season|depth|layer)\b")
# With fewer repeats than this, they are a survey's check samples.
_LEAST_SHARE = 0.2


def site_numbers(coords: np.ndarray, within: np.ndarray | None = None) -> np.ndarray:
    """The same number, from 0 and in order of appearance, for rows at one place and `within` one group."""
    numbers = np.zeros(len(coords), np.int64) if within is None else within
    for axis in coords.T:
        slots, distinct = pd.factorize(axis + 0.0)
        numbers = pd.factorize(numbers * len(distinct) + slots)[0]
    return numbers


def check_repeats(table: Table, coords: np.ndarray, groups: np.ndarray | None, used: Collection[int]) -> None:
    """Refuse rows at one site that hold different quantities, and warn of those that differ otherwise."""
    columns = [column for column in range(len(table.names)) if column not in used]
    if not columns or np.diff(np.sort(coords @ np.array([1, np.pi, np.exp(1)])[: coords.shape[1]])).all():
        return
    sites = site_numbers(coords, groups)
    rows = np.flatnonzero(np.bincount(sites)[sites] > 1)
    if not rows.size:
        return
    repeated, sites = table.take(rows), pd.factorize(sites[rows])[0]
    ranks = {column: rank for column in columns if (rank := _rank(repeated, column, sites))}
    if not ranks:
        return
    column = min(ranks, key=ranks.__getitem__)
    labels, name = repeated.levels(column)[1], table.names[column] or str(column + 1)
    first = next(str(label) for label in labels if label)
    condition = shlex.quote(f"{name}={first}")
    advice = Message("choose rows with ", with_flag(f"where={{{name!r}: {first!r}}}", f"--where {condition}"))
    if groups is None:
        advice += Message(", or take each apart with ", option("by", name))
    fault = f"rows at one site differ in {table.title(column)} ({listing(labels, 4)})"
    if ranks[column][0] < 2:
        raise ValueError(Message(f"{fault}, and unlike quantities cannot be averaged; ", advice))
    if len(rows) >= _LEAST_SHARE * len(coords):
        warn(Message(f"{fault}, and are taken as repeats of one measurement; if they are not, ", advice))


def _rank(table: Table, column: int, sites: np.ndarray) -> tuple[int, int] | None:
    """How well a column explains the repeats, the best first; None if it does not."""
    words = " ".join(name_words(table.names[column]))
    is_text = not table.holds_numbers(column)
    named = [bool(pattern.search(words)) for pattern in (_QUANTITY, _UNIT, _OCCASION)]
    if not (is_text or any(named) or holds_dates(table, column)):
        return None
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
    return (3, -pairs) if shared and role(table.names[column]) != "label" else None
