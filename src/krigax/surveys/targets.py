"""The targets of a map, with their mask and their covariates."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float

from krigax.base.classes import warn_of_unseen
from krigax.base.messages import Message, with_flag
from krigax.base.notices import warn
from krigax.geometry.grid import Grid
from krigax.geometry.lines import Boundary, Line
from krigax.geometry.sphere import unwrap
from krigax.io.source import counted, option
from krigax.io.tables.points import PointTable
from krigax.surveys.area import Area
from krigax.surveys.covariates import Covariate
from krigax.surveys.notes import Notes
from krigax.surveys.tables import Located, ReadOptions, read_beside


@dataclass(frozen=True)
class MapTargets:
    places: Grid | Float[np.ndarray, "t d"]
    area: Area
    data: Sequence[Located]
    notes: Notes
    table: PointTable | None = None  # the file of target points

    @classmethod
    def chosen(
        cls,
        area: Area,
        data: Sequence[Located],
        reading: ReadOptions,
        notes: Notes,
        boundaries: Sequence[Boundary] = (),
    ) -> "MapTargets":
        """The first of `data` is that of the variable to map. A grid that is not stated covers them all."""
        first = data[0]
        if area.at is not None:
            table = read_beside(area.at, first, reading, notes)
            return cls(table.coords, area, data, notes, table)
        if (grid := area.nodes) is not None:
            _check_overlap(grid, first)
        else:
            lines = [
                own.vertices for own in boundaries if isinstance(own, Line) and first.coords.shape[1] == 2
            ]
            grid = area.covering_grid(np.concatenate([*(own.coords for own in data), *lines]), first)
        spans = (f"{n} from {a[0]:.10g} to {a[-1]:.10g}" for n, a in zip("xyz", grid.axes, strict=False))
        unit = ", in degrees" if first.geographic else ""
        notes.add(f"The grid has {' x '.join(map(str, grid.shape[::-1]))} nodes: {', '.join(spans)}{unit}.")
        return cls(grid, area, data, notes)

    @classmethod
    def without_data(cls, area: Area, reading: ReadOptions, notes: Notes) -> "MapTargets":
        if (frame := area.frame(area.at, reading, notes)) is None:
            raise ValueError(
                Message(
                    "with no data, say where the map is: give ",
                    option("grid"),
                    ", ",
                    option("at"),
                    " or a polygon ",
                    option("mask"),
                )
            )
        if isinstance(frame, PointTable):
            return cls(frame.coords, area, [frame], notes, frame)
        return cls.chosen(area, [frame], reading, notes)

    @cached_property
    def mask(self) -> Bool[np.ndarray, "*shape"] | None:
        if not self.area.masks:
            return None
        mask = self.area.inside(self.places, self.data)
        if not mask.any():
            raise ValueError(Message(option("mask"), " leaves out every target"))
        self.notes.add(f"The mask keeps {mask.sum():,} of {counted(mask.size, 'target')}.")
        return mask

    def covariates(self, covariates: Sequence[Covariate]) -> Float[np.ndarray, "*shape c"] | None:
        parts = []
        for covariate in covariates:
            parts += covariate.as_drift(own := self._layer(covariate))
            if covariate.classes is not None:
                warn_of_unseen(own, covariate.classes)
        return np.stack(parts, axis=-1) if parts else None

    def _layer(self, covariate: Covariate) -> np.ndarray:
        if covariate.raster is not None:
            return covariate.sample(self.places, self.data[0].crs)
        if self.table is None:
            name = covariate.name
            raise ValueError(
                Message(
                    f"the covariate {name} is not known on the grid: give ",
                    with_flag(
                        f"covariates={{{name!r}: RASTER}}", "--covariate " + shlex.quote(f"{name}=RASTER")
                    ),
                    ", or ",
                    option("at"),
                    " a file with that column",
                )
            )
        return covariate.from_column(self.table, self.notes)


def _check_overlap(grid: Grid, data: Located) -> None:
    if grid.ndim != data.coords.shape[1]:
        raise ValueError(
            Message(
                f"the grid is {grid.ndim}-D, but the data are {data.coords.shape[1]}-D; give ",
                option("grid"),
                " an axis for each coordinate, or leave out a third one with ",
                option("z", 0),
            )
        )
    low, high = grid.points([0, grid.size - 1])
    coords = unwrap(data.coords, (low[0] + high[0]) / 2) if data.geographic else data.coords
    if (coords.max(axis=0) < low)[:2].any() or (coords.min(axis=0) > high)[:2].any():
        warn(Message("the grid lies wholly beside the data; check its axes, and ", option("crs")))
