"""The candidates and the targets of a sampling design."""

from pathlib import Path

import numpy as np

from krigax.cli.flags.files import Places, Reading
from krigax.cli.messages import say
from krigax.cli.steps.survey import Survey
from krigax.cli.steps.targets import Targets, choose_targets, grid_raster, in_system_of, target_mask
from krigax.geometry.grid import Grid
from krigax.io.tables.points import PointTable, read_points


def candidates_and_targets(path: Path, reading: Reading, places: Places) -> tuple[PointTable, np.ndarray]:
    raster = grid_raster(places)
    table = read_points(path, value=[], **vars(in_system_of(raster, reading)))
    say(*table.notes)
    survey = Survey([table], [], [], False, reading)
    if places == Places(mask=places.mask):
        say("The candidates are the targets too; --cell, --grid or --at gives others.")
        targets = Targets(table.coords)
    else:
        targets = choose_targets(places, survey, raster)
    points = targets.places.points() if isinstance(targets.places, Grid) else targets.places
    mask = target_mask(places, survey, targets)
    return table, points if mask is None else points[mask.ravel()]
