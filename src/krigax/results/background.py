"""What kriging does not need, but the reader of a figure or a report does."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Float


@dataclass(frozen=True)
class InputFile:
    """A file that was read, with its size and its time of change as they were then."""

    path: Path
    state: tuple[int, int]

    @classmethod
    def of(cls, path: Path) -> InputFile:
        found = path.expanduser().absolute()
        return cls(found, (found.stat().st_size, found.stat().st_mtime_ns))

    def checksum(self) -> str | None:
        """Return the file's SHA-256 digest, or None if it has changed or gone since it was read."""
        import hashlib

        if not self.path.is_file() or InputFile.of(self.path) != self:
            return None
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True, eq=False)
class Background:
    """What the files of a run say beyond its numbers. A call on plain arrays has none of it."""

    site_names: np.ndarray | None = None  # text, for each row of the data
    file_rows: np.ndarray | None = None  # of each row of the data, counted from 1
    outline: tuple[Float[np.ndarray, "k 2"], ...] = ()  # the rings of a polygon mask
    outline_is_hull: bool = False  # whether it is only the convex hull of the data
    distance_unit: str | None = None
    inputs: tuple[InputFile, ...] = ()
