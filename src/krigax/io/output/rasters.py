"""GeoTIFF, ESRI ASCII and Surfer grids. Our values stand at cell centres, south row first."""

from pathlib import Path

import numpy as np

from krigax.base.notices import require
from krigax.geometry.grid import Grid
from krigax.io.crs import for_gdal
from krigax.io.output.layers import Layers, cell_sizes
from krigax.io.rasters.binary import SURFER_6_HEADER, SURFER_7_GRID, SURFER_7_SECTION

_SURFER_BLANK = 1.701410009187828e38


def write_geotiff(layers: Layers, path: Path) -> None:
    rasterio = require("rasterio", "gis")
    grid, (dx, dy) = _grid_and_cell(layers)
    transform = rasterio.Affine(dx, 0, grid.axes[0][0] - dx / 2, 0, -dy, grid.axes[1][-1] + dy / 2)
    shape = {"height": grid.shape[0], "width": grid.shape[1], "count": len(layers.values)}
    storage = {"dtype": "float64", "nodata": np.nan, "compress": "deflate", "interleave": "band"}
    crs = layers.crs and for_gdal(layers.crs)
    # GDAL only logs a write that fails as it closes a file, so it is Python that writes to the disk.
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff", crs=crs, transform=transform, bigtiff="if_safer", **shape, **storage
        ) as file:
            file.update_tags(**layers.about)
            for band, (name, layer) in enumerate(layers.values.items(), 1):
                file.write(layer[::-1].astype(float), band)
                file.set_band_description(band, name)
        path.write_bytes(memory.getbuffer())


def write_esri(layers: Layers, path: Path) -> None:
    grid, (dx, dy) = _grid_and_cell(layers)
    values = _single_layer(layers)
    gap = -9999
    while (values == gap).any():
        gap = gap * 10 - 9
    square = np.isclose(dx, dy, rtol=1e-9, atol=0)
    header = {
        "ncols": grid.shape[1],
        "nrows": grid.shape[0],
        "xllcorner": grid.axes[0][0] - dx / 2,
        "yllcorner": grid.axes[1][0] - dy / 2,
        **({"cellsize": dx} if square else {"dx": dx, "dy": dy}),
        "NODATA_value": gap,
    }
    _write_rows(path, [f"{key} {value}" for key, value in header.items()], _filled(values, gap)[::-1])


def write_surfer_ascii(layers: Layers, path: Path) -> None:
    grid, values = _grid_and_cell(layers)[0], _single_layer(layers)
    pairs = [grid.shape[::-1], *(axis[[0, -1]] for axis in grid.axes), _extremes(values)]
    _write_rows(path, ["DSAA", *(f"{a} {b}" for a, b in pairs)], _filled(values, _SURFER_BLANK))


def write_surfer_6(layers: Layers, path: Path) -> None:
    grid, values = _grid_and_cell(layers)[0], _single_layer(layers)
    bounds = [end for axis in grid.axes for end in axis[[0, -1]]]
    with path.open("wb") as file:
        file.write(SURFER_6_HEADER.pack(b"DSBB", *grid.shape[::-1], *bounds, *_extremes(values)))
        file.write(_filled(values, _SURFER_BLANK).astype("<f4", order="C").data)


def write_surfer_7(layers: Layers, path: Path) -> None:
    grid, cell = _grid_and_cell(layers)
    values = _single_layer(layers)
    corner = [axis[0] for axis in grid.axes]
    with path.open("wb") as file:
        file.write(SURFER_7_SECTION.pack(b"DSRB", 4) + (1).to_bytes(4, "little"))
        file.write(SURFER_7_SECTION.pack(b"GRID", SURFER_7_GRID.size))
        file.write(SURFER_7_GRID.pack(*grid.shape, *corner, *cell, *_extremes(values), 0, _SURFER_BLANK))
        file.write(SURFER_7_SECTION.pack(b"DATA", 8 * values.size))
        file.write(_filled(values, _SURFER_BLANK).astype("<f8", order="C").data)


def _grid_and_cell(layers: Layers) -> tuple[Grid, list[float]]:
    assert layers.grid is not None
    return layers.grid, cell_sizes(layers.grid) or []


def _single_layer(layers: Layers) -> np.ndarray:
    (values,) = layers.values.values()
    return values.astype(float)


def _filled(values: np.ndarray, gap: float) -> np.ndarray:
    return np.where(np.isfinite(values), values, gap)


def _extremes(values: np.ndarray) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    return (known.min(), known.max()) if known.size else (0.0, 0.0)


def _write_rows(path: Path, header: list[str], rows: np.ndarray) -> None:
    with path.open("w", encoding="ascii") as file:
        file.writelines(f"{line}\n" for line in header)
        file.writelines(" ".join(map(repr, row.tolist())) + "\n" for row in rows)
