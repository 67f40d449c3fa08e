"""The rows of a table that `where` asks for."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from krigax.base.messages import Message, with_flag
from krigax.base.names import plain
from krigax.io.source import counted, option
from krigax.io.tables.cell import readings, tidy
from krigax.io.tables.cells.dates import holds_dates, read_dates
from krigax.io.tables.table import Column, Table

Where: TypeAlias = Mapping[Column, object]


def select_rows(table: Table, where: Where | None, date_format: str | None) -> tuple[Table, list[int]]:
    """The rows that have, in each column of `where`, one of its values; and those columns."""
    if where is not None and not isinstance(where, Mapping):
        raise ValueError(f'where must map columns to values, as in {{"analyte": "pH"}}, not {where!r}')
    columns, total = [], len(table.cells)
    for name, wanted in (where or {}).items():
        columns.append(column := table.find(name, "where"))
        chosen = np.zeros(len(table.cells), bool)
        for value in wanted if pd.api.types.is_list_like(wanted) else [wanted]:  # type: ignore[attr-defined]
            chosen |= _matching(table, column, value, date_format, narrowed=len(table.cells) < total)
        if not chosen.any():
            raise ValueError(Message(option("where"), f" gives no value for {table.title(column)}"))
        table = table.take(np.flatnonzero(chosen))
    if columns:
        titles = " and ".join(map(table.title, columns))
        table.notes.append(f"Chose {len(table.cells):,} of {counted(total, 'row')} by {titles}.")
    return table, columns


def choosing(column: Column, label: str) -> Message:
    """The option that chooses the rows with this label, in both its spellings."""
    flag = option("where", f"{column}={label}").for_command_line(str)
    return with_flag(f"where={{{column!r}: {label!r}}}", flag)


def listing(labels: np.ndarray, most: int = 8) -> str:
    """The first few labels, quoted, for a message."""
    more = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(repr(str(label)[:60]) for label in labels[:most]) + more


def _matching(
    table: Table, column: int, value: object, date_format: str | None, narrowed: bool
) -> np.ndarray:
    """Which rows hold `value`: as the same text or, failing that, as a date, a number or in another case."""
    slots, labels = table.levels(column)
    text = str(value).strip()
    if text in labels:
        return (labels == text)[slots]
    if text[:4].isdecimal() and holds_dates(table, column, date_format):
        found = _within(read_dates(table, column, date_format), text)
    elif numbers := set(readings(tidy(text)).values()):
        found = np.array([numbers == set(readings(tidy(label)).values()) for label in labels])[slots]
    else:
        found = np.array([plain(label) == plain(text) for label in labels])[slots]
    if not found.any():
        rows = "none of the rows chosen so far" if narrowed else "no row"
        raise ValueError(f"{rows} has {text!r} in {table.title(column)}, which holds {listing(labels, 20)}")
    return found


def _within(dates: np.ndarray, text: str) -> np.ndarray:
    """Which dates fall in the period that `text` names: "2024" is a whole year, "2024-01-31" a whole day."""
    try:
        period = np.datetime64(text)
    except ValueError:
        return np.zeros(len(dates), bool)
    return dates.astype(period.dtype) == period
