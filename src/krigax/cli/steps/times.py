"""The column of times, and the times to map."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from krigax.base.times import as_dates, read_times, time_labels
from krigax.cli.flags.checks import refuse
from krigax.cli.flags.syntax import numbers
from krigax.cli.steps.measurements import Measurements
from krigax.cli.steps.targets import MapTargets
from krigax.geometry.grid import Grid
from krigax.io.source import counted, naming
from krigax.io.tables.groups import PERIODS, TimeColumn, times_of

MOST_TIMES, _MOST_UNASKED = 10_000, 100
_STEP = re.compile(r"(\d+\.?\d*)? ?(min|minute|h|hour|d|day|w|week|month|quarter|y|year)?s?")
_DAYS = {"min": 1 / 1440, "minute": 1 / 1440, "h": 1 / 24, "hour": 1 / 24, "w": 7, "week": 7}


def grouping(by: str | None, time: str | None, times: str | None = None) -> str | None:
    """Return the column that sets rows apart, from --by and --time. Together they name a period of a date."""
    if time is None or by is not None:
        refuse("needs --time, and no --by", times=times)
    if time is None or by is None:
        return by if time is None else TimeColumn(time)
    if by.lower() not in PERIODS:
        raise ValueError(f"with --time, --by takes {', '.join(PERIODS)}, and maps each alone; not {by!r}")
    return f"{time}:{by}"


def at_times(targets: MapTargets, data: Measurements, time: str | None, text: str | None) -> MapTargets:
    """Return the targets with their times, if the data have any. A point is repeated for each time."""
    known, table = data.primary._times, targets.table
    if known is None or time is None:
        return targets
    if text is None and table is not None:
        name = data.primary.columns[data.primary._table.find(time)]
        if name.casefold() in map(str.casefold, table.columns):
            with naming(table._path):
                return replace(
                    targets, times=times_of(table._kept_rows(), table._table.find(name), table._rules)
                )
    times = np.unique(known) if text is None else _listed(text, known.dtype.kind == "M")
    if text is None and len(times) > _MOST_UNASKED:
        raise ValueError(
            f"the data have {len(times):,} different times: say which to map with --times FIRST:LAST:STEP"
        )
    first, last = time_labels(times[[0, -1]])
    targets.notes.add(f"The maps are of {counted(len(times), 'time')}, from {first} to {last}.")
    if isinstance(targets.places, Grid) or table is None:
        return replace(targets, times=times)
    rows = np.arange(len(targets.places)).repeat(len(times))
    return replace(
        targets, places=targets.places[rows], table=table._only(rows), times=np.resize(times, len(rows))
    )


def _listed(text: str, are_dates: bool) -> np.ndarray:
    """Return the times that --times names, in order."""
    if not are_dates:
        times = np.array(numbers("--times", text), float)
    elif "," in text or not re.search(r":\d{4}-", text):
        times = _dates(text.split(","))
    else:
        ends, _, step = text.rpartition(":")
        parts = re.split(r":(?=\d{4}-)", ends)
        if len(parts) != 2:
            raise ValueError(
                f"--times takes FIRST:LAST:STEP, such as 2020-01-01:2020-12-01:1month, not {text!r}"
            )
        first, last = _dates(parts)
        times = _stepped(first, last, step)
    return np.unique(times)


def _dates(texts: list[str]) -> np.ndarray:
    try:
        return as_dates(np.asarray(read_times("--times", texts).values))
    except ValueError:
        raise ValueError(
            "the data have dates, so --times takes dates, such as 2024-03-31 or 2024-03-31T14:30, all in "
            f"one time zone: {', '.join(texts)[:80]} cannot be read so"
        ) from None


def _stepped(first: np.datetime64, last: np.datetime64, step: str) -> np.ndarray:
    """Return the dates from `first` to `last`. Months and years keep the day of the month."""
    found = _STEP.fullmatch(step.strip().lower())
    size, unit = (float(found[1] or 1), found[2]) if found and any(found.groups()) else (0.0, None)
    months = size * PERIODS.get("year" if unit == "y" else str(unit), 0)
    if not size or months % 1 or last < first:
        raise ValueError(
            f"--times needs FIRST no later than LAST, and a step such as 6h, 10d or 3months, not {step!r}"
        )
    days = months * 30.4375 or size * _DAYS.get(str(unit), 1)
    count = int((last - first) / np.timedelta64(1, "D") / days + 1e-9) + 1
    if count > MOST_TIMES:
        raise ValueError(
            f"--times gives {count:,} times, past the limit of {MOST_TIMES:,}: use a longer step"
        )
    if not months:
        return first + as_dates(days * np.arange(count)).astype("timedelta64[ms]")
    dates = np.array(
        [pd.Timestamp(first) + pd.DateOffset(months=int(months) * k) for k in range(count + 1)], first.dtype
    )
    return dates[dates <= last]
