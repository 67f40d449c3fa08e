"""Warnings, and the message for a missing extra."""

import contextlib
import os
import sys
import warnings
from importlib import import_module
from pathlib import Path
from types import FrameType, ModuleType

# Our context managers put frames of contextlib between us and the caller.
_OURS = (f"{Path(__file__).parents[1]}{os.sep}", contextlib.__file__)


class KrigaxWarning(UserWarning):
    """The run went through, but something about it needs a look."""


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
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
