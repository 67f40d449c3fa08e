"""What Ctrl-C does: it removes half-written files and ends the process."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from krigax.io.scratch import remove_scratch

_SHOW_CURSOR = b"\x1b[?25h\n"  # A progress bar hides it.


def exit_on_interrupt() -> None:
    """Make Ctrl-C end the process at once.

    No KeyboardInterrupt is raised, because one that falls in an import or in a callback of the garbage
    collector is lost.
    """
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _exit)


@contextmanager
def unwinding_on_interrupt() -> Iterator[None]:
    """Let Ctrl-C raise KeyboardInterrupt in a block that has other processes to shut down."""
    if signal.getsignal(signal.SIGINT) is not _exit:
        yield
        return
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, _exit)


def _exit(number: int, _: FrameType | None) -> None:
    try:
        remove_scratch()
        if sys.stderr.isatty():
            os.write(sys.stderr.fileno(), _SHOW_CURSOR)
    finally:
        os._exit(128 + number)
