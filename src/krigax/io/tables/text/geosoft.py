"""Geosoft's XYZ files: comments begin with a slash, and a record such as "Line 10" begins each line."""

import re

from krigax.io.tables.cell import is_number

_RECORD = re.compile(
    r"^[ \t]*(/.*|(line|tie|trend|base|test|random|special|flight|date)[ \t]+[\w.:/-]+[ \t]*)$",
    re.IGNORECASE | re.MULTILINE,
)


def without_records(text: str) -> str | None:
    """Return a Geosoft file as a plain table with the same line numbers, or None if it is not one."""
    lines = text[: 2**16].split("\n")
    data = next((i for i, line in enumerate(lines) if line.strip() and not _RECORD.match(line)), 0)
    above = [line.strip() for line in lines[:data]]
    cells = re.split(r"[\s,]+", lines[data].strip())
    if not any(line.startswith("/") or is_number(line.split()[-1]) for line in above if line):
        return None
    comments = [re.split(r"[\s,]+", line.lstrip("/ \t")) if line.startswith("/") else [] for line in above]
    headers = [
        number
        for number, words in enumerate(comments)
        if len(words) == len(cells) and all(re.match(r"[^\W\d]", word) for word in words)
    ]
    plain = _RECORD.sub("", text).split("\n", data)
    if headers and any(map(is_number, cells)):
        plain[headers[-1]] = ("," if "," in lines[data] else " ").join(comments[headers[-1]])
    return "\n".join(plain)
