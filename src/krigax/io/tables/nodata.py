"""Numbers that stand for a missing value."""

import numpy as np

from krigax.io.source import counted, option
from krigax.io.tables.numbers import Rules, place, read_numbers
from krigax.io.tables.table import Table

_NINES = [99, 99.9, 99.99, 999, 999.25, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999]
_USUAL_CODES = np.array(
    [*_NINES[3:], *(-code for code in _NINES), -32767, -32768, 1e20, -1e20, 1e21, -1e21, 1e30, -1e30]
)
# Surfer's blank and the largest float32, to however many digits they were written.
_BLANKS = (1.70141e38, 3.40282e38)


def read_values(table: Table, column: int, rules: Rules) -> np.ndarray:
    """A column of measurements, with no-data codes as NaN. A code that is only suspected is an error."""
    values = read_numbers(table, column, rules).values
    size = np.abs(values)
    coded = np.isin(values, rules.codes or ())
    if rules.codes != () and (size > 1e38).any():
        coded |= np.any([np.isclose(size, blank, rtol=1e-2) for blank in _BLANKS], axis=0)
    if coded.any():
        found = " and ".join(f"{code:g}" for code in np.unique(values[coded]))
        subject = f"{counted(coded.sum(), 'cell')} of {table.title(column)}"
        table.notes.append(f"Took {found} as missing in {subject}.")
        values[coded] = np.nan
    code = None if rules.codes == () else _suspected_code(values)
    if code is not None:
        doubt = f"{place(table, column, values == code)} is {code:.10g}, which looks like a no-data code"
        if rules.codes is None:
            raise ValueError(f"{doubt}; pass {_settle(code)}")
        table.notes.append(f"{doubt}, but it was kept: it is not in {option('nodata')}.")
    return values


def blank_coded_positions(table: Table, column: int, values: np.ndarray, rules: Rules) -> None:
    """A code counts only far outside the other coordinates, and -99 never among western longitudes."""
    codes = _USUAL_CODES if rules.codes is None else np.array(rules.codes)
    extremes = np.array([values.min(), values.max()])
    if (np.abs(extremes) < 1e38).all() and not np.isin(extremes, codes).any():
        return
    coded = np.isin(values, codes)
    if coded.any() and (values[~coded] < 0).any():
        coded &= np.abs(values) > 360
    far = _outside(values, coded, margin=3) | (np.abs(values) > 1e38)
    if far.any() and rules.codes is None and abs(code := values[far][0]) < 1e38:
        where = place(table, column, values == code)
        raise ValueError(f"{where} is {code:.10g}, which looks like a no-data code; pass {_settle(code)}")
    values[far] = np.nan


def _suspected_code(values: np.ndarray) -> float | None:
    low, high = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
    usual = np.isin(values, _USUAL_CODES[(low <= _USUAL_CODES) & (high >= _USUAL_CODES)])
    if not usual.any():
        return None
    # Counts and heights do reach 999, so a positive code has to stand well apart.
    suspect = np.where(values < 0, _outside(values, usual, 0), _outside(values, usual, 1))
    if usual.sum() > max(2, len(values) / 20):
        suspect |= usual & (values < 0)
    return float(values[suspect][0]) if suspect.any() else None


def _outside(values: np.ndarray, marked: np.ndarray, margin: float) -> np.ndarray:
    """The marked values that lie beyond the others by more than `margin` times their spread."""
    if not marked.any():
        return marked
    others = values[~marked & ~np.isnan(values)]
    if not others.size:
        return marked
    reach = margin * np.ptp(others)
    return marked & ((values < others.min() - reach) | (values > others.max() + reach))


def _settle(code: float) -> str:
    shown = int(code) if code.is_integer() and abs(code) < 1e15 else float(code)
    return f"{option('nodata', shown)} if it is one, or {option('nodata', 'none')} if it is a true value"
