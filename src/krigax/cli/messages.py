"""What a run tells the user: notes on standard output, warnings and errors on standard error."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import typer

_KEYWORDS = (
    "bins block block_points cell criterion cutoff drift dtype estimator fixed folds max_points max_se mean "
    "method neighbors noise per_sector predict radius sectors size smoothing tile barriers boundaries weights"
)
_RENAMED = {
    "covariates": "--covariate",
    "max_count": "--neighbors",
    "min_count": "--min-neighbors",
    "expand": "--expand-search",
    "helpers": "--helper",
}
_SWITCHES = ("cloud", "cross", "geographic", "gradient", "local_variance", "lognormal", "shared_mean")
_FLAGS = {name: f"--{name.replace('_', '-')}" for name in (*_KEYWORDS.split(), *_SWITCHES)} | _RENAMED
# The reader's messages give the flag themselves, in brackets after the keyword.
_KEYWORD = re.compile(r"""(?<![\w(])(\w+)=((?:"[^"]*"|'[^']*'|[\w.+-]*\w)?+)(?! \(--)""")
_CALLS = {"kx.fit_variogram": "krigax fit", "kx.fit": "krigax fit --method reml"}
_CALL = re.compile(r"kx\.fit(_variogram)?\b")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(*lines: object) -> None:
    for line in lines:
        typer.echo(_printable(str(line), sys.stdout))


def wrote(*paths: object) -> None:
    say(f"Wrote {', '.join(map(str, paths))}.")


def with_flags(message: str) -> str:
    """Follow each Python keyword in a library message with its flag."""

    def both(found: re.Match[str]) -> str:
        name, value = found[1], found[2].strip("\"'")
        if name not in _FLAGS or (name in _SWITCHES and value not in ("", "True")):
            return found[0]
        return f"{found[0]} ({_FLAGS[name]}{'' if value in ('', 'True') else ' ' + value})"

    return _CALL.sub(lambda found: f"{found[0]} ({_CALLS[found[0]]})", _KEYWORD.sub(both, message))


@contextmanager
def reporting() -> Iterator[None]:
    """Show each warning as one line, and end on bad input with a message and the status 2."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _complain("Warning", str(message))

    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning)
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        warnings.showwarning = show
        try:
            yield
        except BrokenPipeError:
            raise  # `krigax ... | head` is not bad input; typer ends quietly.
        except (ValueError, OSError, ImportError) as error:
            _complain("Error", str(error))
            raise typer.Exit(2) from None
        except MemoryError:
            _complain("Error", "out of memory: use a larger --cell, fewer --neighbors, or -o map.zarr")
            raise typer.Exit(2) from None


def _complain(kind: str, message: str) -> None:
    typer.echo(_printable(f"{kind}: {with_flags(' '.join(message.splitlines()))}", sys.stderr), err=True)


def _printable(text: str, stream: Any) -> str:
    """A column's name may hold terminal codes, or letters that the console lacks."""
    encoding = stream.encoding or "utf-8"
    return _CONTROL.sub("?", text).encode(encoding, "backslashreplace").decode(encoding)
