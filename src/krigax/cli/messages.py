"""What a run tells the user: notes on standard output, warnings and errors on standard error."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import typer

from krigax.base.messages import Message, Option
from krigax.io.limits import TooLargeToRead

# The flags that are not simply their keyword with dashes.
_RENAMED = {
    "covariates": "--covariate",
    "max_count": "--neighbors",
    "min_count": "--min-neighbors",
    "expand": "--expand-search",
    "helpers": "--helper",
    "thresholds": "--threshold",
}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
warned: list[str] = []  # in this run


def say(*lines: str) -> None:
    for line in lines:
        typer.echo(_printable(with_flags(line), sys.stdout))


def wrote(*paths: Path) -> None:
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
def reporting() -> Iterator[None]:
    """Show each warning as one line, and end on bad input with a message and the status 2."""
    warned.clear()

    def show(message: Warning | str, *_: object) -> None:
        if (text := with_flags(message)) not in warned:
            warned.append(text)
            _complain("Warning", text)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning)
        vars(warnings).update(showwarning=show)
        try:
            yield
        except BrokenPipeError:
            raise  # `krigax ... | head` is not bad input; typer ends quietly.
        except (ValueError, OSError, ImportError, TooLargeToRead) as error:
            _complain("Error", with_flags(error))
            raise typer.Exit(2) from None
        except MemoryError:
            _complain("Error", "out of memory: use a larger --cell, fewer --neighbors, or -o map.zarr")
            raise typer.Exit(2) from None


def _complain(kind: str, message: str) -> None:
    typer.echo(_printable(f"{kind}: {' '.join(message.splitlines())}", sys.stderr), err=True)


def _printable(text: str, stream: TextIO) -> str:
    """A column's name may hold terminal codes, or letters that the console lacks."""
    encoding = stream.encoding or "utf-8"
    return _CONTROL.sub("?", text).encode(encoding, "backslashreplace").decode(encoding)
