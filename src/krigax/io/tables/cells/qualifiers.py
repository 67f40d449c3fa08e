"""The codes and words with which laboratories qualify a result."""

import re
from typing import Literal, TypeAlias

from krigax.io.tables.cell import MISSING_WORDS, split_limit

Qualifier: TypeAlias = Literal["<", ">", "estimated", "rejected", "remarked", ""]

_PHRASES: dict[Qualifier, str] = {
    "<": r"(<|≤|&lt;).*|lt|(nd|bdl)[ ,;(].*|n\.? ?[nb]\.?|lo[dq]|b[mr]?[dr]l"
    r"|(non|not|un)[ -]?(detect|quantif).*"
    r"|.*\b(below|less than|left[ -]censored)\b.*|censored|nicht (nachw|bestimm).*|no detectado"
    r"|inf[eé]rieur.*",
    ">": r"(>|≥|&gt;).*|gt|tntc|.*\b(above|greater than|right[ -]censored)\b.*\b(quantif|range|upper).*"
    r"|greater than|right[ -]censored|over ?(range|limit)",
    "estimated": r"~|est\.?|estimated?( value)?",
    "rejected": r"u?r|rj|jr|reject(ed)?|invalid|unusable",
    "": r"=|ok|detect(ed)?|measured|valid|accepted",
}
_PATTERNS = {kind: re.compile(phrases) for kind, phrases in _PHRASES.items()}
# The letters of the US EPA's contract laboratories, alone or combined, as in UJ, J+ or "J,B".
_LETTERS = re.compile(r"[ujbdehnq*]([ ,/]?[ujbdehnq*+-]){0,3}")


def qualifier(text: str) -> Qualifier | None:
    """Return what tidy text says of a result: "" if nothing, and None if it is no known qualifier."""
    if text in MISSING_WORDS and text != "*":
        return ""
    if split_limit(text) == ("<", ""):
        return "<"
    for kind, pattern in _PATTERNS.items():
        if pattern.fullmatch(text[:200]):
            return kind
    if _LETTERS.fullmatch(text):
        return "<" if "u" in text else "estimated" if {"j", "e"} & {*text} else "remarked"
    return None
