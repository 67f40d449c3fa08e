"""Warnings, and the message for a missing extra."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from types import FrameType, ModuleType

# Our context managers put frames of contextlib between us and the caller.
_OURS = (f"{Path(__file__).parents[1]}{os.sep}", contextlib.__file__)
_collector: ContextVar[list[str] | None] = ContextVar("notices", default=None)


class KrigaxWarning(UserWarning):
    """The run went through, but something about it needs a look."""


@contextlib.contextmanager
def collected_notices() -> Iterator[list[str]]:
    """A list that takes the messages of `warn` within the block, for the caller to pass on or to drop.

    Unlike a filter of the `warnings` module, it concerns this thread alone.
    """
    notices: list[str] = []
    token = _collector.set(notices)
    try:
        yield notices
    finally:
        _collector.reset(token)


def warn_of_each(notices: Iterable[str]) -> None:
    """Warn once of each distinct message."""
    for message in dict.fromkeys(notices):
        warn(message)


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package, unless notices are being collected."""
    if (notices := _collector.get()) is not None:
        notices.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, KrigaxWarning, stacklevel=level)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise ImportError(
            f"this needs {module}: in the krigax checkout, run pip install '.[{extra}]'"
        ) from None
