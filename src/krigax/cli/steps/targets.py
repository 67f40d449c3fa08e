"""Where to estimate: the grid or points, their mask and their covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from krigax.base.classes import warn_of_unseen
from krigax.base.notices import warn
from krigax.cli.flags.files import Places, Reading, Values
from krigax.cli.flags.syntax import grid_axes
from krigax.cli.messages import say
from krigax.cli.steps.covariates import Covariate, read_covariates
from krigax.cli.steps.extent import covering_grid
from krigax.cli.steps.files import is_file
from krigax.cli.steps.survey import Survey, read_beside, read_survey
from krigax.geometry.grid import Grid
from krigax.geometry.sphere import unwrap
from krigax.io.crs import crs_name, reproject
from krigax.io.masks import hull_mask, read_mask
from krigax.io.rasters.formats import read_raster
from krigax.io.rasters.raster import Raster
from krigax.io.source import counted
from krigax.io.tables.points import PointTable


@dataclass(frozen=True)
class Targets:
    places: Any
    table: PointTable | None = None


def read_for_map(
    paths: Sequence[Path], reading: Reading, values: Values, places: Places, **choices: Any
) -> tuple[Survey, Raster | None]:
    """`choices` are those of `read_survey`."""
    covariates = read_covariates(values, reading.nodata)
    raster = grid_raster(places, covariates)
    return read_survey(paths, in_system_of(raster, reading), values, covariates, **choices), raster


def grid_raster(places: Places, covariates: Sequence[Covariate] = ()) -> Raster | None:
    """The raster whose cells are the targets, if any."""
    given = [f"--{name}" for name in ("cell", "grid", "at") if getattr(places, name) is not None]
    if len(given) > 1:
        raise ValueError(f"{' and '.join(given)} each say where to estimate; give one")
    if given:
        return read_raster(places.grid, nodata="none") if places.grid and is_file(places.grid) else None
    return next((covariate.raster for covariate in covariates if covariate.raster), None)


def in_system_of(raster: Raster | None, reading: Reading) -> Reading:
    """A raster's cells form a grid only in its own system, so the points move to it."""
    if raster is None or raster.crs is None:
        return reading
    corners = raster.grid.points([0, raster.grid.size - 1])
    if np.abs(reproject(corners, raster.crs, reading.crs) - corners).max() > 0.01 * min(raster.cell):
        raise ValueError(
            f"the raster that gives the grid is in {crs_name(raster.crs)}, not in --crs {reading.crs}; leave "
            "out --crs, or give the nodes with --cell or --grid FIRST:LAST:STEP,FIRST:LAST:STEP"
        )
    return replace(reading, crs=reading.crs or raster.crs)


def choose_targets(
    places: Places, survey: Survey, raster: Raster | None, boundaries: Sequence[Any] = ()
) -> Targets:
    if places.at is not None:
        table = read_beside(places.at, survey.primary, survey.reading, [])
        return Targets(table.coords, table)
    if raster is not None or places.grid is not None:
        grid = raster.grid if raster else Grid(*grid_axes(str(places.grid)))
        _check_overlap(grid, survey.primary.coords, survey.primary.geographic)
    else:
        grid = covering_grid(places, survey, boundaries)
    spans = (f"{n} from {a[0]:.10g} to {a[-1]:.10g}" for n, a in zip("xyz", grid.axes, strict=False))
    unit = ", in degrees" if survey.primary.geographic else ""
    say(f"The grid has {' x '.join(map(str, grid.shape[::-1]))} nodes: {', '.join(spans)}{unit}.")
    return Targets(grid)


def target_mask(places: Places, survey: Survey, targets: Targets) -> np.ndarray | None:
    if not places.mask:
        return None
    table, sites = survey.primary, np.concatenate([table.coords for table in survey.tables])
    masks = [
        hull_mask(sites, targets.places, geographic=table.geographic)
        if name == "hull"
        else read_mask(name, targets.places, crs=table.crs)
        for name in places.mask
    ]
    mask = np.logical_and.reduce(masks)
    if not mask.any():
        raise ValueError("--mask leaves out every target")
    say(f"The mask keeps {mask.sum():,} of {counted(mask.size, 'target')}.")
    return mask


def target_covariates(survey: Survey, targets: Targets) -> np.ndarray | None:
    def layer(covariate: Covariate) -> np.ndarray:
        if covariate.raster is not None:
            return covariate.sample(targets.places, survey.primary.crs)
        if targets.table is None:
            raise ValueError(
                f"the covariate {covariate.name} is not known on the grid: give --covariate "
                f"{covariate.name}=RASTER, or --at a file with that column"
            )
        return covariate.from_column(targets.table)

    parts = []
    for covariate in survey.covariates:
        parts += covariate.as_drift(own := layer(covariate))
        if covariate.classes is not None:
            warn_of_unseen(own, covariate.classes)
    return np.stack(parts, axis=-1) if parts else None


def _check_overlap(grid: Grid, coords: np.ndarray, geographic: bool) -> None:
    if grid.ndim != coords.shape[1]:
        raise ValueError(
            f"the grid is {grid.ndim}-D, but the data are {coords.shape[1]}-D; give --grid an axis for each "
            "coordinate, or leave out a third one with --z 0"
        )
    low, high = grid.points([0, grid.size - 1])
    coords = unwrap(coords, (low[0] + high[0]) / 2) if geographic else coords
    if (coords.max(axis=0) < low)[:2].any() or (coords.min(axis=0) > high)[:2].any():
        warn("the grid lies wholly beside the data; check its axes, and --crs")
