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
    """`work` of each item, none of them traced. The first goes alone, so that its programs compile once."""

    def call(item: Item) -> Result:
        with precision("float64"):
            return work(item)

    results = [call(items[0])]
    if len(items) > 1:
        with ThreadPoolExecutor(threads) as pool:
            try:
                results += tracked(pool.map(call, items[1:]), len(items) - 1, progress)
            finally:
                pool.shutdown(cancel_futures=True)
    return results
