"""Surfer's .bln files: each line is a count with a flag and a name, then its vertices."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from krigax.io.source import read_text

_HEADER = re.compile(r"(\d{1,9})(?:[\s,;]+([01])(?![\d.]))?(?:[\s,;]+([^\d\s,;.+-].*))?[\s,;]*")


@dataclass(frozen=True)
class Outline:
    """`vertices` is (m, 2) or (m, 3). As a polygon, `blank_inside` says which side is left out."""

    name: str
    vertices: np.ndarray
    blank_inside: bool


def read_bln(path: Path, encoding: str | None = None) -> list[Outline]:
    numbered = enumerate(map(str.strip, read_text(path, encoding)[0].split("\n")), 1)
    lines = [(number, line) for number, line in numbered if line.strip(",;")]
    outlines: list[Outline] = []
    at = 0
    while at < len(lines):
        number, line = lines[at]
        header = _HEADER.fullmatch(line)
        if not header or not int(header[1]):
            raise ValueError(
                f"line {number} is {line[:40]!r} where a count of vertices, a flag of 0 or 1 and a name are "
                "due; check the count before it"
            )
        rows = [_vertex(*row) for row in lines[at + 1 : at + 1 + int(header[1])]]
        if len(rows) < int(header[1]):
            raise ValueError(f"line {number} counts {header[1]} vertices, but {len(rows)} follow; mend it")
        if len(set(map(len, rows))) > 1:
            raise ValueError(
                f"only some vertices below line {number} have a third number; give all or none one"
            )
        name = (header[3] or "").strip('" ,;') or f"line {len(outlines) + 1}"
        outlines.append(Outline(name, np.array(rows), header[2] == "1"))
        at += 1 + len(rows)
    if not outlines:
        raise ValueError("the file holds no lines")
    return outlines


def _vertex(number: int, line: str) -> list[float]:
    line = line.strip(",; \t")
    # Commas between digits are decimal marks if something else separates the numbers.
    decimal_commas = re.search(r";|\d\s+[\d+-]", line) and "." not in line
    words = re.split(r"[\s,;]+", re.sub(r"(?<=\d),(?=\d)", ".", line) if decimal_commas else line)
    try:
        vertex = [float(word) for word in words]
    except ValueError:
        vertex = []
    if len(vertex) not in (2, 3) or not np.isfinite(vertex).all():
        raise ValueError(
            f"line {number} is {line[:40]!r} where x, y and perhaps z are due; mend it or its count"
        )
    return vertex
