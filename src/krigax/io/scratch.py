"""Scratch files and folders, which are removed even if a signal stops the process."""

import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_in_use: set[Path] = set()


@contextmanager
def scratch_beside(target: Path, suffix: str) -> Iterator[Path]:
    """A new name in the folder of `target`. Whatever still has that name after the block is removed."""
    scratch = target.with_name(f".krigax-{uuid.uuid4().hex[:12]}{suffix}")
    # A program's own handlers are left alone, and only the main thread may set one.
    on_main = threading.current_thread() is threading.main_thread()
    guarded = [stop for stop in _STOP_SIGNALS if on_main and signal.getsignal(stop) == signal.SIG_DFL]
    _in_use.add(scratch)
    for stop in guarded:
        signal.signal(stop, _clean_up_and_stop)
    try:
        yield scratch
    finally:
        _remove(scratch)
        _in_use.discard(scratch)
        for stop in guarded:
            signal.signal(stop, signal.SIG_DFL)


def remove_scratch() -> None:
    for scratch in list(_in_use):
        _remove(scratch)


def _remove(scratch: Path) -> None:
    if scratch.is_dir():
        shutil.rmtree(scratch, ignore_errors=True)
    else:
        scratch.unlink(missing_ok=True)


def _clean_up_and_stop(number: int, _: FrameType | None) -> None:
    remove_scratch()
    signal.signal(number, signal.SIG_DFL)
    os.kill(os.getpid(), number)
