"""Where a sampling design is made: its candidates, existing sites and targets."""

from dataclasses import dataclass
from itertools import count
from pathlib import Path
from types import SimpleNamespace
from typing import cast

import numpy as np

from krigax.cli.flags.files import Places, Reading
from krigax.cli.flags.syntax import grid_axes
from krigax.cli.messages import say
from krigax.cli.steps.survey import Survey, read_beside
from krigax.cli.steps.targets import Targets, choose_targets, grid_raster, in_system_of, target_mask
from krigax.geometry.grid import Grid
from krigax.io.crs import check_crs, is_geographic
from krigax.io.masks import hull_mask, read_mask, read_outline
from krigax.io.rasters.raster import Raster
from krigax.io.source import counted
from krigax.io.source import existing as existing_file
from krigax.io.tables.points import PointTable, read_points
from krigax.methods.design.low_rank import MAX_PAIRS


@dataclass(frozen=True)
class Field:
    """Where a design is made."""

    survey: Survey  # the first file of points, which sets the coordinate system and the hull
    listed: PointTable | None  # the file of candidates
    candidates: np.ndarray
    existing: np.ndarray | None
    targets: np.ndarray
    masks: list[str]

    def contains(self, points: np.ndarray) -> np.ndarray:
        # A mask that keeps no point is refused, so a target goes along.
        table, points = self.survey.primary, np.concatenate([self.targets[:1], points])
        masks = [
            hull_mask(table.coords, points, geographic=table.geographic)
            if name == "hull"
            else read_mask(name, points, crs=table.crs)
            for name in self.masks
        ]
        return np.logical_and.reduce(masks)[1:]


def read_field(candidates: Path | None, existing: Path | None, reading: Reading, places: Places) -> Field:
    has_targets, first = places != Places(mask=places.mask), candidates or existing or places.at
    if candidates is None and not has_targets:
        raise ValueError("give a file of candidates, or --cell, --grid or --at to choose among the targets")
    raster = grid_raster(places)
    framed = in_system_of(raster, reading)
    table = read_points(first, value=[], **framed.keywords()) if first else _corners(places, raster, framed)
    say(*table.notes)
    survey, kept = Survey([table], [], [], False, reading), None
    if existing is not None:
        kept = (table if candidates is None else read_beside(existing, table, reading, [])).coords
        if candidates and set(map(tuple, table.coords)) <= set(map(tuple, kept)):
            raise ValueError(
                "every candidate is an existing site. To choose new places, leave out the file of candidates "
                "and give --cell; to choose among these sites, leave out --existing"
            )
    if not has_targets:
        say("The candidates are the targets too; --cell, --grid or --at gives others.")
    is_table = not has_targets or (first is not None and first is places.at)
    targets = Targets(table.coords) if is_table else choose_targets(places, survey, raster)
    points = targets.places.points() if isinstance(targets.places, Grid) else targets.places
    mask = target_mask(places, survey, targets)
    wanted = np.ones(len(points), bool) if mask is None else mask.ravel()
    listed, offered = (table, table.coords) if candidates else (None, points[_thinned(targets, wanted)])
    field = Field(survey, listed, offered, kept, points[wanted], places.mask or [])
    if field.masks and (outside := (~field.contains(offered)).sum()):
        say(f"The mask is for the targets: the {counted(outside, 'candidate')} outside it may be chosen too.")
    return field


def _thinned(targets: Targets, wanted: np.ndarray) -> np.ndarray:
    """Which targets serve as candidates: evenly spaced ones, if all would be past the limit."""
    shape = targets.places.shape if isinstance(targets.places, Grid) else wanted.shape
    along, total = np.unravel_index(np.flatnonzero(wanted), shape), int(wanted.sum())
    for step in count(1):
        taken = np.logical_and.reduce([(index - index[total // 2]) % step == 0 for index in along])
        if taken.sum() <= max(MAX_PAIRS // total, 1):
            break
    if step == 1:
        say(f"With no file of candidates, the sites are chosen among the {counted(total, 'target')}.")
    else:
        say(
            f"With no file of candidates, the sites are chosen among {taken.sum():,} of the {total:,} "
            f"targets, 1 in {step}{' along each axis' * (len(shape) > 1)}, as candidates times targets "
            f"may be at most {MAX_PAIRS:,}. Fewer targets are faster."
        )
    return np.flatnonzero(wanted)[taken]


def _corners(places: Places, raster: Raster | None, reading: Reading) -> PointTable:
    """With no file of points, the corners of the grid or of a polygon mask stand in for one."""
    crs, masks = check_crs(reading.crs), places.mask or []
    if places.grid is not None and "hull" not in masks:
        grid = raster.grid if raster else Grid(*grid_axes(places.grid))
        corners = grid.points([0, grid.size - 1])
    else:
        outlines = [] if "hull" in masks else [read_outline(existing_file(name), crs) for name in masks]
        if not (outline := next((one for one in outlines if one and one.polygons), None)):
            raise ValueError(
                "nothing says where the area is: give a file of candidates, --existing, a polygon --mask, "
                "or --grid with no --mask hull"
            )
        corners, crs = outline.bounds(), crs or outline.crs
    geographic = bool(crs and is_geographic(crs)) if reading.geographic is None else reading.geographic
    return cast(PointTable, SimpleNamespace(coords=corners, crs=crs, geographic=geographic, notes=[]))
