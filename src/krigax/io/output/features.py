"""Writing points, lines and polygons as GeoJSON or GeoPackage."""

import io
import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import jax
import numpy as np
import pandas as pd

from krigax.base.messages import Message
from krigax.base.notices import require, warn
from krigax.io.crs import LON_LAT, authority_urn, for_gdal, is_geographic, reproject
from krigax.io.output.geojson import Positions, Shape, geometry_of
from krigax.io.output.layers import Layers, distinct_name
from krigax.io.source import option

_LAYER_NAMES = {"Point": "points", "LineString": "contours", "Polygon": "polygons"}


def write_geojson_points(layers: Layers, path: Path) -> None:
    write_geojson(path, "Point", *_points(layers), layers.crs, layers.about)


def write_geopackage_points(layers: Layers, path: Path) -> None:
    write_geopackage(path, "Point", *_points(layers), layers.crs, layers.about)


def write_geojson(
    path: Path,
    shape: Shape,
    positions: np.ndarray | Sequence[Positions],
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
        in_degrees = is_geographic(str(crs))
    else:
        positions, in_degrees = _in_lon_lat(positions, crs), crs is not None
    rows = properties.replace([np.inf, -np.inf], np.nan)
    rows = rows.astype(object).where(rows.notna(), None)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(f'{json.dumps(head)[:-1]}, "features": [')
        for number, (vertices, row) in enumerate(zip(positions, rows.itertuples(False, None), strict=True)):
            feature = {
                "type": "Feature",
                "geometry": geometry_of(shape, vertices, in_degrees),
                "properties": dict(zip(rows.columns, row, strict=True)),
            }
            file.write(f"{',' if number else ''}\n{json.dumps(feature, allow_nan=False, default=_as_json)}")
        file.write("\n]}\n")


def write_geopackage(
    path: Path,
    shape: Shape,
    positions: np.ndarray | Sequence[Positions],
    properties: pd.DataFrame,
    crs: str | None,
    about: Mapping[str, str],
) -> None:
    pyogrio, shapely = require("pyogrio", "gis"), require("shapely", "gis")
    if shape == "Point":
        shapes, kind = shapely.points(positions), "Point"
    elif shape == "LineString":
        shapes, kind = [shapely.LineString(vertices) for vertices in positions], "LineString"
    else:
        shapes = [shapely.MultiPolygon([(part[0], part[1:]) for part in parts]) for parts in positions]
        kind = "MultiPolygon" if any(len(parts) > 1 for parts in positions) else "Polygon"
        shapes = shapes if kind == "MultiPolygon" else [whole.geoms[0] for whole in shapes]
    # SQLite ignores the case of names, and the table's own two columns must not take an attribute's.
    taken: set[str] = set()
    names = [distinct_name(str(name), taken) for name in properties]
    fields = [_as_field(properties.iloc[:, column]) for column in range(len(names))]
    # GDAL may only log a write that fails, so it is Python that writes to the disk.
    memory = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.raw.write(
            memory,
            shapely.to_wkb(np.array(shapes, dtype=object)),
            [values for values, _ in fields],
            names,
            field_mask=[gaps for _, gaps in fields],
            layer=_LAYER_NAMES[shape],
            driver="GPKG",
            geometry_type=f"{kind} Z" if shapely.has_z(shapes[:1]).any() else kind,
            crs=crs and for_gdal(crs),
            layer_options={"FID": distinct_name("fid", taken), "GEOMETRY_NAME": distinct_name("geom", taken)},
            layer_metadata=dict(about),
        )
    path.write_bytes(memory.getvalue())  # Python 3.12.1 crashes on a getbuffer() left in a traceback


WRITERS = {".geojson": write_geojson, ".gpkg": write_geopackage}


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


def _as_field(column: pd.Series) -> tuple[np.ndarray, np.ndarray | None]:
    """Return a column in a type that GDAL stores, and which of its cells are null if the type cannot say."""
    column = column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column
    column, gaps = column.convert_dtypes() if column.dtype == object else column, column.isna().to_numpy()
    if column.dtype.kind in "iub":
        dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
        return column.to_numpy(dtype, na_value=0), gaps if gaps.any() else None
    if column.dtype.kind == "f":
        return column.to_numpy(float, na_value=np.nan), None
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        is_daily = (column.dt.normalize() == column)[~gaps].all()
        return column.to_numpy("datetime64[D]" if is_daily else "datetime64[ms]"), None
    texts = [None if gap else str(cell) for cell, gap in zip(column, gaps, strict=True)]
    return np.array(texts, dtype=object), None


def _as_json(cell: object) -> object:
    """Return an attribute that JSON has no type for as a plain number or list, or as text."""
    if isinstance(cell, np.number | np.bool_ | np.ndarray):
        return cell.tolist()
    return cell.isoformat().removesuffix("T00:00:00") if hasattr(cell, "isoformat") else str(cell)


def _in_lon_lat(
    positions: np.ndarray | Sequence[Positions], crs: str | None
) -> np.ndarray | Sequence[Positions]:
    if crs in (None, LON_LAT) or not len(positions):
        return positions
    if isinstance(positions, np.ndarray):
        return reproject(positions, crs, LON_LAT)
    arrays, layout = jax.tree.flatten(list(positions))
    moved = reproject(np.vstack(arrays), crs, LON_LAT)
    return jax.tree.unflatten(layout, np.split(moved, np.cumsum([len(array) for array in arrays])[:-1]))
