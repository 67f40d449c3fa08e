"""The output formats, and the checks that can be made before anything is computed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from krigax.base.messages import Message
from krigax.base.notices import require
from krigax.base.typing import FilePath
from krigax.geometry.grid import Grid
from krigax.io import limits
from krigax.io.atomic import check_writable, listed
from krigax.io.output import features, rasters, sheets, tables, vtk
from krigax.io.output.layers import LEADING, Layers, cell_sizes
from krigax.io.output.netcdf import MAX_VARIABLE_BYTES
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
    package: str | None = None  # of the extra gis, if it needs one
    most_rows: int | None = None
    most_columns: int | None = None  # or bands


# Where formats share an ending, the first is the default.
FORMATS = {
    kind.name: kind
    for kind in (
        Format("netcdf", (".nc",)),
        Format("csv", (".csv",), tables.write_csv, holds_text=True),
        Format(
            "xlsx",
            (".xlsx",),
            tables.write_xlsx,
            holds_text=True,
            package="openpyxl",
            most_rows=sheets.MAX_ROWS,
            most_columns=sheets.MAX_COLUMNS,
        ),
        Format("geojson", (".geojson",), features.write_geojson_points, holds_text=True),
        Format(
            "gpkg",
            (".gpkg",),
            features.write_geopackage_points,
            holds_text=True,
            package="pyogrio",
            most_columns=1998,
        ),
        Format("gslib", (".gslib", ".out", ".dat", ".eas"), tables.write_gslib),
        Format(
            "geotiff",
            (".tif", ".tiff"),
            rasters.write_geotiff,
            raster=True,
            package="rasterio",
            most_columns=65_535,
        ),
        Format("esri-ascii", (".asc",), rasters.write_esri, raster=True, one_layer=True),
        Format("surfer7", (".grd",), rasters.write_surfer_7, raster=True, one_layer=True),
        Format("surfer6", (".grd",), rasters.write_surfer_6, raster=True, one_layer=True, side=(2, 32767)),
        Format("surfer-ascii", (".grd",), rasters.write_surfer_ascii, True, True, (2, limits.MAX_CELLS)),
        Format("vtk", (".vtk",), vtk.write_legacy),
        Format("vtr", (".vtr",), vtk.write_rectilinear),
        Format("vti", (".vti",), vtk.write_image),
    )
}


def check_output(
    path: FilePath,
    inputs: Iterable[FilePath] = (),
    format: str | None = None,
    *,
    targets: Grid | np.ndarray | None = None,
    layers: Mapping[str, int] | None = None,
    groups: int = 1,
    labels: int = 0,
) -> None:
    """Refuse an output that could not be written, or would replace one of `inputs`.

    With `targets`, a Grid or points, also refuse a format that cannot hold them. `layers` gives how many maps
    each layer has for each of the `groups`, and `labels` counts the targets' attributes.
    """
    kind, inputs = find_format(path, format), listed(inputs)
    for output in output_paths(Path(path), kind, list(layers or LEADING), with_crs=True):
        check_writable(output, inputs)
    if targets is None:
        return
    grid = targets if isinstance(targets, Grid) else None
    count, ndim = (targets.size, targets.ndim) if isinstance(targets, Grid) else targets.shape
    check_targets(kind, grid, ndim)
    maps = list((layers or dict.fromkeys(LEADING, 1)).values())
    if kind.write is None:
        check_variable("the largest layer", 8 * count * groups * max(maps))
    elif kind.holds_text:
        check_capacity(kind, count * groups, sum(maps) + labels + (groups > 1) + ndim * (kind.name == "xlsx"))
    else:
        check_capacity(kind, count, sum(maps) * groups)


def check_capacity(kind: Format, rows: int, columns: int) -> None:
    """Refuse a table with more rows or columns than the format holds."""
    subject = "the Excel sheet" if kind.name == "xlsx" else f"the {kind.name} file"
    if kind.most_rows is not None:
        limits.check_limit(subject, rows, kind.most_rows, "rows", "write .csv or .nc, or use fewer targets")
    if kind.most_columns is not None and columns > kind.most_columns:
        raise ValueError(
            Message(
                f"{subject} has {columns:,} {'bands' if kind.raster else 'columns'}, past the limit of "
                f"{kind.most_columns:,}: write .csv or .nc, or choose fewer with ",
                option("layers"),
            )
        )


def check_variable(name: object, size: int) -> None:
    """Refuse a variable of more bytes than classic NetCDF holds."""
    limits.check_limit(name, size, MAX_VARIABLE_BYTES, "bytes", "write it in parts, or as .tif")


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
    if kind.package:
        require(kind.package, "gis")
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
    if kind.name in ("vtr", "vti") and (grid is None or (kind.name == "vti" and cell_sizes(grid) is None)):
        raise ValueError(f"{kind.name} holds only {'an even' if grid else 'a'} grid; write .vtk instead")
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
