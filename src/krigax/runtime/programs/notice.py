"""Telling a user at a terminal why nothing seems to happen."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Lock, Timer
from time import monotonic

PATIENCE = 1.0


class Notice:
    """One line in a process, once it has waited this long in all."""

    def __init__(self) -> None:
        self._waited, self._unsaid = 0.0, Lock()

    @contextmanager
    def waiting(self, kept: bool) -> Iterator[None]:
        if self._unsaid.locked() or not _is_watched():
            yield
            return
        timer, start = Timer(PATIENCE - self._waited, self._say, [kept]), monotonic()
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            self._waited += monotonic() - start

    def _say(self, kept: bool) -> None:
        when = "once: later runs reuse it" if kept else "once in each run, as it cannot be kept"
        if self._unsaid.acquire(blocking=False):
            with suppress(OSError, ValueError):
                print(f"krigax is compiling for this kind of problem. That happens {when}.", file=sys.stderr)


def _is_watched() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False
