"""A small dense kriging solver in plain NumPy, which shares no code with the package.

Every observation is a weighted sum of point values, and every target gets its own bordered system.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

RADIUS = 6371.0088


def spherical(sill, reach):
    return lambda h: sill * np.where(h < reach, 1 - 1.5 * h / reach + 0.5 * (h / reach) ** 3, 0)


def cubic(sill, reach):
    return lambda h: sill * np.polyval([-0.75, 0, 3.5, 0, -8.75, 7, 0, -1], np.minimum(h / reach, 1)) * -1


def euclidean(a, b):
    return np.linalg.norm(a[:, None] - b[None], axis=-1)


def haversine(a, b):
    (lon1, lat1), (lon2, lat2) = np.radians(a).T[..., None], np.radians(b).T[:, None]
    half = np.sin((lat2 - lat1) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    return 2 * RADIUS * np.arcsin(np.sqrt(half))


def elliptic(azimuth, ratio):
    sin, cos = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))

    def stretch(p):
        return np.column_stack(
            [p[:, 0] * sin + p[:, 1] * cos, (p[:, 0] * cos - p[:, 1] * sin) / ratio, p[:, 2:]]
        )

    return lambda a, b: euclidean(stretch(a), stretch(b))


def elliptic_arc(azimuth, ratio):
    """By the navigator's formulas for the midpoint of a great circle and the bearing from there."""

    def metric(a, b):
        (lon1, lat1), (lon2, lat2) = np.radians(a).T[..., None], np.radians(b).T[:, None]
        bx, by = np.cos(lat2) * np.cos(lon2 - lon1), np.cos(lat2) * np.sin(lon2 - lon1)
        lat = np.arctan2(np.sin(lat1) + np.sin(lat2), np.hypot(np.cos(lat1) + bx, by))
        ahead = lon2 - lon1 - np.arctan2(by, np.cos(lat1) + bx)
        north = np.cos(lat) * np.sin(lat2) - np.sin(lat) * np.cos(lat2) * np.cos(ahead)
        turn = np.arctan2(np.sin(ahead) * np.cos(lat2), north) - np.radians(azimuth)
        return haversine(a, b) * np.hypot(np.cos(turn), np.sin(turn) / ratio)

    return metric


def beneath_tangent_plane(centre, offsets):
    """The inverse gnomonic projection of offsets (n, 2) in km."""
    (lon, lat), (east, north) = np.radians(centre), np.transpose(offsets)
    arc, bearing = np.arctan(np.hypot(east, north) / RADIUS), np.arctan2(east, north)
    sine = np.sin(lat) * np.cos(arc) + np.cos(lat) * np.sin(arc) * np.cos(bearing)
    turn = np.arctan2(np.sin(bearing) * np.sin(arc) * np.cos(lat), np.cos(arc) - np.sin(lat) * sine)
    return np.degrees(np.column_stack([lon + turn, np.arcsin(sine)]))


def polynomial(points, degree):
    powers = [p for p in product(range(degree + 1), repeat=points.shape[1]) if sum(p) <= degree]
    return np.stack([np.prod(points ** np.array(p), axis=1) for p in powers], axis=1)


def crosses(a, b, c, d):
    def side(p, q, r):
        return np.sign((q[0] - p[0]) * (r[1] - p[1]) - (q[1] - p[1]) * (r[0] - p[0]))

    return side(a, b, c) * side(a, b, d) < 0 and side(c, d, a) * side(c, d, b) < 0


@dataclass
class Functional:
    points: np.ndarray
    weights: np.ndarray
    variable: int = 0
    value: object = None
    noise: float = 0.0
    covariate: float = 0.0

    @property
    def centre(self):
        return self.points.mean(axis=0)


def point(at, **more):
    return Functional(np.array([at], dtype=float), np.ones(1), **more)


def solve(data, target, covariance, nugget, drift):
    """`covariance(a, b, i, j)` is for points of variables i and j; `drift(functional)` gives one row of F."""
    everything = [*data, target]
    points = np.concatenate([f.points for f in everything])
    owner = np.repeat(np.arange(len(everything)), [len(f.points) for f in everything])
    variable = np.array([f.variable for f in everything])
    stencil = (owner == np.arange(len(everything))[:, None]) * np.concatenate([f.weights for f in everything])
    full = stencil @ covariance(points, points, variable[owner][:, None], variable[owner][None]) @ stencil.T
    single, centres = (
        np.array([len(f.points) == 1 for f in everything]),
        np.array([f.centre for f in everything]),
    )
    same = (euclidean(centres, centres) == 0) & single & single[:, None]
    full += same * np.atleast_2d(nugget)[variable[:, None], variable] + np.diag([f.noise for f in everything])
    columns = np.array([drift(f) for f in everything])
    n, p = len(data), columns.shape[1]
    matrix = np.block([[full[:n, :n], columns[:n]], [columns[:n].T, np.zeros((p, p))]])
    right = np.concatenate([full[:n, n], columns[n]])
    solution = np.linalg.solve(matrix, right)
    return solution[:n] @ np.array([f.value for f in data]), full[n, n] - solution @ right


def krige(coords, values, targets, profile, *, nugget=0.0, degree=0, metric=euclidean, count=None):
    """Universal kriging of points, as (estimates, variances)."""
    data = [point(x, value=z) for x, z in zip(coords, values, strict=True)]

    def one(target):
        nearest = np.argsort(metric(target[None], coords)[0], kind="stable")[:count]
        return solve(
            [data[i] for i in nearest],
            point(target),
            lambda a, b, i, j: profile(metric(a, b)),
            nugget,
            lambda f: polynomial(f.points - target, degree)[0],
        )

    return np.array([one(target) for target in targets]).T


def simulate(coords, profile, nugget, seed):
    matrix = profile(euclidean(coords, coords)) + (nugget + 1e-10) * np.eye(len(coords))
    return np.linalg.cholesky(matrix) @ np.random.default_rng(seed).normal(size=len(coords))
