"""What a run tells the user: notes on standard output, warnings and errors on standard error."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from krigax.base.messages import Message, Option

# The flags that are not simply their keyword with dashes.
_RENAMED = {
    "times": "--time",
    "target_times": "--times",
    "covariates": "--covariate",
    "max_count": "--neighbors",
    "min_count": "--min-neighbors",
    "expand": "--expand-search",
    "helpers": "--helper",
    "thresholds": "--threshold",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
shown_warnings: list[str] = []  # those of this run, for its report


class Mismatch(Exception):
    """A check has failed. That is not bad input, so the run ends with the status 1."""


class Notes(list[str]):
    """Sentences on what a run read, dropped and chose.

    Each is passed to `show` as soon as it is added, so that those before an error are not lost.
    """

    def __init__(self, show: Callable[[str], None] | None = None) -> None:
        super().__init__()
        self._show = show

    def add(self, *lines: str) -> None:
        for line in lines:
            self.append(line)
            if self._show:
                self._show(line)


def say(*lines: str) -> None:
    """Print each line on standard output, with the options that it names spelled as flags."""
    for line in lines:
        _print(with_flags(line), sys.stdout)


def wrote(*paths: Path) -> None:
    """Say that these files were written."""
    say(f"Wrote {', '.join(map(str, paths))}.")


def with_flags(text: str | BaseException) -> str:
    """Return a note, a warning or an error with the options that it names spelled as flags."""
    return Message(text).for_command_line(_flag)


def _flag(option: Option) -> str:
    flag = _RENAMED.get(option.name, f"--{option.name.replace('_', '-')}")
    if option.value is None or option.value is True:
        return flag
    return f"{flag} {option.value:{option.spec}}"


@contextmanager
def showing_warnings() -> Iterator[None]:
    """Print each distinct warning as one line, and keep it in `shown_warnings`."""
    shown_warnings.clear()

    def show(message: Warning | str, *_: object) -> None:
        if (text := with_flags(message)) not in shown_warnings:
            shown_warnings.append(text)
            complain("Warning", text)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning)
        vars(warnings).update(showwarning=show)
        yield


def complain(kind: str, message: str) -> None:
    """Print a warning or an error on standard error, as one line."""
    _print(f"{kind}: {' '.join(message.splitlines())}", sys.stderr)


def _print(text: str, stream: TextIO) -> None:
    # A column's name may hold terminal codes, or letters that the console lacks.
    encoding = stream.encoding or "utf-8"
    printable = _CONTROL_CHARACTER.sub("?", text).encode(encoding, "backslashreplace").decode(encoding)
    print(printable, file=stream, flush=True)
