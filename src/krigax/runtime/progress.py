"""A progress bar on standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
_DELAY_SECONDS = 3.0


def tracked(steps: Iterable[Item], total: int, progress: bool | None) -> Iterator[Item]:
    """Yield the steps, with a bar.

    With `progress=None` it appears only in a terminal, once a run proves long.
    """
    steps, done, start = iter(steps), 0, time.monotonic()
    if not progress:
        watched = progress is None and sys.stderr is not None and sys.stderr.isatty()
        for done, step in enumerate(steps, 1):
            yield step
            if watched and done < total and time.monotonic() - start > _DELAY_SECONDS:
                break
        else:
            return
    from rich.console import Console
    from rich.progress import track

    yield from track(steps, "Kriging", total=total, completed=done, console=Console(stderr=True))


def each_of(
    items: Sequence[Item], work: Callable[[Item, bool | None], Result], progress: bool | None
) -> list[Result]:
    """Return `work(item, progress)` for each item. Several items share one bar."""
    if len(items) == 1:
        return [work(items[0], progress)]
    return list(tracked((work(item, False) for item in items), len(items), progress))
