"""The grid that is laid when the user gives no nodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from krigax.cli.flags.files import Places
from krigax.cli.flags.syntax import sizes
from krigax.cli.steps.survey import Survey
from krigax.geometry.grid import Grid, bounding_box
from krigax.geometry.lines import Line
from krigax.io.crs import unit_name, utm_zone
from krigax.io.masks import misplaced_advice, read_outline
from krigax.io.source import existing


def covering_grid(places: Places, survey: Survey, boundaries: Sequence[Any]) -> Grid:
    table, cell = survey.primary, sizes("--cell", places.cell)
    box = _over_masks(_over_data(survey, boundaries), places.mask or [], table.crs, table.geographic)
    extent = np.ptp(box, axis=0).max()
    if cell is not None and np.max(cell) > extent > 0:
        unit = unit_name(table.crs) if table.crs else "map units"
        fix = "use a smaller cell"
        if table.geographic:
            fix = f"for a cell in metres, project the data with --crs {utm_zone(*box.mean(axis=0))} (UTM)"
        raise ValueError(f"--cell {places.cell} is in {unit}, and the whole map spans {extent:.3g}; {fix}")
    return Grid.covering(box, cell)


def _over_data(survey: Survey, boundaries: Sequence[Any]) -> np.ndarray:
    parts = [table.coords for table in survey.tables]
    parts += [line.vertices for line in boundaries if isinstance(line, Line) and parts[0].shape[1] == 2]
    return bounding_box(np.concatenate(parts), survey.primary.geographic)


def _over_masks(data: np.ndarray, masks: list[str], crs: str | None, geographic: bool) -> np.ndarray:
    """The box that the polygon masks share, or else that of the data. Heights stay those of the data."""
    if "hull" in masks or data.shape[1] < 2:
        return data
    boxes = []
    for name in masks:
        outline = read_outline(existing(name), crs)
        if outline and outline.polygons:
            boxes.append(box := outline.bounds(data[:, 0].mean() if geographic else None))
            if not (
                np.isfinite(box).all() and (box[0] <= data[1, :2]).all() and (box[1] >= data[0, :2]).all()
            ):
                raise ValueError(f"{name} lies wholly beside the data; {misplaced_advice(outline, crs)}")
    if not boxes:
        return data
    return np.column_stack([[np.max(boxes, axis=0)[0], np.min(boxes, axis=0)[1]], data[:, 2:]])
