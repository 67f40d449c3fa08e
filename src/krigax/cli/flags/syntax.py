"""Parsers of the small notations that flags are written in. `flag` names the flag in an error."""

import math
from collections.abc import Sequence
from typing import TypeVar

Item = TypeVar("Item")
_MOST_STEPS = 10_000_000


def numbers(flag: str, text: str) -> list[float]:
    """Return the numbers of a list such as "1,2,5", in which FIRST:LAST:STEP stands for a range."""
    return [number for part in text.split(",") for number in _number_or_range(flag, part)]


def repeated(flag: str, given: Sequence[str] | None) -> list[float]:
    """Return the numbers of a repeatable flag, which is each time one number or FIRST:LAST:STEP."""
    advice = f"repeat {flag} or write FIRST:LAST:STEP"
    return [
        number for text in given or () for number in _number_or_range(flag, _no_comma(flag, text, advice))
    ]


def exceedances(given: Sequence[str] | None, flag: str = "--exceedance") -> dict[str, float]:
    """Return the levels of --exceedance, by the names of their layers."""
    return {f"exceedance_{level:.12g}": level for level in repeated(flag, given)}


def contour_levels(given: Sequence[str] | None) -> int | list[float] | None:
    """Return the count or the ascending levels of --contours, or None if it is not given."""
    levels = sorted(set(repeated("--contours", given)))
    return count_or_list(levels) if levels else None


def sizes(flag: str, text: str | None) -> float | list[float] | None:
    """Return one number, or one for each axis from text such as "10x5"."""
    if text is None:
        return None
    parts = _no_comma(flag, text, "part them with x, as in 10x5").lower().split("x")
    found = [number for part in parts for number in _number_or_range(flag, part)]
    return found[0] if len(found) == 1 else found


def counts(flag: str, text: str) -> int | list[int]:
    """Return one whole number, or one for each axis from text such as "4x2"."""
    found = sizes(flag, text)
    if any(number % 1 for number in (found if isinstance(found, list) else [found or 0])):
        raise ValueError(f"{flag} takes whole numbers, not {text}")
    return [int(number) for number in found] if isinstance(found, list) else int(found or 0)


def count_or_list(found: list[float]) -> int | list[float]:
    """Return a single whole number as a count, and anything else as the list that it is."""
    return int(found[0]) if len(found) == 1 and found[0].is_integer() else found


def grid_axes(text: str) -> list[list[float]]:
    """Return the nodes on each axis of a grid such as "0:500:10,0:300:10"."""
    parts = text.split(",")
    if len(parts) > 3 or ":" not in text:
        raise ValueError(
            f"--grid {text} is neither a raster file nor FIRST:LAST:STEP an axis, as in 0:500:10,0:300:10"
        )
    return [_number_or_range("--grid", part) for part in parts]


def limits(text: str) -> tuple[float | None, float | None]:
    """Return the bounds in LEAST,GREATEST or LEAST:GREATEST.

    A bound that is blank or "none" is None. "none" alone stands for both.
    """
    parts = ["", ""] if text.lower() == "none" else text.lower().replace(":", ",").split(",")
    ends = [None if part.strip() in ("", "none") else number_or_name(part) for part in parts]
    match ends:
        case [float() | None as least, float() | None as greatest]:
            return least, greatest
    raise ValueError(
        f"--bounds takes LEAST,GREATEST, as in 0,100 or 0,none; or none for no limits, not {text!r}"
    )


def drift_terms(text: str) -> int | list[str]:
    """Return the degree of a drift, or its monomials from text such as "x,xy"."""
    return int(text) if text.strip().isdecimal() else [term.strip().lower() for term in text.split(",")]


def number_or_name(text: str) -> float | str:
    """Return the number that the text spells, or else the text."""
    try:
        return float(text)
    except ValueError:
        return text


def for_each(flag: str, given: Sequence[Item] | None, count: int) -> list[Item | None]:
    """Return a flag's value for each of `count` variables. A value that is given once serves them all."""
    if given and len(given) not in (1, count):
        allowed = "once" if count == 1 else f"once, or once for each of the {count} variables"
        raise ValueError(f"{flag} is given {len(given)} times; give it {allowed}")
    return [given[number % len(given)] if given else None for number in range(count)]


def _no_comma(flag: str, text: str, advice: str) -> str:
    """Return the text, unless it has a comma: a decimal comma would pass for two numbers."""
    if "," in text:
        raise ValueError(f"{flag} {text}: write decimals with a point; for several numbers, {advice}")
    return text


def _number_or_range(flag: str, text: str) -> list[float]:
    parts = [number_or_name(part) for part in text.split(":")]
    found = [part for part in parts if isinstance(part, float) and math.isfinite(part)]
    if len(found) != len(parts) or len(found) not in (1, 3):
        raise ValueError(f"{flag}: {text!r} is neither a number nor FIRST:LAST:STEP")
    if len(found) == 1:
        return found
    first, last, step = found
    if step <= 0 or last < first:
        raise ValueError(f"{flag}: in {text}, STEP must be positive and LAST no less than FIRST")
    steps = (last - first) / step + 1e-6  # 0:0.3:0.1 reaches 0.3, whatever the rounding
    if steps >= _MOST_STEPS:
        raise ValueError(f"{flag}: {text} has more than {_MOST_STEPS:,} steps; use a larger STEP")
    return [first + step * number for number in range(int(steps) + 1)]
