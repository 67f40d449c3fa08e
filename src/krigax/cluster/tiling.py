"""A grid divided into rectangular tiles."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from krigax.base.arrays import whole_number
from krigax.geometry.grid import Grid

# A tile's place among the tiles, in the order of the result's axes.
Tile = tuple[int, ...]
# One count of nodes, one for each axis with x first, or None for the default.
TileSize = int | Sequence[int] | None

_DEFAULT_NODES = 2**18
_DEFAULT_ESTIMATES = 2**22


@dataclass(frozen=True)
class Tiling:
    """The division of a grid into tiles. Its axes are in the order of the result's, with x last."""

    shape: tuple[int, ...]
    sides: tuple[int, ...]  # of a whole tile; the last along each axis may be smaller

    @classmethod
    def of(cls, grid: Grid, tile: TileSize, fields: int) -> "Tiling":
        """Return the tiling of a grid. By default, tiles are smaller if there are many fields."""
        if tile is None:
            tile = round(max(1, min(_DEFAULT_NODES, _DEFAULT_ESTIMATES // fields)) ** (1 / grid.ndim))
        counts = np.ravel(tile).tolist() if np.ndim(tile) else [tile] * grid.ndim
        if len(counts) != grid.ndim:
            raise ValueError(f"tile must be one count of nodes, or one for each of the {grid.ndim} axes")
        sides = [whole_number("tile", count, 1) for count in reversed(counts)]
        return cls(grid.shape, tuple(map(min, sides, grid.shape)))

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        """The sizes of the tiles along each axis, as Dask states them."""
        return tuple(
            tuple(min(side, size - start) for start in range(0, size, side))
            for size, side in zip(self.shape, self.sides, strict=True)
        )

    def __len__(self) -> int:
        return math.prod(map(len, self.chunks))

    def __iter__(self) -> Iterator[Tile]:
        return product(*(range(len(sizes)) for sizes in self.chunks))

    def window(self, tile: Tile) -> tuple[slice, ...]:
        """Return the slices that select a tile from an array shaped like the grid."""
        return tuple(
            slice(index * side, (index + 1) * side) for index, side in zip(tile, self.sides, strict=True)
        )

    def nodes(self, grid: Grid, tile: Tile) -> Grid:
        """Return the grid of a tile's nodes."""
        return Grid(*(axis[span] for axis, span in zip(grid.axes, self.window(tile)[::-1], strict=True)))
