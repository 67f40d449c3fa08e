"""The places to be estimated, handed out a chunk at a time."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from krigax.base.typing import Array
from krigax.geometry.grid import Grid


@dataclass(frozen=True)
class Targets:
    places: Grid | Float[Array, "t d"]
    covariates: Float[Array, "t c"] | None = None
    wanted: np.ndarray | None = None  # (size,), false where masked
    label: Int[Array, " t"] | None = None

    @property
    def size(self) -> int:
        return self.places.size if isinstance(self.places, Grid) else len(self.places)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.places.shape if isinstance(self.places, Grid) else (self.size,)

    @property
    def index(self) -> Int[np.ndarray, " t"]:
        """Of those that are wanted."""
        return np.arange(self.size) if self.wanted is None else np.flatnonzero(self.wanted)

    def coords(self, index: np.ndarray) -> Float[Array, "n d"]:
        return self.places.points(index) if isinstance(self.places, Grid) else self.places[index]

    def chunks(self, size: int) -> list[range | np.ndarray]:
        """Groups of nearby targets, which share their searches and factorisations."""
        spans = [range(start, min(start + size, self.size)) for start in range(0, self.size, size)]
        if isinstance(self.places, Grid) or len(spans) == 1:
            return list(spans)
        last = self.places[:, -1]
        bands = ((last - last.min()) * (2**16 - 1) / (np.ptp(last) or 1)).astype(np.uint16)
        order = np.argsort(bands, kind="stable")
        return [order[span.start : span.stop] for span in spans]
