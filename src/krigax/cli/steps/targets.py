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
from krigax.cli.flags.checks import refuse
from krigax.cli.flags.files import Support
from krigax.cli.flags.syntax import counts, sizes
from krigax.cli.messages import Notes
from krigax.cli.steps.area import Area
from krigax.cli.steps.covariates import Covariate
from krigax.cli.steps.lines import LineKeywords
from krigax.cli.steps.measurements import Measurements
from krigax.cli.steps.points import Sites, read_further_points
from krigax.geometry.grid import Grid
from krigax.geometry.lines import Boundary, Line
from krigax.geometry.sphere import unwrap
from krigax.io.source import counted, option
from krigax.io.tables.options import ReadOptions
from krigax.io.tables.points import PointTable
from krigax.problem.options import LayerKeywords, SupportKeywords


class TargetOptions(SupportKeywords, LayerKeywords):
    """The keywords of `krige` that concern the targets."""


@dataclass(frozen=True)
class MapTargets:
    """The places to estimate at. `data` has the sites of each variable, the one to map first."""

    places: Grid | Float[np.ndarray, "t d"]
    area: Area
    data: Sequence[Sites]
    notes: Notes
    table: PointTable | None = None  # the file of target points
    times: np.ndarray | None = None  # of each point, or of each map of a grid

    @cached_property
    def mask(self) -> Bool[np.ndarray, "*shape"] | None:
        """Which targets to estimate, or None if the area has no mask."""
        if not self.area.masks:
            return None
        mask = self.area.inside(self.places, self.data)
        if not mask.any():
            raise ValueError(Message(option("mask"), " leaves out every target"))
        self.notes.add(f"The mask keeps {mask.sum():,} of {counted(mask.size, 'target')}.")
        return mask

    def covariates(self, covariates: Sequence[Covariate]) -> Float[np.ndarray, "*shape c"] | None:
        """Return the covariates' columns of the drift at the targets, or None if there are none."""
        columns = []
        for covariate in covariates:
            columns += covariate.as_drift(layer := self._layer(covariate))
            if covariate.classes is not None:
                warn_of_unseen(layer, covariate.classes)
        return np.stack(columns, axis=-1) if columns else None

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


def targets_for(data: Measurements, lines: LineKeywords) -> MapTargets:
    """Return the targets of a run that has data."""
    tables = [data.primary, *(table for table in data.tables if table is not data.primary)]
    return choose_targets(data.area, tables, data.reading, data.notes, lines.get("boundaries", ()))


def targets_without_data(area: Area, reading: ReadOptions, notes: Notes) -> MapTargets:
    """Return the targets of an unconditional simulation."""
    if (sites := area.sites_without_data(area.at, reading, notes)) is None:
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
    if isinstance(sites, PointTable):
        return MapTargets(sites.coords, area, [sites], notes, sites)
    return choose_targets(area, [sites], reading, notes)


def choose_targets(
    area: Area,
    data: Sequence[Sites],
    reading: ReadOptions,
    notes: Notes,
    boundaries: Sequence[Boundary] = (),
) -> MapTargets:
    """Return the area's file of points or its grid, or else a grid over the data and the boundaries.

    The first of `data` belongs to the variable to map.
    """
    first = data[0]
    if area.at is not None:
        table = read_further_points(area.at, first, reading, notes)
        return MapTargets(table.coords, area, data, notes, table)
    if (grid := area.nodes) is not None:
        _check_overlap(grid, first)
    else:
        lines = [
            line.vertices for line in boundaries if isinstance(line, Line) and first.coords.shape[1] == 2
        ]
        grid = area.covering_grid(np.concatenate([*(sites.coords for sites in data), *lines]), first)
    spans = (
        f"{name} from {axis[0]:.10g} to {axis[-1]:.10g}" for name, axis in zip("xyz", grid.axes, strict=False)
    )
    unit = ", in degrees" if first.geographic else ""
    notes.add(f"The grid has {' x '.join(map(str, grid.shape[::-1]))} nodes: {', '.join(spans)}{unit}.")
    return MapTargets(grid, area, data, notes)


def target_options(flags: Support, covariates: Sequence[Covariate], targets: MapTargets) -> TargetOptions:
    """Return the keywords of `krige` that concern the targets."""
    if flags.block is None:
        refuse("needs --block", block_points=flags.block_points)
    return {
        "block": sizes("--block", flags.block),
        "block_points": counts("--block-points", flags.block_points or "4"),
        "target_covariates": targets.covariates(covariates),
        "mask": targets.mask,
    }


def _check_overlap(grid: Grid, data: Sites) -> None:
    """Raise if the grid and the data differ in dimension, and warn if they lie apart."""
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
