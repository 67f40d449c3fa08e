"""Compiling or loading the next program in another thread, while XLA is busy with the present one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from threading import Lock, Thread

from krigax.base.notices import collected_notices

_waiting: ContextVar[Thread | None] = ContextVar("waiting", default=None)
_STARTING = Lock()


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
    with within_block_of(thread):
        yield
    if thread.ident is not None:
        thread.join()


def waiting_trial() -> Thread | None:
    """Return the trial of the block that this thread is in, for `within_block_of` in another thread."""
    return _waiting.get()


@contextmanager
def within_block_of(trial: Thread | None) -> Iterator[None]:
    """Put this thread in the block of a trial."""
    token = _waiting.set(trial)
    try:
        yield
    finally:
        _waiting.reset(token)


def start_ahead() -> None:
    """Start the trial of the block that this thread is in, if there is one."""
    with _STARTING:
        if (thread := _waiting.get()) is not None and thread.ident is None:
            thread.start()


def is_compiling_ahead() -> bool:
    """Return whether the trial of the block that this thread is in is still running."""
    return (thread := _waiting.get()) is not None and thread.is_alive()
