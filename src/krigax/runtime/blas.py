"""Holding BLAS to one thread. On small systems its threads only spin, and starve ours."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from threading import Lock

from threadpoolctl import ThreadpoolController

# From this many rows on, a factorisation gains from several threads.
LARGE_SYSTEM = 1024

_lock, _limit, _holders = Lock(), ExitStack(), 0


@contextmanager
def one_blas_thread(wanted: bool = True) -> Iterator[None]:
    """Hold BLAS to one thread. The setting belongs to the process, so the last call to leave restores it."""
    global _holders
    with _lock:
        if wanted and not _holders:
            _limit.callback(_release_to_other_threads)
            _limit.callback(_libraries().limit(limits=1).restore_original_limits)
            _release_to_other_threads()
        _holders += wanted
    try:
        yield
    finally:
        with _lock:
            _holders -= wanted
            if not _holders:
                _limit.close()


def _release_to_other_threads() -> None:
    """Let any thread change the limit.

    From 3.8, threadpoolctl heeds only the thread that set a limit, until that thread leaves a `with`.
    """
    with _libraries().limit(limits=None):
        pass


@cache
def _libraries() -> ThreadpoolController:
    import_module("scipy.linalg")  # JAX calls its LAPACK, which must be loaded to be found
    return ThreadpoolController().select(user_api="blas")
