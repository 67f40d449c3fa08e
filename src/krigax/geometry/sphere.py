"""Longitude and latitude: points are embedded in space, and distances run along great circles."""

import numpy as np
from jaxtyping import Float

from krigax.base.arrays import added, namespace, safe_sqrt
from krigax.base.typing import Array, Scalar
from krigax.geometry.anisotropy import Vector, squared_length

EARTH_RADIUS_KM = 6371.0088


def embed(lonlat: Float[Array, "n 2"]) -> Float[Array, "n 3"]:
    """Earth-centred positions (n, 3) in km. Longitudes 360° apart, or any at a pole, give the same point."""
    xp = namespace(lonlat)
    lon, lat = xp.radians(lonlat[:, 0] % 360), xp.radians(lonlat[:, 1])
    ring = xp.where(xp.abs(lonlat[:, 1]) == 90, 0, xp.cos(lat))
    return EARTH_RADIUS_KM * xp.stack([ring * xp.cos(lon), ring * xp.sin(lon), xp.sin(lat)], axis=1)


def chord_to_arc(chord: Scalar) -> Array:
    xp = namespace(chord)
    return 2 * EARTH_RADIUS_KM * xp.arcsin(xp.minimum(chord / (2 * EARTH_RADIUS_KM), 1 - 1e-16))


def arc_to_chord(arc: Scalar) -> Array:
    xp = namespace(arc)
    return 2 * EARTH_RADIUS_KM * xp.sin(xp.minimum(arc / (2 * EARTH_RADIUS_KM), xp.pi / 2))


def great_circle_lag(lag: Vector) -> Vector:
    """The lag between embedded points as one component: its length on the surface."""
    return (chord_to_arc(safe_sqrt(squared_length(lag))),)


def east_and_north(lag: Vector, at: Vector) -> list[Array]:
    """The lag between embedded points, in the plane that touches the sphere in the direction of `at`."""
    return [added(a * b for a, b in zip(lag, axis, strict=True)) for axis in tangent_axes(at)]


def tangent_axes(at: Vector) -> tuple[Vector, Vector]:
    """Unit vectors to the east and to the north. At a pole they are those of the meridian 0."""
    xp = namespace(at)
    x, y, z = at

    def cos_and_sin(a: Array, b: Array, squared: Array) -> tuple[Array, Array]:
        inverse = 1 / xp.sqrt(xp.where(squared > 0, squared, 1))
        return xp.where(squared > 0, a * inverse, 1), b * inverse

    ring = x * x + y * y
    cos_lon, sin_lon = cos_and_sin(x, y, ring)
    cos_lat, sin_lat = cos_and_sin(safe_sqrt(ring), z, ring + z * z)
    return (-sin_lon, cos_lon, 0 * z), (-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat)


def tangent_vector(at: Vector, east: Array, north: Array) -> Vector:
    """The 3-D vector with these east and north components in the tangent plane at `at`."""
    return tuple(east * e + north * n for e, n in zip(*tangent_axes(at), strict=True))


def surface_lag(first: Vector, second: Vector) -> Vector:
    """The great circle between embedded points, as km east and north by its direction halfway along."""
    xp = namespace(first, second)
    chord = [a - b for a, b in zip(first, second, strict=True)]
    east, north = east_and_north(chord, [a + b for a, b in zip(first, second, strict=True)])
    squared = squared_length(chord)
    # The series keeps the derivatives at lag 0, where a square root has none.
    near = squared < 100
    angle2 = squared / EARTH_RADIUS_KM**2
    far = chord_to_arc(xp.sqrt(xp.where(near, 1, squared))) / xp.sqrt(east**2 + north**2 + near)
    stretch = xp.where(near, 1 + angle2 * (1 / 24 + angle2 * (3 / 640)), far)
    return east * stretch, north * stretch


def moved_on_sphere(at: Vector, east: Array, north: Array) -> Vector:
    """The point `at` moved `east` and `north` km in its tangent plane, and projected back onto the sphere."""
    shrink = (1 + (east**2 + north**2) / EARTH_RADIUS_KM**2) ** -0.5
    return tuple((x + step) * shrink for x, step in zip(at, tangent_vector(at, east, north), strict=True))


def moved_in_degrees(at: Vector, east: Array, north: Array) -> Vector:
    """The change in longitude and latitude that `moved_on_sphere` makes."""
    xp = namespace(at, east, north)
    x, y, z = at[:3]
    ring = xp.sqrt(x * x + y * y + 1e-12)
    outward, height = ring - north * z / EARTH_RADIUS_KM, z + north * ring / EARTH_RADIUS_KM
    rise = xp.arctan2(height, xp.hypot(east, outward)) - xp.arctan2(z, ring)
    return xp.degrees(xp.arctan2(east, outward)), xp.degrees(rise)


def km_a_degree(lonlat: np.ndarray) -> np.ndarray:
    """The length of a degree of longitude and of one of latitude, at each point."""
    east = np.cos(np.radians(lonlat[:, 1]))
    return np.radians(EARTH_RADIUS_KM) * np.column_stack([east, np.ones_like(east)])


def central_longitude(lonlat: Float[Array, "n 2"]) -> Float[Array, ""]:
    """The circular mean of the longitudes, in degrees."""
    xp = namespace(lonlat)
    lon = xp.radians(lonlat[:, 0])
    return xp.degrees(xp.arctan2(xp.sin(lon).sum(), xp.cos(lon).sum()))


def unwrap(lonlat: Float[Array, "n 2"], centre: Float[Array, ""]) -> Float[Array, "n 2"]:
    """Longitudes within 180 degrees of `centre`, so that the date line is no jump."""
    xp = namespace(lonlat, centre)
    lon = lonlat[:, 0] - 360 * xp.round((lonlat[:, 0] - centre) / 360)
    return xp.stack([lon, *lonlat.T[1:]], axis=1)
