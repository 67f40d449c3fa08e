"""What a run tells the user: notes on standard output, warnings and errors on standard error."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import typer

from krigax.io.limits import TooLargeToRead

_KEYWORDS = (
    "bins block block_points bounds cell criterion cutoff drift dtype estimator fixed folds max_points "
    "max_se mean method neighbors noise per_sector predict radius sectors size smoothing tile barriers "
    "boundaries weights transform"
)
_RENAMED = {
    "covariates": "--covariate",
    "max_count": "--neighbors",
    "min_count": "--min-neighbors",
    "expand": "--expand-search",
    "helpers": "--helper",
    "thresholds": "--threshold",
}
_SWITCHES = ("cloud", "cross", "geographic", "gradient", "local_variance", "lognormal", "shared_mean")
_FLAGS = {name: f"--{name.replace('_', '-')}" for name in (*_KEYWORDS.split(), *_SWITCHES)} | _RENAMED
# The readers' messages give the flag themselves, in brackets after the keyword.
_PAIRED = re.compile(
    r"""\b(?:x=\d+, )?\w+=(?:"[^"]*"|'[^']*'|\[[^\]]*\]|\{.*?\}|[^\s(]*) \((--(?:'[^']*'|"'"|[^)'])*)\)"""
)
_KEYWORD = re.compile(r"""(?<![\w('])(?<!--where )(\w+)=((?:"[^"]*"|'[^']*'|[\w.+-]*\w)?+)""")
_PHRASES = {
    r"bounds=\(None, None\)": "--bounds none",
    r"bounds=\((\S+), (\S+)\)": r"--bounds \1,\2",
    r"(?<=with )geographic=True|(?<= or )geographic=True": "longitude and latitude",
    r"project the coordinates first": "--crs projects them, given a system such as their UTM zone",
    r"variogram\(\.\.\., azimuth=\[.*?\]\)": "krigax fit --azimuth 0:135:45",
    r"variogram\(\.\.\., cross=True\)": "--cross",
    r"""kx\.fit\b(?!_)|\bfit\(\.\.\., method="reml"\)""": "krigax fit --method reml",
    r"give thresholds": "give --threshold",
    r"see krige_polygons": "see krigax polygons",
    r"kx\.fit_variogram\b": "krigax fit",
}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
warned: list[str] = []  # in this run


def say(*lines: str) -> None:
    for line in lines:
        typer.echo(_printable(_PAIRED.sub(r"\1", line), sys.stdout))


def wrote(*paths: Path) -> None:
    say(f"Wrote {', '.join(map(str, paths))}.")


def with_flags(message: str) -> str:
    """A library message, with flags in place of its Python keywords."""

    def flag(found: re.Match[str]) -> str:
        name, value = found[1], found[2].strip("\"'")
        if name not in _FLAGS or (name in _SWITCHES and value not in ("", "True")):
            return found[0]
        return _FLAGS[name] if value in ("", "True") else f"{_FLAGS[name]} {value}"

    message = _PAIRED.sub(r"\1", message)
    for python, words in _PHRASES.items():
        message = re.sub(python, words, message)
    return _KEYWORD.sub(flag, message)


@contextmanager
def reporting() -> Iterator[None]:
    """Show each warning as one line, and end on bad input with a message and the status 2."""
    warned.clear()

    def show(message: Warning | str, *_: object) -> None:
        if str(message) not in warned:
            warned.append(str(message))
            _complain("Warning", str(message))

    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning)
        vars(warnings).update(showwarning=show)
        try:
            yield
        except BrokenPipeError:
            raise  # `krigax ... | head` is not bad input; typer ends quietly.
        except (ValueError, OSError, ImportError, TooLargeToRead) as error:
            _complain("Error", str(error))
            raise typer.Exit(2) from None
        except MemoryError:
            _complain("Error", "out of memory: use a larger --cell, fewer --neighbors, or -o map.zarr")
            raise typer.Exit(2) from None


def _complain(kind: str, message: str) -> None:
    typer.echo(_printable(f"{kind}: {with_flags(' '.join(message.splitlines()))}", sys.stderr), err=True)


def _printable(text: str, stream: TextIO) -> str:
    """A column's name may hold terminal codes, or letters that the console lacks."""
    encoding = stream.encoding or "utf-8"
    return _CONTROL.sub("?", text).encode(encoding, "backslashreplace").decode(encoding)
