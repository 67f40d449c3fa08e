"""Columns that a run does not use, but that part its rows into groups which may not belong in one map."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from krigax.base.messages import Message
from krigax.base.names import is_identifier
from krigax.base.notices import warn
from krigax.io.source import option
from krigax.io.tables.cells.dates import holds_dates
from krigax.io.tables.depths import runs_down
from krigax.io.tables.meanings import Meanings, spelled, suggests
from krigax.io.tables.repeats import QUANTITY, site_numbers
from krigax.io.tables.results import lie_lower, like_limits
from krigax.io.tables.selection import choosing, listing
from krigax.io.tables.table import Table

_SAMPLE, _MOST_GROUPS, _LEAST_ROWS, _MOST_COLUMNS = 5000, 12, 3, 300
# Words in the name of a column that says on what basis a value was measured.
_BASIS = re.compile(r"\b(fraction|basis|speciation|matrix|medium|media|filtered|datum|reference point)\b")


def check_unused(
    table: Table, coords: np.ndarray, values: np.ndarray, meanings: Meanings, may_be_solid: bool
) -> None:
    """Warn of the first unused column that parts the rows, and remark on each in the table of meanings.

    `values` (n, r) are NaN where they are only bounds. `may_be_solid` says that a third coordinate is open.
    """
    if not (columns := [c for c in meanings.unused()[:_MOST_COLUMNS] if spelled(table.names[c]) != "kod"]):
        return
    for column in columns:
        if column not in meanings.remarks and may_be_solid and table.cells[column].dtype.kind in "fiu":
            _ask_about_depth(table, column, coords, meanings)
    rows = np.arange(len(coords))
    if len(rows) > _SAMPLE:  # A stride could fall in step with the groups.
        rows = np.sort(np.random.default_rng(0).choice(rows, _SAMPLE, replace=False))
    table, coords, values, warned = table.take(rows), coords[rows, :2], values[rows], False
    for column in columns:
        count = table.cells[column].nunique(dropna=False)
        if column in meanings.remarks or not 1 < count <= min(_MOST_GROUPS, max(len(rows) / 2, 2)):
            continue
        findings = _findings(table, column, coords, values, meanings)
        finding, is_grave = max(findings, key=lambda found: found[1], default=(None, False))
        if finding is None:
            continue
        meanings.remarks[column] = finding
        if is_grave and not warned:
            labels, warned = table.levels(column)[1], True
            warn(
                Message(
                    f"{table.title(column)} ({listing(labels, 4)}) is not used, but ",
                    finding,
                    ". Choose rows with ",
                    choosing(meanings.label(column), max(labels.tolist(), key=bool)),
                    ", or if they belong in one map, pass ",
                    meanings.advice(column, "unused"),
                )
            )


def _ask_about_depth(table: Table, column: int, coords: np.ndarray, meanings: Meanings) -> None:
    numbers = table.rough_numbers(column)[:_SAMPLE]
    if not is_identifier(table.names[column]) and runs_down(numbers, coords[:_SAMPLE]):
        advice = Message(option("z", meanings.label(column)), " makes it a third coordinate")
        meanings.remarks[column] = advice
        warn(Message(f"{table.title(column)} is not used, but it runs as a depth does down holes; ", advice))


def _findings(
    table: Table, column: int, coords: np.ndarray, values: np.ndarray, meanings: Meanings
) -> Iterator[tuple[str, bool]]:
    """Yield each way in which a column's groups differ, and whether it calls for a warning."""
    (slots, labels), name = table.levels(column), spelled(table.names[column])
    sites = site_numbers(coords)
    groups = {label: slots == slot for slot, label in enumerate(labels.tolist())}
    # A group at one place is a site, and sites are expected to differ.
    spread = {label: rows for label, rows in groups.items() if len(np.unique(sites[rows])) > 1}
    for field in values.T[:_MOST_GROUPS]:
        for label, rows in spread.items() if len(groups) <= 4 else ():
            if (
                label
                and like_limits(field, rows)
                and np.nanmin(field[rows], initial=np.inf) not in (0, np.inf)
            ):
                advice = Message(" (if so, pass ", meanings.advice(column, "qualifier"), ")")
                yield Message(f"its rows with {label!r} share low values, as non-detects do", advice), True
        if finding := _unlike_scales({label: field[rows] for label, rows in spread.items()}):
            yield finding, True
    if suggests(table.names[column], "qualifier") and len(groups) <= 4:
        rarest = min(groups, key=lambda label: (not label, groups[label].sum()))
        advice = Message(
            f"it may qualify the values (if {rarest!r} marks non-detects, pass ",
            meanings.advice(column, "qualifier"),
            ")",
        )
        yield advice, any(lie_lower(field, groups[rarest]) for field in values.T[:_MOST_GROUPS])
    if finding := _unlike_places({label: coords[rows] for label, rows in spread.items()}):
        yield finding, True
    if (labels != "").sum() > 1 and not (table.holds_numbers(column) or holds_dates(table, column)):
        if QUANTITY.search(name):
            yield "it names several quantities", True
        if _BASIS.search(name):
            yield f"it says that the rows differ in their basis: {listing(labels, 4)}", "datum" not in name


def _unlike_scales(groups: dict[str, np.ndarray]) -> str | None:
    """Return a phrase on two groups whose values lie far apart, if there are such."""
    known = {label: values[~np.isnan(values)] for label, values in groups.items()}
    spans = {
        label: np.quantile(part, [0.1, 0.5, 0.9]) for label, part in known.items() if len(part) >= _LEAST_ROWS
    }
    if len(spans) < 2:
        return None
    low, high = (pick(spans, key=lambda label: spans[label][1]) for pick in (min, max))
    (least, lower, top), (bottom, upper, greatest) = spans[low], spans[high]
    ordered = sorted(spans.values(), key=lambda span: span[1])
    # Classes of a smooth quantity follow on from each other; other units or datums leave a gap.
    for below, above in pairwise(ordered):
        by_ratio = below[0] > 0 and above[0] > 1.5 * below[2] and above[1] > 3 * below[1]
        by_ratio &= above[0] * below[0] > below[2] ** 2 / 2 or above[1] > 100 * below[1]
        by_offset = above[0] - below[2] > 3 * max(top - least, greatest - bottom) > 0
        if by_ratio or by_offset:
            return (
                f"the values are about {lower:.3g} where it is {low!r}, and {upper:.3g} where it is {high!r}"
            )
    return None


def _unlike_places(groups: dict[str, np.ndarray]) -> str | None:
    """Return a phrase on groups that lie far apart for their size, as those of two systems do."""
    boxes = {
        label: (part.min(axis=0), part.max(axis=0))
        for label, part in groups.items()
        if len(part) >= _LEAST_ROWS
    }
    if not 1 < len(boxes) <= 3:
        return None
    (first, (low, high)), *others = boxes.items()
    for label, (other_low, other_high) in others:
        gap = np.maximum(other_low - high, low - other_high).max()
        if gap > 10 * max((high - low).max(), (other_high - other_low).max()):
            return f"the rows with {first!r} lie {gap:.3g} from those with {label!r}, as if in another zone"
    return None
