"""Writing points and lines as GeoJSON or GeoPackage."""

import io
import json
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from krigax.base.messages import Message
from krigax.base.notices import require, warn
from krigax.io.crs import LON_LAT, authority_urn, reproject, to_wkt
from krigax.io.output.layers import Layers
from krigax.io.source import option

Shape: TypeAlias = Literal["Point", "LineString"]


def write_geojson_points(layers: Layers, path: Path) -> None:
    write_geojson(path, "Point", *_points(layers), layers.crs, layers.about)


def write_geopackage_points(layers: Layers, path: Path) -> None:
    write_geopackage(path, "Point", *_points(layers), layers.crs, layers.about)


def write_geojson(
    path: Path,
    shape: Shape,
    positions: Iterable[np.ndarray],
    properties: pd.DataFrame,
    crs: str | None,
    about: Mapping[str, str],
) -> None:
    """Write the features, naming their system by its URN as GDAL does.

    A system that has no code cannot be named, so the positions are then converted to lon/lat.
    """
    head: dict[str, object] = {"type": "FeatureCollection", "krigax": dict(about)}
    if crs not in (None, LON_LAT) and (urn := authority_urn(str(crs))):
        head["crs"] = {"type": "name", "properties": {"name": urn}}
    else:
        positions = _in_lon_lat(list(positions), crs)
    rows = properties.replace([np.inf, -np.inf], np.nan)
    rows = rows.astype(object).where(rows.notna(), None)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(f'{json.dumps(head)[:-1]}, "features": [')
        for number, (vertices, row) in enumerate(zip(positions, rows.itertuples(False, None), strict=True)):
            feature = {
                "type": "Feature",
                "geometry": {"type": shape, "coordinates": vertices.tolist()},
                "properties": dict(zip(rows.columns, row, strict=True)),
            }
            file.write(f"{',' if number else ''}\n{json.dumps(feature, allow_nan=False)}")
        file.write("\n]}\n")


def write_geopackage(
    path: Path,
    shape: Shape,
    positions: np.ndarray | list[np.ndarray],
    properties: pd.DataFrame,
    crs: str | None,
    about: Mapping[str, str],
) -> None:
    pyogrio, shapely = require("pyogrio", "gis"), require("shapely", "gis")
    shapes = (
        shapely.points(positions)
        if shape == "Point"
        else [shapely.LineString(vertices) for vertices in positions]
    )
    # GDAL may only log a write that fails, so it is Python that writes to the disk.
    memory = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.raw.write(
            memory,
            shapely.to_wkb(np.array(shapes, dtype=object)),
            [properties[name].to_numpy() for name in properties],
            list(properties),
            layer="points" if shape == "Point" else "contours",
            driver="GPKG",
            geometry_type=f"{shape} Z" if shapely.has_z(shapes[:1]).any() else shape,
            crs=crs and to_wkt(crs),
            layer_metadata=dict(about),
        )
    path.write_bytes(memory.getvalue())  # Python 3.12.1 crashes on a getbuffer() left in a traceback


def warn_if_unplaced(path: Path, crs: str | None) -> None:
    if crs is None:
        warn(
            Message(
                f"{path.name} has no coordinate system, so a GIS cannot place it; state one with ",
                option("crs"),
            )
        )


def _points(layers: Layers) -> tuple[np.ndarray, pd.DataFrame]:
    frame = pd.DataFrame(layers.columns() | layers.labels)
    return np.column_stack([frame.pop(axis) for axis in layers.points]), frame


def _in_lon_lat(positions: list[np.ndarray], crs: str | None) -> list[np.ndarray]:
    if crs in (None, LON_LAT) or not positions:
        return positions
    moved = reproject(np.vstack(positions), crs, LON_LAT)
    parts = np.split(moved, np.cumsum([len(np.atleast_2d(vertices)) for vertices in positions])[:-1])
    return [part.reshape(vertices.shape) for part, vertices in zip(parts, positions, strict=True)]
