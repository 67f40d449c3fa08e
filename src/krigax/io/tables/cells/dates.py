"""A column of dates or times."""

import re

import numpy as np
import pandas as pd

from krigax.base.messages import Message
from krigax.base.names import name_words
from krigax.io.source import option
from krigax.io.tables.cell import is_date, is_gap, is_number
from krigax.io.tables.cells.numbers import place
from krigax.io.tables.table import Table

_DATE_WORDS = {"date", "datum", "fecha", "day", "tag", "time", "datetime", "timestamp", "yyyymmdd"}
_PACKED = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M"}
# A spreadsheet counts days from here. The span of serial days that is believed runs from 1927 to 2099.
_SERIAL_EPOCH, _SERIAL_SPAN = np.datetime64("1899-12-30", "us"), (10_000, 73_050)
SERIAL_OF_1970 = 25_569
_SERIAL_NAME = re.compile(r"\b(\w*date|\w*datum|fecha|dato|datetime|timestamp|day|tag|jour)\b")
_ZONE = re.compile(r":\d\d(?:\.\d+)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)$")
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")


def holds_dates(table: Table, column: int, date_format: str | None = None) -> bool:
    """Whether a column is meant as dates, even if some cells are not.

    A number such as 20240131, or a spreadsheet's serial day, counts as a date only if the column's name
    suggests dates.
    """
    cells = table.cells[column].dropna()
    sample = [cell for cell in cells.iloc[:: 1 + len(cells) // 50] if not is_gap(cell)]
    if (
        date_format
        and sample
        and not is_number(sample[0])
        and not np.isnat(_parsed([_text(sample[0])], date_format)[0])
    ):
        return True
    if _holds_serial_days(table, column):
        return True
    named = bool(_DATE_WORDS & {*name_words(table.names[column])})
    dated = [is_date(cell) or (named and _is_packed(_text(cell))) for cell in sample]
    return 2 * sum(dated) > len(dated)


def read_dates(table: Table, column: int, date_format: str | None) -> np.ndarray:
    """The column as datetime64, with NaT for gaps. A time with an offset is brought to UTC."""
    if _holds_serial_days(table, column):
        seconds = np.round(table.rough_numbers(column) * 86_400)
        dates = _SERIAL_EPOCH + seconds.astype("timedelta64[s]")
        first = np.flatnonzero(~np.isnan(seconds))[0]
        note = (
            f"{table.title(column)} holds a spreadsheet's serial days: {seconds[first] / 86_400:g} is "
            f"{dates[first].astype('datetime64[D]')}."
        )
        table.notes.extend([note] * (note not in table.notes))
        return dates
    slots, labels = table.levels(column)
    filled = np.array([not is_gap(label) for label in labels])
    forms = [date_format] if date_format else _formats(str(labels[filled][0]))
    readings = {form: _parsed(labels.tolist(), form) for form in forms}
    complete = {form: dates for form, dates in readings.items() if not np.isnat(dates[filled]).any()}
    if not complete:
        unread = min((np.isnat(dates) & filled for dates in readings.values()), key=np.sum)
        raise ValueError(
            Message(
                f"{place(table, column, unread[slots])} is {str(labels[unread][0])[:40]!r}, which is not a "
                "date like the others; mend it, or give their form, as in ",
                option("date_format", "%d.%m.%Y %H:%M"),
            )
        )
    (form, dates), *others = complete.items()
    for other, differing in others:
        if (unlike := (differing != dates) & filled).any():
            raise ValueError(
                Message(
                    f"{place(table, column, unlike[slots])} is {str(labels[unlike][0])!r}, which may have "
                    "the day or the month first; pass ",
                    option("date_format", form),
                    " or ",
                    option("date_format", other),
                )
            )
    return dates[slots]


def check_zones(table: Table, column: int, dated: np.ndarray) -> None:
    """Refuse a column in which only some of the `dated` rows have a time zone, and note different zones."""
    slots, labels = table.levels(column)
    zones = np.array([found[1] if (found := _ZONE.search(label)) else "" for label in labels.tolist()])[slots]
    first = zones[dated.argmax()]
    if (unlike := dated & ((zones == "") != (first == ""))).any():
        raise ValueError(
            f"{place(table, column, unlike)} {'lacks' if first else 'has'} a time zone, unlike the rows "
            "before it; give one to all or to none"
        )
    if (unlike := dated & (zones != first)).any():
        table.notes.append(
            f"{place(table, column, unlike)} is in another time zone than the first; all are taken in UTC."
        )


def are_serial_days(numbers: np.ndarray) -> bool:
    """Whether all these numbers could be a spreadsheet's serial days."""
    known = numbers[~np.isnan(numbers)]
    return bool(known.size and _SERIAL_SPAN[0] <= known.min() and known.max() <= _SERIAL_SPAN[1])


def _holds_serial_days(table: Table, column: int) -> bool:
    if not _SERIAL_NAME.search(" ".join(name_words(table.names[column]))):
        return False
    numbers = table.rough_numbers(column)
    return are_serial_days(numbers) and all(map(is_gap, table.cells[column][np.isnan(numbers)].dropna()))


def _text(cell: object) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()


def _is_packed(text: str) -> bool:
    """Whether the text is a date without separators: YYYYMMDD, perhaps followed by hours and minutes."""
    return bool(re.fullmatch(r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,2}", text))


def _formats(example: str) -> list[str]:
    """The `strptime` formats to try on a column with dates such as `example`."""
    if _is_packed(example):
        return [_PACKED[len(example)]]
    mark = next((letter for letter in example if letter in "-/. "), "-")
    # No country writes the month first with points.
    orders = ["dmY", "dmy", "dbY", "dby", "dBY", "Ymd"] + ["mdY", "mdy"] * (mark != ".")
    days = [mark.join(f"%{part}" for part in order) for order in orders]
    return ["ISO8601"] if re.match(r"\d{4}-", example) else [day + clock for day in days for clock in _CLOCKS]


def _parsed(labels: list[str], form: str) -> np.ndarray:
    try:
        dates = pd.to_datetime(labels, format=form, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise ValueError(Message(option("date_format", form), f" is not a form of dates: {error}")) from None
    return dates.tz_localize(None).to_numpy("datetime64[us]")
