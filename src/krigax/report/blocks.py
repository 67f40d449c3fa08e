"""The blocks that a page is made of. Each holds plain text, which the template escapes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np


@dataclass(frozen=True)
class Heading:
    kind: ClassVar[str] = "heading"
    text: str


@dataclass(frozen=True)
class Code:
    kind: ClassVar[str] = "code"
    text: str


@dataclass(frozen=True)
class Items:
    kind: ClassVar[str] = "items"
    lines: Sequence[str]


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    holds_words: bool = False  # whether its cells are aligned left, and may wrap


@dataclass(frozen=True)
class Download:
    kind: ClassVar[str] = "download"
    name: str
    json: str


@dataclass(frozen=True)
class Picture:
    png: str  # in base 64
    caption: str
    wide: bool


@dataclass(frozen=True)
class Figures:
    kind: ClassVar[str] = "figures"
    pictures: Sequence[Picture]


Block: TypeAlias = str | Heading | Code | Download | Items | Table | Figures


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    blocks: Sequence[Block]


def number(value: float, scale: float | None = None) -> str:
    """Format a number to three significant digits, or more if `scale` is smaller than the number.

    With the data's range as the scale, heads of 1,203.41 and 1,203.58 still differ.
    """
    if not np.isfinite(value):
        return "–"
    size = min(abs(value), scale) if scale and np.isfinite(scale) else abs(value)
    if not size:
        return "0"
    if not 1e-5 <= abs(value) < 1e12:
        return f"{value:.2e}"
    return f"{value:,.{np.clip(2 - int(np.floor(np.log10(size))), 0, 10)}f}"


def percent(share: float) -> str:
    """Format a share as a whole percentage."""
    return f"{100 * share:.0f} %" if np.isfinite(share) else "–"
