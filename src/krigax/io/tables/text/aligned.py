"""Tables in columns of fixed width, whose names may hold blanks."""

import re

import numpy as np

from krigax.io.tables.cell import is_number
from krigax.io.tables.text.header import SAMPLE_ROWS, find_start, is_ruler

Span = tuple[int, int]


def with_tabs(text: str, head: list[str]) -> str | None:
    """The text with tabs between its fixed-width columns, and with its line numbers unchanged.

    Returns None unless the columns line up and the header has one name for each.
    """
    start = find_start([[] if is_ruler(line.split()) else line.split() for line in head])
    if start.header is None:
        return None
    lines = text.expandtabs().split("\n")
    body = [line for line in lines[start.data :] if line.strip() and not line.startswith("#")]
    spans = _columns(body)
    header = lines[start.header].lstrip("#% ")
    names = next(
        (n for n in (header.split(), re.split(r"\s{2,}", header.strip())) if len(n) == len(spans)), None
    )
    # Where no cell holds a blank, a short row that happens to line up is likelier a fault than a gap.
    if names is None or not any(" " in line[a:b].strip() for line in body for a, b in spans):
        return None
    above = ["\t".join(names) if number == start.header else "" for number in range(start.data)]
    rows = (
        line if line.startswith("#") else "\t".join(line[a:b].strip() for a, b in spans)
        for line in lines[start.data :]
    )
    return "\n".join([*above, *rows])


def _columns(lines: list[str]) -> list[Span]:
    """The (start, end) of each column: the spans between positions that are blank on every line."""
    occupied = np.zeros(max(map(len, lines)) + 2, bool)
    for line in lines:
        occupied[1 : len(line) + 1] |= np.frombuffer(line.encode("utf-32-le", "replace"), "<u4") != ord(" ")
    spans: list[Span] = []
    for first, end in np.flatnonzero(np.diff(occupied)).reshape(-1, 2).tolist():
        if spans and _continues(lines, spans[-1], (first, end)):
            first = spans.pop()[0]
        spans.append((first, end))
    return spans


def _continues(lines: list[str], before: Span, span: Span) -> bool:
    """Whether `span` only holds further words of the text in `before`, and so is part of that column."""
    filled = [line for line in lines if line[slice(*span)].strip()]
    names = [line[slice(*before)].strip() for line in filled[:SAMPLE_ROWS]]
    adjoining = all("  " not in line[before[0] : span[1]].strip() for line in filled)
    return len(filled) < len(lines) and adjoining and all(name and not is_number(name) for name in names)
