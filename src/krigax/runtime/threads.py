"""Independent pieces of work, shared among host threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from krigax.base.arrays import precision
from krigax.runtime.progress import tracked

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int, progress: bool | None
) -> list[Result]:
    """Return `work` of each item, none of which may be traced.

    An error or an interrupt cancels those that have not begun.
    """

    def call(item: Item) -> Result:
        with precision("float64"):
            return work(item)

    if threads == 1 or len(items) == 1:
        return list(tracked(map(call, items), len(items), progress))
    with ThreadPoolExecutor(threads) as pool:
        try:
            return list(tracked(pool.map(call, items), len(items), progress))
        finally:
            pool.shutdown(cancel_futures=True)
