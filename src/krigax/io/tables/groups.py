"""A long table as one row for each site and one column for each group."""

from dataclasses import dataclass

import numpy as np

from krigax.base.censoring import settled
from krigax.base.classes import warn_of_lookalikes
from krigax.base.messages import Message
from krigax.base.names import plain
from krigax.io import limits
from krigax.io.source import counted, option
from krigax.io.tables.cell import readings, tidy
from krigax.io.tables.cells.dates import check_zones, holds_dates, read_dates
from krigax.io.tables.cells.numbers import Rules, place, read_numbers
from krigax.io.tables.repeats import site_numbers
from krigax.io.tables.table import Column, Table

# The months in each period that dates can be grouped by.
PERIODS = {"month": 1, "quarter": 3, "year": 12}


class TimeColumn(str):
    """The name of a column that sets rows apart as groups do, but leaves them rows, each with its time."""


def grouping_column(table: Table, by: Column, rules: Rules) -> tuple[int, str | None]:
    """Return the column that `by` names, and any period that its dates are grouped by.

    A period follows the column's name, as in "date:month", or stands alone if there is one column of dates.
    """
    name, _, period = str(by).rpartition(":")
    period, is_named = period.lower(), plain(str(by)) in map(plain, table.names)
    if period not in PERIODS or is_named or isinstance(by, TimeColumn):
        return table.find(by, "time" if isinstance(by, TimeColumn) else "by"), None
    candidates = [table.find(name, "by")] if name else range(len(table.names))
    dated = [column for column in candidates if holds_dates(table, column, rules.date_format)]
    if len(dated) != 1:
        problem = f" needs one column of dates, and there are {len(dated)}; name it, as in "
        raise ValueError(Message(option("by", by), problem, option("by", f"date:{period}")))
    return dated[0], period


def times_of(table: Table, column: int, rules: Rules) -> np.ndarray:
    """Return a column as dates or numbers, with no gaps. Times with a zone may not mix with others."""
    if holds_dates(table, column, rules.date_format):
        times = read_dates(table, column, rules.date_format)
        check_zones(table, column, ~np.isnat(times))
    else:
        times = read_numbers(table, column, rules).values
    if (gaps := np.isnan(times)).any():
        raise ValueError(f"{place(table, column, gaps)} is empty, so the row has no time; mend or remove it")
    return times


@dataclass(frozen=True, eq=False)
class Pivot:
    """The site and the group of each row of a long table.

    `name` is that of the grouping column, and `groups` are its distinct values in order. `site` and `group`
    hold one index for each of the `rows`.
    """

    name: str
    groups: np.ndarray
    rows: Table
    site: np.ndarray
    group: np.ndarray

    @classmethod
    def of(
        cls, rows: Table, column: int, coords: np.ndarray, rules: Rules, period: str | None = None
    ) -> "Pivot":
        """Group the rows by `column`. Rows with equal `coords` belong to one site.

        With a `period`, each date counts as the first day of its month, quarter or year.
        """
        keys = _keys(rows, column, rules)
        if period is not None:
            keys = keys.astype(f"datetime64[{PERIODS[period]}M]").astype("datetime64[M]").astype(keys.dtype)
        groups, group = np.unique(keys, return_inverse=True)
        warn_of_lookalikes(groups)
        site = site_numbers(coords)
        cells = (site.max() + 1) * len(groups)
        fix = "choose fewer rows, or a column with fewer groups"
        limits.check_limit("the table of sites by groups", cells, limits.MAX_CELLS, "cells", fix)
        return cls(rows.names[column] or f"column {column + 1}", groups, rows, site, group)

    @classmethod
    def of_times(cls, rows: Table, column: int, coords: np.ndarray, rules: Rules) -> "Pivot":
        """Group the rows by their times, for checks of them. It is never spread, so it has no limit."""
        groups, group = np.unique(times_of(rows, column, rules), return_inverse=True)
        return cls(rows.names[column], groups, rows, site_numbers(coords), group)

    @property
    def first_rows(self) -> np.ndarray:
        return np.unique(self.site, return_index=True)[1]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The values as (sites, groups): NaN where there is no row, the mean where there are several."""
        shape = self.site.max() + 1, len(self.groups)
        cell = np.ravel_multi_index((self.site, self.group), shape)
        counts = np.bincount(cell, minlength=np.prod(shape))
        if merged := counts[counts > 1].sum():
            self.rows.notes.append(f"Averaged {counted(merged, 'row')} that share a site and {self.name!r}.")
        totals, counts = (
            np.bincount(cell, part, len(counts)) for part in (np.nan_to_num(values), ~np.isnan(values))
        )
        return (totals / np.where(counts, counts, np.nan)).reshape(shape)

    def spread_censored(self, values: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and the sides of their bounds as (sites, groups). A measured value outranks a bound."""
        cell = np.unique(self.site * len(self.groups) + self.group, return_inverse=True)[1]
        ranked, sides = settled(values[:, None], side[:, None], cell, np.ones(len(cell), bool))
        spread = self.spread(np.asarray(ranked[:, 0]))
        of_cell = np.zeros(spread.shape)
        of_cell[self.site, self.group] = sides[:, 0]
        return spread, of_cell

    def per_site(self, column: int, cells: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """One value a site from a further column, which must agree on all the site's rows."""
        site_values = cells[self.first_rows]
        site_values[self.site[~gaps][::-1]] = cells[~gaps][::-1]
        if (unequal := (cells != site_values[self.site]) & ~gaps).any():
            raise ValueError(
                f"{place(self.rows, column, unequal)} differs from an earlier row of its site; with groups, "
                "a further column must be the same for all the rows of a site"
            )
        return site_values


def group_labels(groups: np.ndarray) -> list[str]:
    """The groups as text, dates to no finer a unit than any of them needs."""
    if groups.dtype.kind != "M":
        return [f"{group:.15g}" if isinstance(group, float) else str(group) for group in groups.tolist()]
    coarser = (groups.astype(f"datetime64[{unit}]") for unit in ("D", "m", "s", "us"))
    return np.datetime_as_string(next(dates for dates in coarser if (dates == groups).all())).tolist()


def _keys(table: Table, column: int, rules: Rules) -> np.ndarray:
    """The column as dates, numbers or text, so that the groups sort in their natural order."""
    slots, labels = table.levels(column)
    # Codes such as 00400 are names.
    is_numeric = all(
        readings(tidy(label)) and not (label[0] == "0" and label[1:2].isdigit()) for label in labels if label
    )
    if holds_dates(table, column, rules.date_format):
        keys = read_dates(table, column, rules.date_format)
        gaps = np.isnat(keys)
    else:
        keys = read_numbers(table, column, rules).values if is_numeric else labels[slots]
        gaps = labels[slots] == ""
    if gaps.any():
        raise ValueError(
            f"{place(table, column, gaps)} is empty, so the row is in no group; mend or remove it"
        )
    return keys
