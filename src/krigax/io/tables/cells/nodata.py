"""Numbers that stand for a missing value."""

import numpy as np

from krigax.base.fill import is_blank, suspected_codes
from krigax.base.messages import Message
from krigax.base.notices import warn
from krigax.io.source import counted, option
from krigax.io.tables.cells.numbers import Rules, place, read_numbers
from krigax.io.tables.table import Table

# Common no-data codes, which are suspected even if they lie close to the data.
_NINES = [99, 99.9, 99.99, 999, 999.25, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999]
_USUAL_CODES = np.array(
    [*_NINES[3:], *(-code for code in _NINES), -32767, -32768, 1e20, -1e20, 1e21, -1e21, 1e30, -1e30]
)


def read_values(table: Table, column: int, rules: Rules) -> np.ndarray:
    """A column of measurements, with no-data codes as NaN. A code that is only suspected is an error."""
    return without_codes(table, column, rules, read_numbers(table, column, rules).values)


def without_codes(table: Table, column: int, rules: Rules, values: np.ndarray) -> np.ndarray:
    """The values, with their no-data codes set to NaN in place."""
    coded = np.isin(values, rules.codes or ())
    if rules.codes != ():
        coded |= is_blank(values)
    if coded.any():
        found = " and ".join(f"{code:g}" for code in np.unique(values[coded]))
        subject = f"{counted(coded.sum(), 'cell')} of {table.title(column)}"
        table.notes.append(f"Took {found} as missing in {subject}.")
        values[coded] = np.nan
    for code in [] if rules.codes == () else _usual_code(values) or suspected_codes(values):
        finding = f"{place(table, column, values == code)} is {code:.10g}, which looks like a no-data code"
        if rules.codes is None:
            raise ValueError(Message(f"{finding}; pass ", _nodata_advice(code)))
        kept = Message(f"{finding}, but it was kept: it is not in ", option("nodata"))
        table.notes.append(Message(kept, "."))
        if code < 0 and code in suspected_codes(values):
            warn(kept)
    return values


def blank_coded_positions(table: Table, column: int, values: np.ndarray, rules: Rules) -> None:
    """Set the no-data codes in a column of coordinates to NaN, in place. A suspected code is an error.

    A number counts as a code only if it lies far outside the other coordinates. Where some of those are
    negative, a number within ±360 never counts: -99 may be a longitude.
    """
    codes = _USUAL_CODES if rules.codes is None else np.array(rules.codes)
    codes = np.append(codes, suspected_codes(values)) if rules.codes is None else codes
    extremes = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    if (np.abs(extremes) < 1e20).all() and not np.isin(extremes, codes).any():
        return
    coded = np.isin(values, codes)
    if coded.any() and (values[~coded] < 0).any():
        coded &= np.abs(values) > 360
    blank = is_blank(values)
    far = _outside(np.where(blank, np.nan, values), coded & ~blank, margin=3)
    if far.any() and rules.codes is None:
        code = float(values[far][0])
        where = place(table, column, values == code)
        raise ValueError(
            Message(f"{where} is {code:.10g}, which looks like a no-data code; pass ", _nodata_advice(code))
        )
    values[far | blank] = np.nan


def _usual_code(values: np.ndarray) -> list[float]:
    """The first common no-data code that the values appear to use, as a list of one; else an empty list."""
    low, high = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
    usual = np.isin(values, _USUAL_CODES[(low <= _USUAL_CODES) & (high >= _USUAL_CODES)])
    if not usual.any():
        return []
    # Counts and heights do reach 999, so a positive code has to stand well apart.
    suspect = np.where(values < 0, _outside(values, usual, 0), _outside(values, usual, 1))
    if usual.sum() > max(2, len(values) / 20):
        suspect |= usual & (values < 0)
    return values[suspect][:1].tolist()


def _outside(values: np.ndarray, marked: np.ndarray, margin: float) -> np.ndarray:
    """The marked values that lie beyond the others by more than `margin` times their spread."""
    if not marked.any():
        return marked
    others = values[~marked & ~np.isnan(values)]
    if not others.size:
        return marked
    reach = margin * np.ptp(others)
    return marked & ((values < others.min() - reach) | (values > others.max() + reach))


def _nodata_advice(code: float) -> str:
    shown = int(code) if code.is_integer() and abs(code) < 1e15 else float(code)
    return Message(
        option("nodata", shown), " if it is one, or ", option("nodata", "none"), " if it is a true value"
    )
