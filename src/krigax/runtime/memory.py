"""Returning memory to the system, and working again in smaller pieces when a device runs out of it."""

import ctypes
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TypeVar

import jax

from krigax.base.messages import Message, Option, Wording

_Result = TypeVar("_Result")
# Each retry takes a quarter of the memory of the attempt before it.
_RETRIES, _FACTOR = 7, 4
# Sizes are chosen while programs are traced, so JAX's caches must know of this number.
_failures = jax.make_user_context(0)


def release_freed_memory() -> None:
    """Have the C library return its free pages to the system, where it can.

    Compiling or loading a program frees tens of megabytes in one thread, which no other can reuse.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def failures() -> int:
    """Return how many times the running call has run out of memory."""
    count: int = _failures.value
    return count


def after_failures(count: int) -> AbstractContextManager[None]:
    """Return a context in which sizes are those after this many failures."""
    context: AbstractContextManager[None] = _failures(count)
    return context


def reduced(size: int, least: int = 1) -> int:
    """Return a size, made smaller for each time that the running call has run out of memory."""
    return max(min(size, least), size // _FACTOR ** failures())


def within_memory(work: Callable[[], _Result], device: Callable[[], jax.Device]) -> _Result:
    """Return `work()`, which is run again with `reduced` sizes for as long as it exhausts the `device`."""
    if failures():  # an enclosing call is already retrying
        return work()
    for count in range(_RETRIES + 1):
        try:
            with after_failures(count):
                return work()
        except (RuntimeError, ValueError) as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            # The error itself is dropped, since its traceback holds the attempt's arrays.
            reason = str(error).splitlines()[0]
    raise MemoryError(
        Message(
            f"the device {device()} is out of memory, even for the smallest chunks ({reason}). Free its "
            "memory, give each target fewer data with ",
            Option("neighbors", 32),
            ", or use the CPU with ",
            Wording('Execution(devices=jax.devices("cpu"))', "--device cpu"),
        )
    )
