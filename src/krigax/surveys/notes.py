"""The account of what a run read, dropped and chose."""

from collections.abc import Callable


class Notes(list[str]):
    """`show` is told of each note at once, so that those before an error are not lost."""

    def __init__(self, show: Callable[[str], None] | None = None) -> None:
        super().__init__()
        self._show = show

    def add(self, *lines: str) -> None:
        for line in lines:
            self.append(line)
            if self._show:
                self._show(line)
