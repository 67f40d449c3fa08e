"""A table of results joined to the table of its sites, or a log of intervals to its collars."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from krigax.base.messages import Message
from krigax.base.names import axis_hints, is_identifier, plain
from krigax.base.notices import warn
from krigax.io.source import counted, naming, option
from krigax.io.tables.meanings import Meanings, spelled, suggests
from krigax.io.tables.selection import listing
from krigax.io.tables.table import Column, Table

# Ways to spell a key, from the strictest. The last drops an agency's prefix, as in USGS-03161500.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    plain,
    lambda key: re.sub(r"(?<!\d)0+(?=\d)|(?<!\d)[\s_-]|[\s_-](?!\d)", "", plain(key)),
    lambda key: re.sub(r"^([a-z_]+[-:])?0*(?=\d{6})", "", plain(key)),
)
_MOST_LISTED, _MOST_KEYS = 20, 40


@dataclass(frozen=True)
class HoleSurvey:
    """The `stations` at which holes were surveyed. Holes are numbered, and -1 is none."""

    stations: Table
    key: int
    hole_of_station: np.ndarray
    hole_of_row: pd.Series


@dataclass(frozen=True)
class Join:
    """The match of a table's rows to those of a file of sites, by the table's column `key`."""

    path: Path
    key: int
    site_of_row: pd.Series  # by the row's place in its file; -1 where there is none
    site_names: np.ndarray
    by: str  # how the keys are named, for the notes

    def matched(self, table: Table, meanings: Meanings) -> Table:
        """Return the rows that have a site, and report the rows and the sites that have no partner."""
        sites = self.site_of_row.loc[table.cells.index].to_numpy()
        lost, keys = sites < 0, table.labels(self.key)
        if lost.all():
            raise ValueError(
                f"none of the chosen rows has a site in {self.path.name}: {listing(pd.unique(keys))}"
            )
        meanings.taken[self.key] = f"the key into {self.path.name}"
        used = np.unique(sites[~lost])
        table.notes.append(
            f"Joined {counted((~lost).sum(), 'row')} to {counted(len(used), 'site')} of {self.path.name} "
            f"by {self.by}."
        )
        if (idle := np.setdiff1d(self.site_names, [*self.site_names[used], ""])).size:
            table.notes.append(
                f"No row belongs to {counted(len(idle), 'site')}: {listing(idle, _MOST_LISTED)}."
            )
        if lost.any():
            warn(
                f"left out {counted(lost.sum(), 'row')} whose {table.title(self.key)} is not in "
                f"{self.path.name}, the first at {table.row_word} {table.cells.index[lost.argmax()]}: "
                f"{listing(pd.unique(keys[lost]), _MOST_LISTED)}"
            )
        return table.take(np.flatnonzero(~lost))


def join_sites(
    table: Table, files: Sequence[tuple[Path, Table]], key: Column | Sequence[Column] | None
) -> tuple[Table, list[Join], HoleSurvey | None]:
    """Return the table with the columns of the files of sites, their joins, and any survey of holes.

    A file with a dip and no coordinates is such a survey, and may have several rows for a hole.
    """
    joins, survey, own = [], None, len(table.names)
    for path, sites in files:
        is_survey = not _position_columns(sites) and any(suggests(name, "dip") for name in sites.names)
        with naming(path):
            left, right = _key_columns(table, own, sites, key, is_survey)
            site_of_row, first_rows = _match(table, left, sites, right)
            if is_survey:
                survey = HoleSurvey(sites, right, first_rows, pd.Series(site_of_row, table.cells.index))
                continue
            _check_repeated_sites(sites, right, first_rows, site_of_row)
        by = " and ".join(dict.fromkeys([table.title(left), sites.title(right)]))
        joins.append(Join(path, left, pd.Series(site_of_row, table.cells.index), sites.labels(right), by))
        table = _joined(table, sites, right, site_of_row)
    return replace(table, first_site_column=own), joins, survey


def _position_columns(table: Table) -> list[int]:
    return list(table.geometry or (c for c, hint in enumerate(axis_hints(table.names)) if hint))


def _match(table: Table, left: int, sites: Table, right: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row of `sites` with each row's key, or -1; and the same for the rows of `sites`.

    A key that has no exact match may match in a looser spelling, if only one site then has it.
    """
    (slots, keys), (site_slots, site_keys) = table.levels(left), sites.levels(right)
    first = np.unique(site_slots, return_index=True)[1]
    found = np.full(len(keys), -1)
    for spell in _SPELLINGS:
        if (open_keys := np.flatnonzero((found < 0) & (keys != ""))).size:
            known = pd.Series(first, [spell(key) for key in site_keys.tolist()])
            known = known[~known.index.duplicated(keep=False)]
            wanted = [spell(key) for key in keys[open_keys].tolist()]
            found[open_keys] = known.reindex(wanted, fill_value=-1).to_numpy()
    return found[slots], first[site_slots]


def _key_columns(
    table: Table, own: int, sites: Table, key: Column | Sequence[Column] | None, may_repeat: bool
) -> tuple[int, int]:
    """Return the key among the table's `own` first columns, and that of the sites. Raises if in doubt."""
    names = [] if key is None else [key] if isinstance(key, str | int) else list(key)
    if len(names) > 2:
        raise ValueError(
            Message(option("key"), " takes one column, or that of the results and that of the sites")
        )
    lefts, rights = _possible_keys(table, range(own)), _possible_keys(sites, range(len(sites.names)))
    if not may_repeat:
        rights = [c for c in rights if sites.cells[c].nunique() > 0.5 * len(sites.cells)]
    if len(names) == 2 and not may_repeat:
        lefts, rights = [table.find(names[0], "key")], [sites.find(names[1], "key")]
    elif names:
        in_sites = [c for c, name in enumerate(sites.names) if plain(name) == plain(names[0])]
        in_table = not in_sites or any(plain(name) == plain(names[0]) for name in table.names[:own])
        lefts, rights = [table.find(names[0], "key")] if in_table else lefts, in_sites or rights
    sample, scores, matches = table.take(np.arange(0, len(table.cells), 1 + len(table.cells) // 2000)), {}, {}
    for left in lefts:
        for right in rights:
            alike = spelled(table.names[left]) == spelled(sites.names[right])
            labelled = is_identifier(table.names[left]) and is_identifier(sites.names[right])
            # Any two columns of small whole numbers overlap, so their names have to agree.
            if sample.cells[left].dtype.kind in "fiu" and not (names or alike or labelled):
                continue
            matches[left, right] = found = _match(sample, left, sites, right)[0]
            share, distinct = (found >= 0).mean(), len(np.unique(found[found >= 0]))
            if share > (0 if names or alike else 0.3):
                is_text = sample.cells[left].dtype.kind not in "fiu"
                scores[left, right] = share * min(distinct, 2) * (1 + is_text) * (1 + alike / 2)
    if not scores:
        raise ValueError(
            Message(
                "no column here holds the sites of the results; name the two with ",
                option("key", "RESULTS=SITES"),
                f", from: {table.listing(list(range(own)))}; and from: {sites.listing()}",
            )
        )
    best = max(scores, key=scores.__getitem__)
    for pair, score in scores.items():
        both = (matches[pair] >= 0) & (matches[best] >= 0)
        if score > 0.8 * scores[best] and (matches[pair] != matches[best])[both].any():
            choices = (option("key", f"{table.names[a]}={sites.names[b]}") for a, b in (best, pair))
            raise ValueError(
                Message("two keys join the tables differently; pass ", Message.joined(" or ", choices))
            )
    return best


def _possible_keys(table: Table, columns: range) -> list[int]:
    """Return the columns of text or whole numbers that are no coordinates, those named as keys first."""
    positions = _position_columns(table)
    possible = [
        column
        for column in columns
        if column not in positions
        and table.cells[column].notna().any()
        and (
            is_identifier(table.names[column])
            or table.cells[column].dtype.kind != "f"
            or not (table.cells[column] % 1 > 0).any()
        )
    ]
    return sorted(possible, key=lambda column: not is_identifier(table.names[column]))[:_MOST_KEYS]


def _check_repeated_sites(sites: Table, key: int, first_rows: np.ndarray, site_of_row: np.ndarray) -> None:
    """Raise if a site in use is listed at two places, and warn if its rows differ otherwise."""
    again = (first_rows != np.arange(len(first_rows))) & np.isin(first_rows, site_of_row)
    positions = _position_columns(sites)
    for column in dict.fromkeys([*positions, *range(len(sites.names))]) if again.any() else ():
        slots = sites.levels(column)[0]
        if (differs := again & (slots != slots[first_rows])).any():
            fault = (
                f"{listing(pd.unique(sites.labels(key)[differs]))} is listed again with another "
                f"{sites.title(column)}, at {sites.row_word} {sites.cells.index[differs.argmax()]}"
            )
            if column in positions or not positions:
                raise ValueError(f"{fault}; keep one row for each site")
            warn(f"among the sites, {fault}; its first row is used")
            return


def _joined(table: Table, sites: Table, key: int, site_of_row: np.ndarray) -> Table:
    """Return the table with the other columns of each row's site to its right."""
    columns, start = [c for c in range(len(sites.names)) if c != key], len(table.names)
    added = sites.cells[columns].reset_index(drop=True).reindex(site_of_row).set_axis(table.cells.index)
    # Of two columns with one name, the sites' coordinates keep it, and otherwise the results' column does.
    positions = {plain(sites.names[c]) for c in _position_columns(sites)}
    names = [f"{name} of the results" if name and plain(name) in positions else name for name in table.names]
    taken = {plain(name) for name in names if name}
    names += [
        f"{sites.names[c]} of the site" if plain(sites.names[c]) in taken else sites.names[c] for c in columns
    ]
    unsure = columns if sites.decimal != table.decimal else [c for c in sites.doubtful if c != key]
    geometry = sites.geometry and tuple(start + columns.index(c) for c in sites.geometry)
    return replace(
        table,
        names=names,
        cells=pd.concat([table.cells, added], axis=1, ignore_index=True),
        doubtful=(*table.doubtful, *(start + columns.index(c) for c in unsure)),
        geometry=(geometry[0], geometry[1]) if geometry else table.geometry,
        crs=sites.crs if geometry else table.crs,
    )
