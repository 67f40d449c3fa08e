"""GIS features from GeoJSON, GeoPackage and shapefiles, all read into one form."""

import re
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
_SIGNATURES = {".gpkg": b"SQLite format 3", ".shp": b"\0\0\x27\x0a"}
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
    path: Path, layer: str | int | None = None, encoding: str | None = None
) -> tuple[list[Feature], str | None]:
    """The features, with multi-part ones split into single parts, and the system that the file states."""
    geojson = ending(path) in _GEOJSON
    try:
        records, crs = _read_geojson(path, encoding) if geojson else _read_layer(path, layer, encoding)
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


def choose_layer(names: list[str], layer: str | int | None) -> str:
    """The sheet or layer meant by a name or a number from 1; left out, the only one."""
    if layer is None and len(names) == 1:
        return names[0]
    for spellings in ([name.casefold() for name in names], [str(i + 1) for i in range(len(names))]):
        if layer is not None and str(layer).casefold() in spellings:
            return names[spellings.index(str(layer).casefold())]
    raise ValueError(Message("choose a sheet or layer with ", option("layer"), f": {', '.join(names)}"))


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
    path: Path, layer: str | int | None, encoding: str | None
) -> tuple[list[_Record], str | None]:
    pyogrio, shapely = require("pyogrio", "gis"), require("shapely", "gis")
    if not first_bytes(path).startswith(_SIGNATURES[ending(path)]):
        raise ValueError(f"this is not a {ending(path)} file; export it again, or give it its true ending")
    try:
        name = choose_layer([name for name, shape in pyogrio.list_layers(path.resolve()) if shape], layer)
        count = pyogrio.read_info(path.resolve(), layer=name)["features"]
        limits.check_limit("the layer", count, limits.MAX_ROWS, "features", "split or thin it")
        about, _, shapes, columns = pyogrio.raw.read(path.resolve(), layer=name, encoding=encoding)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise ValueError(f"the layer cannot be read ({error}); export it again") from None
    records: list[_Record] = [
        {
            "geometry": shape.__geo_interface__ if shape else None,
            "properties": dict(zip(about["fields"], cells, strict=True)),
        }
        for shape, *cells in zip(shapely.from_wkb(shapes), *columns, strict=True)
    ]
    return records, about["crs"]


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
