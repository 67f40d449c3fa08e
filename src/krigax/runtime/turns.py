"""Threads that take turns at Python, and step aside only while they wait for a compiled program.

NumPy releases the interpreter at nearly every operation. On small arrays, threads that compete for it then
spend more time in handing it over than they gain, and leave the cores idle meanwhile.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Lock

# After this many seconds a thread goes on without its turn, so that no order of locks can make a call hang.
_LONGEST_WAIT = 0.1
_HELD: ContextVar["Lock | None"] = ContextVar("held", default=None)


@contextmanager
def in_turn(lock: Lock) -> Iterator[None]:
    """Run the block while the other threads that share this lock wait. A turn already taken serves for it."""
    if _HELD.get() is not None:
        yield
        return
    _take(lock)
    try:
        yield
    finally:
        _give_up()


@contextmanager
def out_of_turn() -> Iterator[None]:
    """Let another thread have the turn during the block, if this thread has it."""
    lock = _give_up()
    try:
        yield
    finally:
        if lock is not None:
            _take(lock)


def _take(lock: Lock) -> None:
    if lock.acquire(timeout=_LONGEST_WAIT):
        _HELD.set(lock)


def _give_up() -> "Lock | None":
    if (lock := _HELD.get()) is not None:
        _HELD.set(None)
        lock.release()
    return lock
