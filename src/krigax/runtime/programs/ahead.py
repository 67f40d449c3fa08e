"""Compiling or loading the next program in another thread, while XLA is busy with the present one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from threading import Thread

from krigax.base.notices import collected_notices

_waiting: ContextVar[Thread | None] = ContextVar("waiting", default=None)


@contextmanager
def compiling_ahead(trial: Callable[[], object]) -> Iterator[None]:
    """Run `trial` in another thread, but only if the block has to compile or load a program.

    The trial calls a program that the block will need later, on any arguments of the right types. Its result,
    its warnings and its errors are dropped, since the real call will give its own.
    """

    def quietly() -> None:
        with collected_notices(), suppress(Exception):
            trial()

    thread = Thread(target=quietly)
    token = _waiting.set(thread)
    try:
        yield
    finally:
        _waiting.reset(token)
    if thread.ident is not None:
        thread.join()


def start_ahead() -> None:
    """Start the trial of the block that this thread is in, if there is one."""
    if (thread := _waiting.get()) is not None and thread.ident is None:
        thread.start()


def is_compiling_ahead() -> bool:
    """Return whether the trial of the block that this thread is in is still running."""
    return (thread := _waiting.get()) is not None and thread.is_alive()
