"""Folds of a monitoring network: whole stations, periods, or outages."""

from typing import Literal, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from krigax.validation.spatial_folds import map_plane, spatial_folds

TimeFolds: TypeAlias = Literal["stations", "periods", "outages"]

_PERIODS, _OUTAGES = 10, 5
# More stations than this share their folds.
_MOST_STATIONS = 100


def time_folds(
    sites: Float[np.ndarray, "n d"], kind: str, seed: int, geographic: bool
) -> Int[np.ndarray, " n"]:
    """Return the fold of each row, whose last coordinate is its time. "spatial" hides blocks of stations."""
    places, station = np.unique(sites[:, :-1], axis=0, return_inverse=True)
    dates, date = np.unique(sites[:, -1], return_inverse=True)
    shuffled = np.random.default_rng(seed).permutation(len(places))[station]
    if kind == "periods":
        label = date * _PERIODS // len(dates)
    elif kind == "outages":
        order, visits = np.lexsort((date, station)), np.bincount(station)
        visit = np.argsort(order) - (np.cumsum(visits) - visits)[station]
        # Each fold takes a different stretch from different stations, so that most go on through it.
        label = (visit * _OUTAGES // visits[station] + shuffled) % _OUTAGES
    elif kind == "stations" or len(places) < 2:
        label = shuffled % _MOST_STATIONS
    else:
        label = spatial_folds(map_plane(places, geographic), seed)[station]
    names, numbered = np.unique(label, return_inverse=True)
    if len(names) < 2:
        raise ValueError(
            f"there are too few stations or times to hide {kind}: all the data would be in one fold"
        )
    return numbered
