"""Telling a user at a terminal that a long wait is due to compiling."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Lock, Timer
from time import monotonic

DELAY_SECONDS = 1.0


class CompileNotice:
    """A line that is printed at most once, when the time spent compiling adds up to `DELAY_SECONDS`."""

    def __init__(self) -> None:
        self._seconds_spent = 0.0
        self._printed = Lock()  # The first thread to print acquires it, and never releases it.

    @contextmanager
    def compiling(self, will_be_stored: bool) -> Iterator[None]:
        if self._printed.locked() or not _is_terminal():
            yield
            return
        timer, start = Timer(DELAY_SECONDS - self._seconds_spent, self._print, [will_be_stored]), monotonic()
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            self._seconds_spent += monotonic() - start

    def _print(self, will_be_stored: bool) -> None:
        when = "once: later runs reuse it" if will_be_stored else "once in each run, as it cannot be kept"
        if self._printed.acquire(blocking=False):
            with suppress(OSError, ValueError):
                print(f"krigax is compiling for this kind of problem. That happens {when}.", file=sys.stderr)


def _is_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False
