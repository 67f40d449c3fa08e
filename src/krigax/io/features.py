"""GIS features from GeoJSON, and through GDAL from other formats, all read into one form."""

import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from krigax.base.messages import Message
from krigax.base.notices import require
from krigax.base.typing import Json
from krigax.geometry.line_checks import fits_degrees
from krigax.io import limits
from krigax.io.crs import LON_LAT
from krigax.io.source import ending, first_bytes, option, read_json

_GEOJSON = (".geojson", ".json")
# What the start of a file holds. GDAL goes by content, and must not get a format that names other files.
_SIGNATURES = {
    ".gpkg": rb"SQLite format 3",
    ".shp": rb"\x00\x00\x27\x0a",
    ".fgb": rb"fgb",
    ".kmz": rb"PK\x03\x04",
    ".kml": rb"(?!.*<OGRVRT).*<(\w+:)?kml\b",
    ".gpx": rb"(?!.*<OGRVRT).*<gpx\b",
}
# The fields in which GDAL gives a placemark's style.
_KML_STYLE = {"altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon"}
FEATURE_ENDINGS = (*_GEOJSON, *_SIGNATURES)
Property: TypeAlias = Json | np.generic | np.ndarray
_Record: TypeAlias = Mapping[str, Json]


@dataclass(frozen=True)
class Feature:
    """One Point, LineString or Polygon; `parts` holds its vertices, an array for each ring."""

    number: int
    shape: str
    parts: list[np.ndarray]
    properties: dict[str, Property]


def read_features(
    path: Path, layer: str | int | None = None, encoding: str | None = None, shapes: Sequence[str] = ()
) -> tuple[list[Feature], str | None]:
    """The features, with multi-part ones split into single parts, and the system that the file states.

    Of several layers, the only one that holds the first of these `shapes`, or else the next, needs no naming.
    """
    geojson = ending(path) in _GEOJSON
    try:
        records, crs = (
            _read_geojson(path, encoding) if geojson else _read_layer(path, layer, encoding, shapes)
        )
        features = features_of(records)
    except (KeyError, TypeError, RecursionError):
        raise ValueError("this is not GeoJSON: it needs features, each with a geometry") from None
    if not features:
        raise ValueError("the file holds no features")
    return features, crs


def features_of(records: Iterable[_Record]) -> list[Feature]:
    """The features in GeoJSON-like records, with multi-part ones split into single parts."""
    return [
        Feature(number, shape, parts, dict(_json_object(record.get("properties") or {})))
        for number, record in enumerate(records, 1)
        for shape, parts in _single_shapes(record["geometry"], number)
    ]


def choose_layer(path: Path, names: list[str], layer: str | int | None) -> str:
    """The sheet or layer meant by a name or a number from 1; left out, the only one."""
    if layer is None and len(names) == 1:
        return names[0]
    for spellings in ([name.casefold() for name in names], [str(i + 1) for i in range(len(names))]):
        if layer is not None and str(layer).casefold() in spellings:
            return names[spellings.index(str(layer).casefold())]
    example = shlex.quote(f"{path}:{names[0]}") if names else "FILE:NAME"
    raise ValueError(
        Message(
            f"name a sheet or layer after the file, as in {example}, or that of the data with ",
            option("layer"),
            f": {', '.join(names)}",
        )
    )


def implied_crs(path: Path, vertices: np.ndarray) -> str | None:
    """Lon/lat for a GeoJSON file whose vertices could be degrees; else None.

    GeoJSON is in degrees unless it says otherwise, but many programs write map units into it.
    """
    return LON_LAT if ending(path) in _GEOJSON and fits_degrees(vertices).all() else None


def _read_geojson(path: Path, encoding: str | None) -> tuple[list[_Record], str | None]:
    document = _json_object(read_json(path, encoding))
    crs = (
        str(_json_object(_json_object(document["crs"])["properties"])["name"])
        if document.get("crs")
        else None
    )
    if crs and re.search(r"(CRS84|:4326)$", crs):
        crs = LON_LAT
    if document["type"] == "FeatureCollection":
        return [_json_object(feature) for feature in _json_array(document["features"])], crs
    return [document if document["type"] == "Feature" else {"geometry": document}], crs


def _read_layer(
    path: Path, layer: str | int | None, encoding: str | None, wanted: Sequence[str]
) -> tuple[list[_Record], str | None]:
    import pandas as pd  # The numerical core imports this module, and must load without pandas.

    pyogrio, shapely = require("pyogrio", "gis"), require("shapely", "gis")
    if not re.match(_SIGNATURES[ending(path)], first_bytes(path, 4096), re.DOTALL):
        raise ValueError(f"this is not a {ending(path)} file; export it again, or give it its true ending")
    try:
        names = [name for name, shape in pyogrio.list_layers(path.resolve()) if shape]
        name = choose_layer(path, names if layer is not None else _layers_of(path, names, wanted), layer)
        count = pyogrio.read_info(path.resolve(), layer=name)["features"]
        limits.check_limit("the layer", count, limits.MAX_ROWS, "features", "split or thin it")
        about, _, shapes, columns = pyogrio.raw.read(path.resolve(), layer=name, encoding=encoding)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise ValueError(f"the layer cannot be read ({error}); export it again") from None
    fields = {
        name: _with_nulls(column, dtype)
        for name, dtype, column in zip(about["fields"], about["dtypes"], columns, strict=True)
        if ending(path) not in (".kml", ".kmz", ".gpx") or (name not in _KML_STYLE and pd.notna(column).any())
    }
    records: list[_Record] = [
        {
            "geometry": shape.__geo_interface__ if shape else None,
            "properties": dict(zip(fields, cells, strict=True)),
        }
        for shape, *cells in zip(shapely.from_wkb(shapes), *fields.values(), strict=True)
    ]
    return records, about["crs"]


def _with_nulls(column: np.ndarray, dtype: str) -> np.ndarray:
    """A field as it is stored. One of integers or booleans comes from GDAL as floats if it has a null."""
    if column.dtype.kind != "f" or not str(dtype).startswith(("int", "bool")):
        return column
    cells = np.nan_to_num(column).astype(dtype).astype(object)
    cells[np.isnan(column)] = None
    return cells


def _layers_of(path: Path, names: list[str], wanted: Sequence[str]) -> list[str]:
    """The layers that begin with the first of the `wanted` shapes that any does; all, if none does."""
    pyogrio, shapely = require("pyogrio", "gis"), require("shapely", "gis")
    kinds = {}
    for name in names if len(names) > 1 else ():
        first = shapely.from_wkb(pyogrio.raw.read(path.resolve(), layer=name, columns=[], max_features=1)[2])
        kinds[name] = first[0].geom_type.removeprefix("Multi") if len(first) and first[0] else None
    return next(filter(None, ([name for name in kinds if kinds[name] == shape] for shape in wanted)), names)


def _single_shapes(given: Json, number: int) -> Iterator[tuple[str, list[np.ndarray]]]:
    """Yield the type and the rings of each single geometry in a GeoJSON geometry."""
    if given is None:
        raise ValueError(f"feature {number} has no geometry; mend or remove it")
    geometry = _json_object(given)
    if geometry["type"] == "GeometryCollection":
        for member in _json_array(geometry["geometries"]):
            yield from _single_shapes(member, number)
        return
    shape = str(geometry["type"]).removeprefix("Multi")
    for member in (
        [geometry["coordinates"]] if shape == geometry["type"] else _json_array(geometry["coordinates"])
    ):
        rings: dict[str, Json] = {"Point": [[member]], "LineString": [member], "Polygon": member}
        yield shape, [_vertices(ring, number) for ring in _json_array(rings[shape] or [[]])]


def _json_object(part: Json) -> _Record:
    if not isinstance(part, dict):
        raise TypeError
    return part


def _json_array(part: Json) -> Sequence[Json]:
    if not isinstance(part, list | tuple):
        raise TypeError
    return part


def _vertices(positions: Json, number: int) -> np.ndarray:
    try:
        vertices = np.array(positions, dtype=float)
    except (ValueError, OverflowError):
        vertices = np.empty(0)
    if vertices.ndim != 2 or vertices.shape[1] < 2 or not np.isfinite(vertices[:, :2]).all():
        raise ValueError(f"feature {number} needs two or three numbers for each position; mend or remove it")
    return vertices[:, :3]
