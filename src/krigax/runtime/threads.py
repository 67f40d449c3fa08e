"""Independent pieces of work, shared among host threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Lock
from typing import ParamSpec, TypeVar

import jax

from krigax.base.arrays import precision
from krigax.runtime.execution import Execution, threads_of
from krigax.runtime.memory import after_failures, failures
from krigax.runtime.programs.ahead import waiting_trial, within_block_of
from krigax.runtime.progress import tracked
from krigax.runtime.turns import in_turn, out_of_turn

Item = TypeVar("Item")
Result = TypeVar("Result")
_Arguments = ParamSpec("_Arguments")
# Threads that take turns hold little memory, and this many spare ones keep a program ready for every core.
_SPARE_IN_TURNS = 4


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
    with out_of_turn(), ThreadPoolExecutor(threads) as pool:
        try:
            return list(tracked(pool.map(call, items), len(items), progress))
        finally:
            pool.shutdown(cancel_futures=True)


def jobs_in_threads(
    work: Callable[[Item], Result],
    jobs: Sequence[Item],
    execution: Execution,
    brief: bool,
    progress: bool | None,
) -> list[Result]:
    """Return `work` of each of many jobs, such as those of fields. `brief` ones take turns at Python."""
    if not brief:
        # A spare thread keeps the cores busy while another waits for the interpreter.
        return in_threads(work, jobs, execution.threads or threads_of(execution) + 1, progress)
    lock = Lock()

    def work_in_turn(job: Item) -> Result:
        with in_turn(lock):
            return work(job)

    return in_threads(
        work_in_turn, jobs, execution.threads or threads_of(execution) + _SPARE_IN_TURNS, progress
    )
