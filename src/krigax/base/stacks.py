"""Room for deep calls, such as those of tracing and of importing."""

from collections.abc import Callable
from typing import TypeVar

_Result = TypeVar("_Result")


def on_a_large_stack(work: Callable[[], _Result]) -> _Result:
    """Return what `work` does, with room for its frames set aside at the start.

    CPython keeps frames in blocks of 16 kB, and maps a block afresh whenever a call crosses into it. Tracing
    a program does that thousands of times.
    """
    return work()


# A frame just past a power of two gets a block of twice that size, whose rest holds the later frames.
on_a_large_stack.__code__ = on_a_large_stack.__code__.replace(co_stacksize=2**15)
