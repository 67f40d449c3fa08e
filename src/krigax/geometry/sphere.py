"""Longitude and latitude: points are embedded in space, and distances run along great circles."""

from krigax.base.arrays import Array, namespace, safe_sqrt
from krigax.geometry.anisotropy import Vector, squared_length

EARTH_RADIUS_KM = 6371.0088


def embed(lonlat: Array) -> Array:
    """Earth-centred positions (n, 3) in km. Every spelling of a pole or a meridian gives the same point."""
    xp = namespace(lonlat)
    lon, lat = xp.radians(lonlat[:, 0] % 360), xp.radians(lonlat[:, 1])
    ring = xp.where(xp.abs(lonlat[:, 1]) == 90, 0, xp.cos(lat))
    return EARTH_RADIUS_KM * xp.stack([ring * xp.cos(lon), ring * xp.sin(lon), xp.sin(lat)], axis=1)


def chord_to_arc(chord: Array) -> Array:
    xp = namespace(chord)
    return 2 * EARTH_RADIUS_KM * xp.arcsin(xp.minimum(chord / (2 * EARTH_RADIUS_KM), 1 - 1e-16))


def arc_to_chord(arc: Array) -> Array:
    xp = namespace(arc)
    return 2 * EARTH_RADIUS_KM * xp.sin(xp.minimum(arc / (2 * EARTH_RADIUS_KM), xp.pi / 2))


def great_circle_lag(lag: Vector) -> Vector:
    """The lag between embedded points as one component: its length on the surface."""
    return (chord_to_arc(safe_sqrt(squared_length(lag))),)


def east_and_north(lag: Vector, at: Vector) -> list[Array]:
    """The lag between embedded points, in the plane that touches the sphere in the direction of `at`."""
    xp, (x, y, z) = namespace(lag, at), at
    lon, lat = xp.arctan2(y, x), xp.arctan2(z, xp.hypot(x, y))
    outward = lag[0] * xp.cos(lon) + lag[1] * xp.sin(lon)
    return [lag[1] * xp.cos(lon) - lag[0] * xp.sin(lon), lag[2] * xp.cos(lat) - outward * xp.sin(lat)]


def central_longitude(lonlat: Array) -> Array:
    xp = namespace(lonlat)
    lon = xp.radians(lonlat[:, 0])
    return xp.degrees(xp.arctan2(xp.sin(lon).sum(), xp.cos(lon).sum()))


def unwrap(lonlat: Array, centre: Array) -> Array:
    """Longitudes within 180 degrees of `centre`, so that the date line is no jump."""
    xp = namespace(lonlat, centre)
    lon = lonlat[:, 0] - 360 * xp.round((lonlat[:, 0] - centre) / 360)
    return xp.stack([lon, lonlat[:, 1]], axis=1)
