"""The paths of drill holes."""

import numpy as np
from jaxtyping import Float


def direction(azimuth: Float[np.ndarray, " n"], dip: Float[np.ndarray, " n"]) -> Float[np.ndarray, "n 3"]:
    """Return unit vectors (east, north, up) from degrees clockwise of north and below the horizontal."""
    level = np.where(np.abs(dip) == 90, 0, np.cos(np.radians(dip)))
    turn = np.radians(azimuth)
    return np.column_stack([level * np.sin(turn), level * np.cos(turn), -np.sin(np.radians(dip))])


def offsets_along(
    stations: Float[np.ndarray, " s"], headings: Float[np.ndarray, "s 3"], along: Float[np.ndarray, " n"]
) -> Float[np.ndarray, "n 3"]:
    """Return the offsets from the collar at these distances along a hole, by minimum curvature.

    The hole has the unit vectors `headings` at the distances `stations`. It follows a circular arc from each
    station to the next, and runs straight above the first and below the last.
    """
    stations, first = np.unique(stations, return_index=True)
    stations = np.concatenate([[min(stations[0], 0) - 1], stations, [np.inf]])
    headings = headings[np.concatenate([first[:1], first, first[-1:]])]
    lengths = np.diff(stations)

    def arc(part: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """Return the chord over this distance from the start of each of these parts of the hole."""
        start, end = headings[part], headings[part + 1]
        cosine = (start * end).sum(axis=1, keepdims=True)
        inward = end - cosine * start
        sine = np.linalg.norm(inward, axis=1, keepdims=True)
        turned = np.arctan2(sine, cosine) * (distance / lengths[part])[:, None]
        sideways = inward / np.maximum(sine, 1e-12) * np.sin(turned / 2) * np.sinc(turned / (2 * np.pi))
        return distance[:, None] * (start * np.sinc(turned / np.pi) + sideways)

    corners = np.cumsum([np.zeros(3), *arc(np.arange(len(lengths) - 1), lengths[:-1])], axis=0)
    distances = np.append(along, 0.0)
    part = np.clip(np.searchsorted(stations, distances, side="right") - 1, 0, len(lengths) - 1)
    places = corners[part] + arc(part, distances - stations[part])
    return places[:-1] - places[-1]
