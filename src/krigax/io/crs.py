"""Coordinate reference systems, held as text. Plain longitude and latitude needs no extra package."""

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, TypeAlias

import numpy as np

from krigax.base.messages import Message
from krigax.base.notices import require
from krigax.base.typing import Json
from krigax.io.source import option, read_text

if TYPE_CHECKING:
    import pyproj

LON_LAT = "EPSG:4326"
_LON_LAT_WKT = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)


class SupportsWkt(Protocol):
    """A system of pyproj or rasterio."""

    def to_wkt(self) -> str: ...


CrsLike: TypeAlias = str | int | SupportsWkt


def check_crs(crs: CrsLike | None) -> str | None:
    """The text of a system given as a code, as WKT or PROJ text, or as a pyproj or rasterio object."""
    if crs is None:
        return None
    return LON_LAT if str(crs).upper() in (LON_LAT, "4326") else _parse(crs).to_string()


def system_of(attributes: Mapping[Hashable, Json], crs: CrsLike | None) -> str | None:
    """The coordinate system of an output: `crs` if given, else the one in the Dataset's attributes."""
    implied = LON_LAT if str(attributes.get("geographic")) in ("1", "True") else None
    return check_crs(crs) or check_crs(str(attributes.get("crs") or "") or implied)


def authority_urn(crs: str) -> str | None:
    """The system's OGC URN, or None if no authority has a code for it."""
    code = _parse(crs).to_authority(min_confidence=100)
    return f"urn:ogc:def:crs:{code[0]}::{code[1]}" if code else None


def crs_name(crs: str) -> str:
    return crs if len(crs) < 40 or crs.startswith("+") else _parse(crs).name


def is_geographic(crs: str) -> bool:
    return crs == LON_LAT or _parse(crs).is_geographic


def is_lon_lat(crs: str) -> bool:
    """Whether the coordinates are true longitudes and latitudes, and not those about a rotated pole."""
    return crs == LON_LAT or (is_geographic(crs) and not _parse(crs).is_derived)


def to_wkt(crs: str) -> str:
    """Version 1 of WKT where the system has one, since .prj readers know no other."""
    if crs == LON_LAT:
        return _LON_LAT_WKT
    try:
        return _parse(crs).to_wkt("WKT1_GDAL")
    except require("pyproj", "gis").exceptions.CRSError:
        return _parse(crs).to_wkt()


def for_gdal(crs: str) -> str:
    """The system's code if an authority has one for it, so that a file registers that; else its WKT."""
    if crs == LON_LAT:
        return crs
    code = _parse(crs).to_authority(min_confidence=100)
    return ":".join(code) if code else to_wkt(crs)


def cf_attributes(crs: str) -> dict[str, Json]:
    if crs == LON_LAT:
        return {"grid_mapping_name": "latitude_longitude", "crs_wkt": _LON_LAT_WKT}
    return _parse(crs).to_cf()


def axis_unit(crs: str) -> str:
    """The unit of a projected system, as CF writes it."""
    metres = metres_per_unit(crs)
    return "m" if metres == 1 else f"{metres!r} m"


def unit_name(crs: str) -> str:
    """The unit of the coordinates, in words for a user."""
    if is_geographic(crs):
        return "degrees"
    metres = f"{metres_per_unit(crs):.4g}"
    return {"1": "m", "1000": "km", "0.3048": "ft"}.get(metres, f"units of {metres} m")


def utm_zone(lon: float, lat: float) -> str:
    return f"EPSG:{(32601 if lat >= 0 else 32701) + int((lon + 180) % 360 // 6)}"


def zone_of(crs: str) -> tuple[int, bool] | None:
    """The number of a UTM system's zone and whether it is south of the equator; None for any other system."""
    operation = _parse(crs).coordinate_operation
    stated = {part.name: part.value for part in operation.params} if operation else {}
    if (stated.get("Scale factor at natural origin"), stated.get("False easting")) != (0.9996, 500_000):
        return None
    zone = (float(stated["Longitude of natural origin"]) + 183) / 6
    return (int(zone), float(stated["False northing"]) > 0) if zone.is_integer() else None


def utm_like(crs: str | None, zone: int, south: bool) -> str:
    """The system of a UTM zone: on the datum of `crs` if that is a UTM system, and else on WGS 84."""
    own = zone_of(crs) if crs else None
    if crs is None or own is None:
        return f"EPSG:{(32700 if south else 32600) + zone}"
    if own == (zone, south):
        return crs
    systems = require("pyproj", "gis").crs
    conversion = systems.coordinate_operation.UTMConversion(zone, "S" if south else "N")
    return systems.ProjectedCRS(conversion, geodetic_crs=_parse(crs).geodetic_crs).to_wkt()


def local_projection(lonlat: np.ndarray) -> str:
    """A system in metres for these places: their UTM zone or, if they reach far beyond it, one about them."""
    turns = np.radians(lonlat[:, 0])
    lon, lat = np.degrees(np.angle(np.exp(1j * turns).sum())), float(np.mean(lonlat[:, 1]))
    reach = np.abs((lonlat[:, 0] - lon + 180) % 360 - 180).max()
    if reach <= 6 and np.abs(lonlat[:, 1]).max() <= 84:
        return utm_zone(lon, lat)
    if reach * np.cos(np.radians(lat)) > 45 or np.ptp(lonlat[:, 1]) > 90:
        raise ValueError(
            Message(
                "degrees with a third coordinate have to be projected, and these span too much of the globe "
                "to choose how; give a projection with ",
                option("crs"),
                ", or pass ",
                option("z", 0),
            )
        )
    return f"+proj=aeqd +lat_0={lat:.1f} +lon_0={lon:.1f} +datum=WGS84 +units=m +type=crs"


def metres_per_unit(crs: str) -> float:
    """The length of a projected system's unit."""
    return _parse(crs).axis_info[0].unit_conversion_factor


def areal_scale(points: np.ndarray, crs: str | None) -> np.ndarray:
    """An area on the map over the same area on the ground, at each of these points in `crs`.

    It is 1 unless the system is projected, and where a point has no place on the ground.
    """
    if crs is None or crs == LON_LAT or points.shape[1] < 2 or not (system := _parse(crs)).is_projected:
        return np.ones(len(points))
    pyproj, step = require("pyproj", "gis"), 10 / metres_per_unit(crs)
    geodetic, ellipsoid = system.geodetic_crs, system.get_geod()
    assert geodetic is not None and ellipsoid is not None
    to_degrees = pyproj.Transformer.from_crs(system, geodetic, always_xy=True)
    angle = np.degrees(geodetic.axis_info[0].unit_conversion_factor)
    corners = [
        np.multiply(to_degrees.transform(*(points[:, :2] + shift).T), angle)
        for shift in ((0, 0), (step, 0), (0, step))
    ]
    (east, _, across), (north, _, up) = (ellipsoid.inv(*corners[0], *corner) for corner in corners[1:])
    ground = np.abs(across * up * np.sin(np.radians(east - north)))
    return 100 / np.where(ground > 0, ground, 100)


def ground_share(points: np.ndarray, crs: str | None) -> np.ndarray:
    """What turns an area on the map into that on the ground, at each of these points.

    Where no area is off by 1 %, as in UTM and most national grids, the map's own are kept.
    """
    if (np.abs(areal_scale(points[:: 1 + len(points) // 997], crs) - 1) < 0.01).all():
        return np.ones(len(points))
    return 1 / areal_scale(points, crs)


def read_prj(path: Path) -> str | None:
    """The system in the .prj file beside `path`, if there is one."""
    for sidecar in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if sidecar.is_file():
            text = read_text(sidecar)[0].strip()
            return LON_LAT if text == _LON_LAT_WKT else text
    return None


def reproject(coords: np.ndarray, source: str | None, target: str | None) -> np.ndarray:
    """Positions (n, d), east first, in `target`. If either system is None, they are unchanged.

    Points that have no place in `target` come out infinite.
    """
    if source is None or target is None or source == target:
        return coords
    pyproj = require("pyproj", "gis")
    systems = _parse(source), _parse(target)
    if systems[0].equals(systems[1], ignore_axis_order=True):
        return coords
    try:
        transformer = pyproj.Transformer.from_crs(*systems, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise ValueError(
            Message(
                f"there is no conversion from {crs_name(source)} to {crs_name(target)}; check ", option("crs")
            )
        ) from None
    return np.column_stack([*transformer.transform(coords[:, 0], coords[:, 1]), coords[:, 2:]])


def _parse(crs: CrsLike) -> "pyproj.CRS":
    pyproj = require("pyproj", "gis")
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise ValueError(
            Message(
                f"{str(crs)[:60]!r} is not a known coordinate system; ",
                option("crs"),
                " takes a code such as EPSG:32633, and a .prj file holds WKT",
            )
        ) from None
