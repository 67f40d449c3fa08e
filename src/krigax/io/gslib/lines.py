"""The lines of a parameter file: values first, then a comment."""

import re
from itertools import takewhile

import numpy as np

from krigax.io.tables.cell import readings


class ParameterLines:
    """Reads the lines after START OF PARAMETERS in turn, and makes errors that name the line.

    The argument `what` of its methods describes the expected parameter, for those errors.
    """

    def __init__(self, text: str) -> None:
        lines = text.split("\n")
        start = next((i for i, line in enumerate(lines) if line.lstrip().upper().startswith("STAR")), None)
        if start is None:
            raise ValueError("this is not a GSLIB parameter file: no line begins with START OF PARAMETERS")
        self.title = " ".join(lines[:start])
        self._lines = [(i + 1, line.strip()) for i, line in enumerate(lines) if i > start and line.strip()]
        self._taken = 0

    def peek(self, ahead: int = 0) -> list[float]:
        """The leading numbers of the next line, or of one `ahead` lines after it, without consuming it."""
        if self._taken + ahead >= len(self._lines):
            return []
        # A comment such as "-0, variable" would be read as a number, so cut it off at the blanks before it.
        values = re.split(r"\s{2,}-(?=0\b(?!\.))", self._lines[self._taken + ahead][1])[0]
        words = (readings(word) for word in re.split(r"[\s,]+", values.lower()))
        return [found["."] for found in takewhile(lambda found: "." in found, words)]

    def numbers(self, count: int, what: str) -> list[float]:
        """Consume the next line, and return its first `count` numbers."""
        found = self.peek()[:count]
        line = self._take(what)
        if len(found) < count or not np.isfinite(found).all():
            raise self.error(
                f"{count} number{'s' * (count > 1)} must give {what}, but it reads {line[:60]!r}"
            )
        return found

    def integers(self, count: int, what: str, least: int = 0) -> list[int]:
        return [self.whole(number, what, least) for number in self.numbers(count, what)]

    def whole(self, number: float, what: str, least: int = 0) -> int:
        if not number.is_integer() or not least <= number < 2**31:
            raise self.error(f"{what} must be whole and at least {least}, not {number:g}")
        return int(number)

    def choose(self, code: float, what: str, choices: tuple[str, ...]) -> str:
        """The one of `choices` that `code` numbers, from 0."""
        if code not in range(len(choices)):
            listing = ", ".join(f"{i} ({name})" for i, name in enumerate(choices))
            raise self.error(f"{what} must be one of {listing}, not {code:g}")
        return choices[int(code)]

    def file_name(self, what: str) -> str:
        """Consume the next line, and return its file name with forward slashes. It may hold single blanks."""
        return re.split(r"\s{2}|\t|\s[-\\]", self._take(what))[0].strip().replace("\\", "/")

    def error(self, problem: str) -> ValueError:
        return ValueError(f"line {self._lines[self._taken - 1][0]}: {problem}")

    def _take(self, what: str) -> str:
        if self._taken == len(self._lines):
            raise ValueError(f"the file ends before {what}; add the missing lines")
        self._taken += 1
        return self._lines[self._taken - 1][1]
