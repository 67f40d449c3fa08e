"""The output formats, and the checks that can be made before anything is computed."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from krigax.base.messages import Message
from krigax.base.notices import require
from krigax.base.typing import FilePath
from krigax.geometry.grid import Grid
from krigax.io import limits
from krigax.io.atomic import check_writable, listed
from krigax.io.output import features, rasters, tables
from krigax.io.output.layers import LEADING, Layers, cell_sizes
from krigax.io.output.sheets import check_sheet
from krigax.io.source import option


@dataclass(frozen=True)
class Format:
    """An output format, its writer, and what a file of it can hold."""

    name: str
    endings: tuple[str, ...]
    write: Callable[[Layers, Path], None] | None = None  # None for NetCDF, which needs no flat layers
    raster: bool = False
    one_layer: bool = False
    side: tuple[int, int] = (1, limits.MAX_CELLS)  # the least and most nodes along an axis
    holds_text: bool = False  # whether a column may hold text


# Where formats share an ending, the first is the default.
FORMATS = {
    kind.name: kind
    for kind in (
        Format("netcdf", (".nc",)),
        Format("csv", (".csv",), tables.write_csv, holds_text=True),
        Format("xlsx", (".xlsx",), tables.write_xlsx, holds_text=True),
        Format("geojson", (".geojson",), features.write_geojson_points, holds_text=True),
        Format("gpkg", (".gpkg",), features.write_geopackage_points, holds_text=True),
        Format("gslib", (".gslib", ".out", ".dat", ".eas"), tables.write_gslib),
        Format("geotiff", (".tif", ".tiff"), rasters.write_geotiff, raster=True),
        Format("esri-ascii", (".asc",), rasters.write_esri, raster=True, one_layer=True),
        Format("surfer7", (".grd",), rasters.write_surfer_7, raster=True, one_layer=True),
        Format("surfer6", (".grd",), rasters.write_surfer_6, raster=True, one_layer=True, side=(2, 32767)),
        Format("surfer-ascii", (".grd",), rasters.write_surfer_ascii, True, True, (2, limits.MAX_CELLS)),
    )
}


def check_output(
    path: FilePath,
    inputs: Iterable[FilePath] = (),
    format: str | None = None,
    *,
    targets: Grid | np.ndarray | None = None,
) -> None:
    """Refuse an output that could not be written, or would replace one of `inputs`.

    With `targets`, a Grid or points, also refuse a format that cannot hold them.
    """
    kind, inputs = find_format(path, format), listed(inputs)
    for output in output_paths(Path(path), kind, LEADING, with_crs=True):
        check_writable(output, inputs)
    if targets is not None:
        grid = targets if isinstance(targets, Grid) else None
        check_targets(kind, grid, targets.ndim if isinstance(targets, Grid) else targets.shape[1])
        if kind.name == "xlsx":
            check_sheet(targets.size if isinstance(targets, Grid) else len(targets))


def find_format(path: FilePath, name: str | None) -> Format:
    """The format of this name or, without one, the format that the path's ending stands for."""
    suffix = Path(path).suffix.lower()
    by_ending = next((kind for kind in FORMATS.values() if suffix in kind.endings), None)
    if name is not None and name not in FORMATS:
        raise ValueError(Message(option("format"), f" must be one of {', '.join(FORMATS)}, not {name!r}"))
    kind = by_ending if name is None else FORMATS[name]
    if kind is None:
        endings = ", ".join(dict.fromkeys(end for kind in FORMATS.values() for end in kind.endings))
        raise ValueError(
            Message(
                f"cannot tell the format of {path}; end it in one of {endings}, or give ", option("format")
            )
        )
    if package := {"geotiff": "rasterio", "gpkg": "pyogrio"}.get(kind.name):
        require(package, "gis")
    return kind


def output_paths(path: Path, kind: Format, layers: Sequence[str], with_crs: bool) -> list[Path]:
    """The files that a write makes: `path` alone, or one for each layer followed by their .prj files."""
    if not kind.one_layer:
        return [path]
    grids = [path, *(path.with_name(f"{path.stem}_{name}{path.suffix}") for name in layers[1:])]
    return grids + [grid.with_suffix(".prj") for grid in grids if with_crs]


def check_targets(kind: Format, grid: Grid | None, ndim: int) -> None:
    """Refuse targets that the format cannot hold. `grid` is None for scattered points."""
    if kind.name in ("geojson", "gpkg") and ndim < 2:
        raise ValueError(f"{kind.name} needs an x and a y; write a transect as .csv or .nc")
    if grid is not None:
        limits.check_limit("the grid", grid.size, limits.MAX_CELLS, "nodes", "use a larger cell")
    if not kind.raster:
        return
    if grid is None or grid.ndim != 2 or cell_sizes(grid) is None:
        raise ValueError(
            f"{kind.name} holds only an evenly spaced 2-D grid; write .nc, .csv or .gslib instead"
        )
    if min(grid.shape) < kind.side[0] or max(grid.shape) > kind.side[1]:
        raise ValueError(
            Message(
                f"{kind.name} holds {kind.side[0]} to {kind.side[1]:,} nodes a side, not "
                f"{grid.shape[::-1]}; use ",
                option("format", "surfer7"),
            )
        )
