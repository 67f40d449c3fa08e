"""The area to map: a grid, a raster's cells or a file of points, less what the masks leave out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float

from krigax.base.messages import Message, with_flag
from krigax.base.typing import FilePath
from krigax.cli.flags.checks import is_file
from krigax.cli.flags.files import Places
from krigax.cli.flags.syntax import grid_axes, sizes
from krigax.cli.messages import Notes
from krigax.cli.steps.points import Corners, Sites
from krigax.geometry.grid import Grid, bounding_box
from krigax.io.crs import check_crs, crs_name, is_geographic, reproject, unit_name, utm_zone
from krigax.io.masks import Outline, hull_mask, misplaced_advice, read_mask, read_outline
from krigax.io.rasters.formats import read_raster
from krigax.io.rasters.raster import Raster
from krigax.io.source import option
from krigax.io.tables.options import ReadOptions
from krigax.io.tables.points import read_points

HULL = "hull"


@dataclass(frozen=True)
class Area:
    """Where to estimate: by at most one of `cell`, `grid` and `at`. A mask is a file, or "hull"."""

    cell: float | Sequence[float] | None = None
    grid: Grid | Raster | None = None
    at: FilePath | None = None
    masks: Sequence[FilePath] = ()

    @classmethod
    def of(
        cls,
        cell: float | Sequence[float] | None,
        grid: Grid | Raster | FilePath | None,
        at: FilePath | None,
        masks: Sequence[FilePath],
    ) -> "Area":
        """Return a checked area. A `grid` that is a file is read as a raster."""
        given = [
            option(name) for name, value in (("cell", cell), ("grid", grid), ("at", at)) if value is not None
        ]
        if len(given) > 1:
            raise ValueError(Message.joined(" and ", given) + " each say where to estimate; give one")
        nodes = grid if isinstance(grid, Grid | Raster | None) else read_raster(grid, nodata="none")
        return cls(cell, nodes, at, masks)

    @property
    def is_stated(self) -> bool:
        """Whether the targets were given, by a cell size, a grid or a file of points."""
        return any(value is not None for value in (self.cell, self.grid, self.at))

    @property
    def nodes(self) -> Grid | None:
        return self.grid.grid if isinstance(self.grid, Raster) else self.grid

    def or_raster(self, raster: Raster | None) -> "Area":
        """Return this area if it is stated, and otherwise one on the raster's cells."""
        return self if self.is_stated else replace(self, grid=raster)

    def in_raster_system(self, reading: ReadOptions) -> ReadOptions:
        """Return the `reading`, set to bring points into the system of the raster that gives the grid.

        A raster's cells form a grid only in its own system, so it is the points that move.
        """
        raster, crs = self.grid, check_crs(reading.get("crs"))
        if not isinstance(raster, Raster) or raster.crs is None:
            return reading
        corners = raster.grid.points([0, raster.grid.size - 1])
        if np.abs(reproject(corners, raster.crs, crs) - corners).max() > 0.01 * min(raster.cell):
            raise ValueError(
                Message(
                    f"the raster that gives the grid is in {crs_name(raster.crs)}, not in "
                    f"{crs_name(str(crs))}; leave out ",
                    option("crs"),
                    ", or give the nodes with ",
                    option("cell"),
                    " or ",
                    with_flag("grid=Grid", "--grid FIRST:LAST:STEP,FIRST:LAST:STEP"),
                )
            )
        return reading | ReadOptions(crs=crs or raster.crs)

    def covering_grid(self, points: Float[np.ndarray, "n d"], sites: Sites) -> Grid:
        """Return a grid over the polygon masks, or else over the points."""
        box = self._over_masks(bounding_box(points, sites.geographic), sites)
        extent = np.ptp(box, axis=0).max()
        if self.cell is not None and np.max(self.cell) > extent > 0:
            unit, fix = unit_name(sites.crs) if sites.crs else "map units", "use a smaller cell"
            if sites.geographic:
                zone = option("crs", utm_zone(*box.mean(axis=0)[:2]))
                fix = Message("for a cell in metres, project the data with ", zone, " (UTM)")
            cell = option("cell", "x".join(f"{side:g}" for side in np.ravel(self.cell)))
            raise ValueError(Message(cell, f" is in {unit}, and the whole map spans {extent:.3g}; ", fix))
        return Grid.covering(box, self.cell)

    def inside(
        self, places: Grid | Float[np.ndarray, "t d"], data: Sequence[Sites]
    ) -> Bool[np.ndarray, "*shape"]:
        """Return which of the places lie inside every mask. The hull is that of all the `data`."""
        sites = np.concatenate([table.coords for table in data])
        masks = [
            hull_mask(sites, places, geographic=data[0].geographic)
            if name == HULL
            else read_mask(name, places, crs=data[0].crs)
            for name in self.masks
        ]
        return np.logical_and.reduce(masks)

    def sites_without_data(self, path: FilePath | None, reading: ReadOptions, notes: Notes) -> Sites | None:
        """Return what locates a run that has no data, or None if nothing does.

        That is the file of points at `path`, or else the corners of the grid or of a polygon mask.
        """
        reading = self.in_raster_system(reading)
        if path is not None:
            notes.add(*(table := read_points(path, value=(), **reading)).notes)
            return table
        crs, geographic = check_crs(reading.get("crs")), reading.get("geographic")
        if self.nodes is not None and HULL not in self.masks:
            corners = self.nodes.points([0, self.nodes.size - 1])
        elif outlines := self._outlines(crs):
            outline = next(iter(outlines.values()))
            corners, crs = outline.bounds(), crs or outline.crs
        else:
            return None
        return Corners(corners, crs, bool(crs and is_geographic(crs)) if geographic is None else geographic)

    def _outlines(self, crs: str | None) -> dict[FilePath, Outline]:
        """Return the polygon masks by their files. With a hull among the masks, return none."""
        found = {} if HULL in self.masks else {name: read_outline(name, crs) for name in self.masks}
        return {name: outline for name, outline in found.items() if outline and outline.polygons}

    def _over_masks(self, data_box: Float[np.ndarray, "2 d"], sites: Sites) -> Float[np.ndarray, "2 d"]:
        """Return the box that the polygon masks share, or else that of the data.

        Its heights are always those of the data.
        """
        boxes = []
        for name, outline in self._outlines(sites.crs).items() if data_box.shape[1] > 1 else ():
            boxes.append(box := outline.bounds(data_box[:, 0].mean() if sites.geographic else None))
            overlaps = (box[0] <= data_box[1, :2]).all() and (box[1] >= data_box[0, :2]).all()
            if not (np.isfinite(box).all() and overlaps):
                raise ValueError(
                    Message(f"{name} lies wholly beside the data; ", misplaced_advice(outline, sites.crs))
                )
        if not boxes:
            return data_box
        return np.column_stack([[np.max(boxes, axis=0)[0], np.min(boxes, axis=0)[1]], data_box[:, 2:]])


def read_area(flags: Places) -> Area:
    """Return the area that the flags state."""
    grid = flags.grid if flags.grid is None or is_file(flags.grid) else Grid(*grid_axes(flags.grid))
    return Area.of(sizes("--cell", flags.cell), grid, flags.at, flags.mask or ())
