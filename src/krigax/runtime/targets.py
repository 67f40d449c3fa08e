"""The places to be estimated, handed out a chunk at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Int

from krigax.base.arrays import take
from krigax.base.typing import Array
from krigax.geometry.grid import Grid

# Named arrays with a row for each target.
Arrays: TypeAlias = dict[str, Array]
# What an array of this name holds for a target that is not computed.
Blank: TypeAlias = Callable[[str, Array], float | np.uint8]


@dataclass(frozen=True)
class Targets:
    """The places to be estimated, with their covariates, their mask and any labels of folds."""

    places: Grid | Float[Array, "t d"]
    covariates: Float[Array, "t c"] | None = None
    wanted: np.ndarray | None = None  # (size,), false where masked
    label: Int[Array, " t"] | None = None

    @property
    def size(self) -> int:
        return self.places.size if isinstance(self.places, Grid) else self.places.shape[0]

    @property
    def is_symbolic(self) -> bool:
        """Whether `jax.export` has left the number of targets open."""
        return not isinstance(self.size, int | np.integer)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.places.shape if isinstance(self.places, Grid) else (self.size,)

    @property
    def index(self) -> Int[np.ndarray, " t"]:
        """The indices of the targets that are wanted."""
        return np.arange(self.size) if self.wanted is None else np.flatnonzero(self.wanted)

    @property
    def points(self) -> Float[Array, "t d"]:
        return self.places.points() if isinstance(self.places, Grid) else self.places

    def coords(self, index: np.ndarray) -> Float[Array, "n d"]:
        return self.places.points(index) if isinstance(self.places, Grid) else self.places[index]

    def picked(self, index: np.ndarray) -> "Targets":
        """Return the targets with these indices, as points with no mask."""
        return Targets(self.coords(index), take(self.covariates, index), None, take(self.label, index))

    def chunks(self, size: int) -> list[range | np.ndarray]:
        """Return groups of nearby targets, which share their searches and factorisations."""
        spans = [range(start, min(start + size, self.size)) for start in range(0, self.size, size)]
        if isinstance(self.places, Grid) or len(spans) == 1:
            return list(spans)
        last = self.places[:, -1]
        bands = ((last - last.min()) * (2**16 - 1) / (np.ptp(last) or 1)).astype(np.uint16)
        order = np.argsort(bands, kind="stable")
        return [order[span.start : span.stop] for span in spans]


def at_all_targets(arrays: Arrays, targets: Targets, blank: Blank) -> Arrays:
    """Return arrays for every target from those of the wanted ones, with `blank` for the others."""
    if targets.wanted is None:
        return arrays
    whole: Arrays = {}
    for name, array in arrays.items():
        whole[name] = filled = np.full((targets.size, *array.shape[1:]), blank(name, array), array.dtype)
        filled[targets.wanted] = array
    return whole
