"""The azimuth and the dip of a drill hole, in each of the ways that logs write them."""

import re

import numpy as np

from krigax.base.messages import Message
from krigax.io.tables.cells.nodata import read_values
from krigax.io.tables.cells.numbers import Rules, place
from krigax.io.tables.meanings import Meanings, spelled
from krigax.io.tables.table import Table


def read_angles(table: Table, meanings: Meanings, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's azimuth, and its dip below the horizontal, in degrees. With no dip it is vertical."""
    azimuths, dips = (
        [c for c in meanings.named(angle) if _is_angle(table, c)] for angle in ("azimuth", "dip")
    )
    for columns, angle in ((azimuths, "azimuth"), (dips, "dip")):
        if len(columns) > 1:
            raise ValueError(
                Message(
                    f"choose the {angle} among {table.listing(columns)}, as in ",
                    meanings.advice(columns[0], angle),
                )
            )
    count = len(table.cells)
    if not dips:
        return np.zeros(count), np.full(count, 90.0)
    dip = read_values(table, dips[0], rules)
    # Mines write a downward dip as -60 or as 60. Wells give an inclination from the vertical.
    if spelled(table.names[dips[0]]).startswith("inc") and np.nanmin(dip) >= 0 and np.nanmedian(dip) < 45:
        dip, convention = 90 - dip, "from the vertical"
    elif (dip < 0).sum() >= (dip > 0).sum():
        dip, convention = -dip, "from the horizontal, negative downward"
    else:
        convention = "from the horizontal, positive downward"
    if (steep := np.abs(dip) > 90).any():
        raise ValueError(f"{place(table, dips[0], steep)} is past 90 degrees from the horizontal; mend it")
    meanings.taken[dips[0]] = f"the dip of the hole, in degrees {convention}"
    dip = np.where(np.isnan(dip), 90, dip)
    azimuth = read_values(table, azimuths[0], rules) if azimuths else np.full(count, np.nan)
    if (lost := np.isnan(azimuth) & (np.abs(dip) != 90)).any():
        raise ValueError(
            Message(
                f"{place(table, dips[0], lost)} is not vertical, and the row has no azimuth; give one, or "
                "pass ",
                meanings.advice(dips[0], "unused"),
            )
        )
    meanings.taken |= dict.fromkeys(azimuths, "the azimuth of the hole, in degrees clockwise from north")
    return np.nan_to_num(azimuth), dip


def _is_angle(table: Table, column: int) -> bool:
    """Return whether a column that is named as an angle is one, even if some of its cells are faulty."""
    is_of_beds = re.search(r"\bdir(ection)?\b|includ", spelled(table.names[column]))
    return not is_of_beds and any(re.search(r"\d", str(cell)) for cell in table.sample(column).dropna())
