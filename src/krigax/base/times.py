"""The arguments `times` and `target_times` as numbers."""

import datetime
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from krigax.base.arrays import is_traced
from krigax.base.checks import as_floats, refuse_rows
from krigax.base.notices import warn
from krigax.base.typing import Array, ArrayLike, ScalarLike

# Dates are held as days from 1970-01-01 in UTC, and numbers as they are.
TimeKind: TypeAlias = Literal["dates", "numbers"]
TimesLike: TypeAlias = ArrayLike | ScalarLike | str | Sequence[str] | datetime.date | np.datetime64
YEAR = 365.25
_MILLISECONDS_A_DAY = 86_400_000


class Times(NamedTuple):
    values: Float[Array, "*n"]
    kind: TimeKind


def read_times(name: str, given: TimesLike) -> Times:
    """Return one time or a list of them as numbers. Text must be in ISO 8601, which is never ambiguous."""
    if is_traced(given):
        return Times(jnp.asarray(given) * 1.0, "numbers")
    zone = getattr(getattr(given, "dtype", None), "tz", None)
    cells = np.asarray(given, "datetime64[us]") if zone is not None else np.asarray(given)
    if cells.ndim > 1 or not cells.size:
        raise ValueError(f"{name} has shape {cells.shape}; it must be one time, or a list of them")
    if cells.dtype.kind in "OUST" and not all(
        isinstance(cell, int | float) for cell in cells.ravel().tolist()
    ):
        cells = _as_dates(name, cells.ravel().tolist()).reshape(cells.shape)
    values = as_floats(name, given if np.ma.isMaskedArray(given) else cells)
    refuse_rows(name, ~np.isfinite(np.atleast_1d(values)), "has no time; mend or remove it")
    return Times(values, "dates" if cells.dtype.kind == "M" else "numbers")


def as_dates(days: Float[np.ndarray, "*n"]) -> np.ndarray:
    """Return days from 1970-01-01 as dates, to the millisecond."""
    return np.round(np.asarray(days) * _MILLISECONDS_A_DAY).astype(np.int64).astype("datetime64[ms]")


def time_labels(times: np.ndarray) -> list[str]:
    """Return dates or numbers as they are shown in figures and messages."""
    if times.dtype.kind != "M":
        return [f"{time:.10g}" for time in times.tolist()]
    return [text.replace("T", " ") for text in np.datetime_as_string(times, "auto").tolist()]


def _as_dates(name: str, cells: list[object]) -> np.ndarray:
    """Return text and date objects in UTC. Some may not have a time zone while others lack one."""
    moments = [_moment(name, row, cell) for row, cell in enumerate(cells)]
    zones = {row: moment.tzinfo for row, moment in enumerate(moments) if moment is not None}
    first = next(iter(zones), 0)
    for row, zone in zones.items():
        if (zone is None) != (zones[first] is None):
            raise ValueError(
                f"{name}: row {row} is {str(cells[row])!r} and row {first} is {str(cells[first])!r}, "
                "of which only one has a time zone; give one to all or to none"
            )
    if (other := next((row for row, zone in zones.items() if zone != zones[first]), None)) is not None:
        warn(f"{name}: row {other} is in another time zone than row {first}; all were brought to UTC")
    in_utc = (m.astimezone(datetime.UTC).replace(tzinfo=None) if m and m.tzinfo else m for m in moments)
    return np.array(list(in_utc), "datetime64[us]")


def _moment(name: str, row: int, cell: object) -> datetime.datetime | None:
    """Return one cell as a date and time, or None for a gap."""
    if cell is None or str(cell).strip() in ("", "nan", "NaT", "<NA>"):
        return None
    if isinstance(cell, datetime.datetime):
        return cell
    text = str(cell).strip()
    try:
        if not re.match(r"\d{4}-", text):
            raise ValueError(text)
        return datetime.datetime.fromisoformat(text + "-01" * (len(text) == len("2024-01")))
    except ValueError:
        ambiguous = re.match(r"\d\d?[-/.]\d\d?[-/.]", text)
        problem = "may have the day or the month first" if ambiguous else "is not a date"
        raise ValueError(
            f"{name}: row {row} is {text[:40]!r}, which {problem}; write dates as 2024-03-31 or "
            "2024-03-31 14:30, or give datetime64 or numbers"
        ) from None
