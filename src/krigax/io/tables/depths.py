"""A third coordinate under another name than z, and samples that lie down drill holes."""

import re
from dataclasses import dataclass
from itertools import permutations
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from krigax.base.messages import Message
from krigax.base.names import role
from krigax.base.notices import warn
from krigax.geometry.drill_holes import direction, offsets_along
from krigax.io.source import counted, naming, option
from krigax.io.tables.cell import tidy
from krigax.io.tables.cells.dates import holds_dates
from krigax.io.tables.cells.nodata import read_values
from krigax.io.tables.cells.numbers import place
from krigax.io.tables.cells.units import unit_in_name
from krigax.io.tables.hole_angles import read_angles
from krigax.io.tables.meanings import Meanings, names_a_result, spelled, suggests
from krigax.io.tables.repeats import site_numbers
from krigax.io.tables.results import ResultReader
from krigax.io.tables.sites import HoleSurvey
from krigax.io.tables.table import Table
from krigax.io.tables.units import in_one_unit

# Where a table's third coordinate comes from: one column as it is, or distances down holes.
Vertical: TypeAlias = Literal["column", "holes"]

_DEPTH = re.compile(
    r"\b(\w*depth\w*|dep|dpth|\w*teufe|\w*tiefe|prof|profond\w+|profund\w+|diepte|djup|dybde|syvyys|glubina"
    r"|глубина|深度|md|tvd|m?bgl|m?bgs|mbsf)\b"
)
_HEIGHT = re.compile(
    r"\b(elev\w*|ele|m?aod|alt|altitud\w*|rl|\w*hoe?he|hoogte|cota|kote|quota|m?asl|a?msl|ahd|gok|gl"
    r"|ground level)\b"
)
_TIME = re.compile(r"\b(date|datum|time|year|jahr|month|day|hour|age)\b")
_OCCASION = re.compile(r"\b(year|yr|jahr|month|season|quarter|round|campaign|event|visit)\b")
# A depth or a height of this kind is something measured at a site, and not where the sample lies.
_MEASURED = re.compile(r"water|wasser|\b(gw|wl|swl|wt|head|static|snow|total|max|rooting|bedrock)\b")
_RANGE = re.compile(r"(\d+(?:[.,]\d+)?) ?(?:-|to|bis) ?(\d+(?:[.,]\d+)?) ?(?:[cm]?m|ft|in)?")
_MOST_PAIRED = 12


@dataclass(frozen=True)
class Depths:
    """Each row's third coordinate, and how far east and north of its collar it lies, if it does."""

    z: np.ndarray
    kind: Vertical
    offsets: np.ndarray | None = None


class DepthReader:
    """Finds the third coordinate of rows whose `axes` are known, and whose positions by those are `coords`.

    Rows of different `groups` do not count as repeats of a site. `metres` is the length of the unit of x and
    y, if it is known.
    """

    def __init__(
        self,
        table: Table,
        axes: list[int],
        coords: np.ndarray,
        groups: np.ndarray | None,
        results: ResultReader,
        metres: float | None,
    ) -> None:
        self.table, self.axes, self.coords, self.rules, self.metres = (
            table,
            axes,
            coords,
            results.rules,
            metres,
        )
        self.groups, self.results, self.meanings = groups, results, results.meanings
        self._are_heights = False  # whether the intervals' ends are heights, and not distances down the hole

    def read(self, like: Vertical | None, survey: HoleSurvey | None) -> Depths | None:
        """Return the third coordinate, or None if the axes are complete as they are.

        `like` says how the run's data got theirs, if this table has to match them.
        """
        stated = any(self.meanings.given(meaning) for meaning in ("from", "to"))
        numeric = [c for c in self.meanings.unused() if self._may_be_length(c)]
        if not (stated or self.meanings.unused()):
            return None
        sites = self._sites()
        needed = like is not None and len(self.axes) == 2
        in_holes = stated or survey is not None or (needed and like == "holes")
        if interval := self._interval(numeric, sites, in_holes):
            return self._down_holes(*interval, sites, survey)
        depths = [c for c in numeric if _DEPTH.search(spelled(self.table.names[c]))]
        heights = [c for c in numeric if c not in depths and self._is_height(c)]
        candidates = [
            c for c in heights + depths if needed or not _MEASURED.search(spelled(self.table.names[c]))
        ]
        varying = [c for c in candidates if _varies(self.table.rough_numbers(c), sites)]
        if len(self.axes) == 2:
            varying = varying or [
                c for c in candidates if runs_down(self.table.rough_numbers(c), self.coords)
            ]
        complete = [c for c in varying or candidates * needed if self.table.cells[c].notna().all()]
        if not complete:
            self._remark_on(candidates if len(self.axes) == 2 else [])
            return None
        column = complete[0]
        has_collar = len(self.axes) == 3 or self._collar(sites, column) is not None
        if column in depths and like != "column" and (has_collar or in_holes or self.meanings.named("dip")):
            self.meanings.taken[column] = "the distance down the hole"
            return self._down_holes(np.abs(self._numbers(column)), column, sites, survey)
        if len(self.axes) == 3:
            return None
        reason = (
            "z"
            if needed
            else Message("z, as samples lie above each other; ", option("z", 0), " leaves it out")
        )
        self.meanings.taken[column] = reason
        return Depths(self._numbers(column), "column")

    def _may_be_length(self, column: int) -> bool:
        name = self.table.names[column]
        return role(name) != "label" and not _TIME.search(spelled(name)) and self.table.holds_numbers(column)

    def _is_height(self, column: int) -> bool:
        name = self.table.names[column]
        return role(name) == "z" or self._is_twin(column) or bool(_HEIGHT.search(spelled(name)))

    def _is_twin(self, column: int) -> bool:
        """Return whether a column is named like x, with z in its place: mid_z for mid_x."""
        x, name = (spelled(self.table.names[c]) for c in (self.axes[0], column))
        return name != x != "x" and name in (re.sub(r"\bx", "z", x), re.sub(r"x\b", "z", x))

    def _sites(self) -> np.ndarray:
        """Return a number for each row, shared by rows at one place on one occasion."""
        sites = site_numbers(self.coords, self.groups)
        if sites.max() + 1 < len(sites):
            for column in self.meanings.unused():
                if holds_dates(self.table, column) or _OCCASION.search(spelled(self.table.names[column])):
                    sites = site_numbers(self.table.levels(column)[0][:, None], sites)
        return sites

    def _remark_on(self, columns: list[int]) -> None:
        # Beside a laboratory's results, RL is a reporting limit and not a reduced level.
        has_results = any(map(names_a_result, self.table.names))
        for column in columns:
            is_limit = has_results and suggests(self.table.names[column], "limit")
            if self.table.cells[column].nunique() > 1 and not is_limit:
                advice = Message(option("z", self.meanings.label(column)), " makes it a third coordinate")
                self.meanings.remarks[column] = advice
                if self._is_twin(column):
                    warn(
                        Message(
                            f"{self.table.title(column)} is left out, so the data are 2-D; ",
                            advice,
                            ", and ",
                            option("z", 0),
                            " says that there is none",
                        )
                    )

    def _numbers(self, column: int) -> np.ndarray:
        numbers = read_values(self.table, column, self.rules)
        if (units := self.results.units_of(column)) is None:
            return numbers
        return in_one_unit(self.table, column, numbers, units.take(self._rows), self.meanings, None)[0]

    @property
    def _rows(self) -> np.ndarray:
        """The position of each row among those that the results were read from."""
        return self.results.table.cells.index.get_indexer(self.table.cells.index)

    def _interval(
        self, numeric: list[int], sites: np.ndarray, in_holes: bool
    ) -> tuple[np.ndarray, int] | None:
        """Return the middle of each row's interval and the column of its start, if rows are intervals."""
        tops, bottoms = (
            self.meanings.given(end) or [c for c in numeric if suggests(self.table.names[c], end)]
            for end in ("from", "to")
        )
        stated = bool(self.meanings.given("from") or self.meanings.given("to"))
        if stated and not (tops and bottoms):
            raise ValueError(Message("intervals need a start and an end; name both with ", option("column")))
        pairs = [(top, bottom) for top in tops for bottom in bottoms if top != bottom]
        joined = self.table.first_site_column is not None
        for top, bottom in sorted(pairs, key=lambda pair: abs(pair[1] - pair[0] - 1)):
            start, end = (self.table.rough_numbers(c) for c in (top, bottom))
            is_log = joined and spelled(self.table.names[top]).endswith("from")
            ordered = min((end >= start).sum(), (end < start).sum()) <= 0.25 * len(start)
            if stated or (ordered and (in_holes or is_log or _varies(start + end, sites, 0.2))):
                return self._middle(top, bottom)
        lengths = [
            c for c in numeric if re.match(r"(length|len|thickness|lange)\b", spelled(self.table.names[c]))
        ]
        if tops and lengths and not bottoms and _varies(self.table.rough_numbers(tops[0]), sites):
            self.meanings.taken |= {
                tops[0]: "the start of the interval",
                lengths[0]: "the length of the interval",
            }
            return self._numbers(tops[0]) + self._numbers(lengths[0]) / 2, tops[0]
        if sites.max() + 1 == len(sites) and not in_holes:
            return None
        varying = [c for c in numeric[: 10 * _MOST_PAIRED] if _varies(self.table.rough_numbers(c), sites)]
        for top, bottom in permutations(varying[:_MOST_PAIRED], 2):
            if _adjoin(self.table.rough_numbers(top), self.table.rough_numbers(bottom), sites):
                return self._middle(top, bottom)
        return self._written_range(sites, in_holes)

    def _middle(self, top: int, bottom: int) -> tuple[np.ndarray, int]:
        start, end = self._numbers(top), self._numbers(bottom)
        descending = np.mean(end < start) > 0.5
        if (backward := end > start if descending else end < start).any():
            raise ValueError(
                f"{place(self.table, bottom, backward)} ends before {self.table.title(top)}; mend it"
            )
        self.meanings.taken |= {top: "the start of the interval", bottom: "the end of the interval"}
        self._are_heights = bool(descending and np.nanmax(start) > 0)
        middle = (start + end) / 2
        return middle if self._are_heights or not descending else -middle, top

    def _written_range(self, sites: np.ndarray, in_holes: bool) -> tuple[np.ndarray, int] | None:
        """Return the middles and the column of intervals that are written in one cell, as "0-30 cm"."""
        for column in self.meanings.unused():
            name = spelled(self.table.names[column])
            if _DEPTH.search(name) or re.search(r"\b(interval\w*|horizon|layer)\b", name):
                slots, labels = self.table.levels(column)
                ranges = [found for label in labels if (found := _RANGE.fullmatch(tidy(label)))]
                if len(ranges) == len(labels) and (in_holes or _varies(slots, sites)):
                    ends = [[float(end.replace(",", ".")) for end in found.groups()] for found in ranges]
                    self.meanings.taken[column] = "the interval down the hole"
                    return np.mean(ends, axis=1)[slots], column
        return None

    def _collar(self, sites: np.ndarray, besides: int) -> int | None:
        """Return the column of the holes' heights at the surface, if there is one besides the axes."""
        for column in self.meanings.unused():
            is_height = column != besides and self._may_be_length(column) and self._is_height(column)
            if is_height and not _varies(self.table.rough_numbers(column), sites, 0):
                return column
        return None

    def _down_holes(
        self, along: np.ndarray, column: int, sites: np.ndarray, survey: HoleSurvey | None
    ) -> Depths:
        """Return the places that lie these distances down the holes. `column` is one that gave them."""
        if self._are_heights:
            self.table.notes.append("The intervals' ends are heights, and z is midway between them.")
            return Depths(along, "column")
        collar = self.axes[2] if len(self.axes) == 3 else self._collar(sites, column)
        if survey is None:
            offsets = along[:, None] * direction(*read_angles(self.table, self.meanings, self.rules))
        else:
            offsets = self._surveyed(along, survey)
        unit = _metres(self.table.names[column])
        across = self.metres or _metres(self.table.names[self.axes[0]]) or (1 if unit == 0.01 else None)
        upward = across if collar is None else _metres(self.table.names[collar]) or across
        if unit and (collar is not None or offsets[:, :2].any()):
            offsets *= [unit / (length or unit) for length in (across, across, upward)]
        if collar is None:
            surface, place_of = np.zeros(len(along)), "z is 0 at the surface and negative below it"
        else:
            surface = self.coords[:, 2] if len(self.axes) == 3 else self._numbers(collar)
            self.meanings.taken[collar], place_of = "the height of the collar", "z is a height"
        self.table.notes.append(
            Message(
                f"Placed each sample down its hole, at the middle of any interval: {place_of}; ",
                option("z", 0),
                " keeps the samples at their collars.",
            )
        )
        return Depths(surface + offsets[:, 2], "holes", offsets[:, :2])

    def _surveyed(self, along: np.ndarray, survey: HoleSurvey) -> np.ndarray:
        """Return the offsets along the surveyed paths. A hole with no station follows its collar's angles."""
        stations, meanings = survey.stations, Meanings(survey.stations.names)
        at = [c for c, name in enumerate(stations.names) if c != survey.key and stations.holds_numbers(c)]
        at = [
            c
            for c in at
            if not (suggests(stations.names[c], "dip") or suggests(stations.names[c], "azimuth"))
        ]
        at = [c for c in at if _DEPTH.search(spelled(stations.names[c]))] or at
        if len(at) != 1:
            raise ValueError(
                f"the survey of the holes needs one column named depth, and has: {stations.listing()}"
            )
        distances = read_values(stations, at[0], self.rules)
        if np.isnan(distances).any():
            raise ValueError(
                f"in the survey of the holes, {place(stations, at[0], np.isnan(distances))} is missing"
            )
        with naming("the survey of the holes"):
            headings = direction(*read_angles(stations, meanings, self.rules))
        offsets = along[:, None] * direction(*read_angles(self.table, self.meanings, self.rules))
        holes = survey.hole_of_row.loc[self.table.cells.index].to_numpy()
        of_hole = pd.Series(survey.hole_of_station).groupby(survey.hole_of_station).indices
        for hole, rows in pd.Series(holes).groupby(holes).indices.items():
            if (own := of_hole.get(hole)) is not None:
                offsets[rows] = offsets_along(distances[own], headings[own], along[rows])
        self.table.notes.append("The holes follow their survey, by minimum curvature.")
        if lacking := len(set(holes.tolist()) - set(of_hole)):
            first = self.table.cells.index[np.isin(holes, list(of_hole)).argmin()]
            warn(
                f"the survey has no station for {counted(lacking, 'hole')}, the first at "
                f"{self.table.row_word} "
                f"{first}: they run straight, and with no dip at the collar, straight down"
            )
        return offsets


def runs_down(numbers: np.ndarray, coords: np.ndarray) -> bool:
    """Return whether the rows run down several slanting holes, with these numbers as height or depth."""
    steps, moves = np.diff(numbers), np.diff(coords[:, :2], axis=0)
    across = np.hypot(*moves.T)
    if np.isfinite(steps).sum() < 5:
        return False
    sense = np.sign(steps) * np.sign(np.nanmedian(steps))
    down, returns = (sense > 0) & (across < 2 * np.abs(steps)), sense < 0
    if down.mean() < 0.6 or not returns.any() or not (within := down[1:] & down[:-1]).any():
        return False
    # A hole is nearly straight, and from its foot the next row goes back up, and some way across.
    straight = (moves[1:] * moves[:-1]).sum(axis=1) >= 0.9 * across[1:] * across[:-1]
    return bool(straight[within].mean() > 0.7 and np.median(across[returns]) > 2.5 * np.median(across[down]))


def _varies(numbers: np.ndarray, sites: np.ndarray, share: float = 0.5) -> bool:
    """Return whether over this share of the rows are at sites where the numbers differ."""
    if sites.max() + 1 == len(sites):
        return False
    by_site = pd.Series(numbers).groupby(sites)
    return bool((by_site.transform("max") > by_site.transform("min")).mean() > share)


def _adjoin(start: np.ndarray, end: np.ndarray, sites: np.ndarray) -> bool:
    """Return whether these are the ends of intervals, of which most begin where the one above ends."""
    order = np.lexsort((start, sites))
    below = sites[order][1:] == sites[order][:-1]
    touching = (start[order][1:] == end[order][:-1])[below]
    return bool((end > start).all() and start.min() >= 0 and below.sum() > 1 and touching.mean() > 0.7)


def _metres(name: str) -> float | None:
    """Return the length of the unit in a column's name, or None if it names none."""
    unit = unit_in_name(name)
    return unit.factor if unit and unit.quantity.startswith("length") else None
