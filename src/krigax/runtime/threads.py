"""Independent pieces of work, shared among host threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import ParamSpec, TypeVar

import jax

from krigax.base.arrays import precision
from krigax.runtime.memory import after_failures, failures
from krigax.runtime.programs.ahead import waiting_trial, within_block_of
from krigax.runtime.progress import tracked

Item = TypeVar("Item")
Result = TypeVar("Result")
_Arguments = ParamSpec("_Arguments")


def for_any_thread(work: Callable[_Arguments, Result]) -> Callable[_Arguments, Result]:
    """Return `work` with this thread's device, sizes and waiting trial, which no new thread inherits."""
    device, count, trial = jax.default_device.value, failures(), waiting_trial()

    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Result:
        with precision("float64"), jax.default_device(device), after_failures(count), within_block_of(trial):
            return work(*arguments, **keywords)

    return call


def in_threads(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int, progress: bool | None
) -> list[Result]:
    """Return `work` of each item, none of which may be traced.

    An error or an interrupt cancels those that have not begun.
    """
    call = for_any_thread(work)
    if threads == 1 or len(items) == 1:
        return list(tracked(map(call, items), len(items), progress))
    with ThreadPoolExecutor(threads) as pool:
        try:
            return list(tracked(pool.map(call, items), len(items), progress))
        finally:
            pool.shutdown(cancel_futures=True)
