"""Folds whose data are as far from the other data as a map's nodes are."""

import numpy as np
from scipy.spatial import cKDTree

from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.geometry.patches.host import OFFSET
from krigax.geometry.sphere import EARTH_RADIUS_KM, central_longitude, unwrap

_FOLDS, _NODES, _PROBES = 10, 1000, 2000
# Leave-one-out flatters once nodes are this many times as far from the data as the data are from each other.
_FLATTERING = 4


def map_plane(coords: np.ndarray, geographic: bool) -> np.ndarray:
    """Return longitude and latitude as km on a sinusoidal map, which keeps areas."""
    if not geographic:
        return coords
    centre = central_longitude(coords)
    lon, lat = np.radians(unwrap(coords, centre) - np.array([centre, 0])).T
    return EARTH_RADIUS_KM * np.column_stack([lon * np.cos(lat), lat])


def node_distances(points: np.ndarray) -> np.ndarray:
    """Return the distances from random places within the survey's outline to their nearest data."""
    random = np.random.default_rng(0)
    some = points[:: -(-len(points) // _PROBES)]
    centre = some.mean(axis=0)
    _, spread, axes = np.linalg.svd(some - centre, full_matrices=False)
    # Along its own axes, a straight line or a flat sheet has no volume to fill.
    axes = axes[spread > 1e-6 * spread[0]]
    flat = (some - centre) @ axes.T
    nodes = random.uniform(flat.min(axis=0), flat.max(axis=0), (4 * _NODES, len(axes)))
    sides = random.normal(size=(len(axes), 64))
    inside = (nodes @ sides <= (flat @ sides).max(axis=0)).all(axis=1)
    return cKDTree((points - centre) @ axes.T).query(nodes[inside][:_NODES])[0]


def warn_if_flattering(points: np.ndarray, unit: str) -> None:
    """Warn if leave-one-out would understate a map's errors, as on lines, drill holes and clusters."""
    if len(points) < 30 or not np.ptp(points, axis=0).any():
        return
    apart = np.median(cKDTree(points).query(points[:: -(-len(points) // _PROBES)], [2])[0])
    nodes = np.median(node_distances(points))
    if nodes > _FLATTERING * apart:
        warn(
            Message(
                f"leave-one-out flatters this layout: a datum is typically {apart:.3g}{unit} from the next, "
                f"but a node of a map is {nodes:.3g}{unit} from any. For the errors of a map, use ",
                Option("folds", "spatial"),
            )
        )


def spatial_folds(points: np.ndarray, seed: int) -> np.ndarray:
    """Return the fold of each point, from square blocks that are assigned to folds at random.

    The blocks have the size at which the distances between folds best match those from a map's nodes to the
    data.
    """
    if not np.ptp(points, axis=0).any():
        return np.arange(len(points)) % _FOLDS
    shares, extent = np.linspace(0.05, 0.95, 10), np.ptp(points, axis=0).max()
    wanted = np.quantile(node_distances(points), shares)
    sides = np.geomspace(np.clip(wanted[4], 1e-6 * extent, extent / 8) / 2, extent / 2, 12)
    trials = [_block_folds(points, side, seed) for side in sides]
    misfits = [
        abs(np.quantile(_fold_distances(points, label), shares) - wanted).sum() if label.any() else np.inf
        for label in trials
    ]
    return trials[int(np.argmin(misfits))]


def _block_folds(points: np.ndarray, side: float, seed: int) -> np.ndarray:
    """Return the fold of each point, from blocks of this side."""
    cells = np.floor((points - points.min(axis=0)) / side + OFFSET[: points.shape[1]]).astype(np.int64)
    blocks, block = np.unique(
        np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1), return_inverse=True
    )
    return np.random.default_rng(seed).permutation(len(blocks))[block] % _FOLDS


def _fold_distances(points: np.ndarray, label: np.ndarray) -> np.ndarray:
    """Return the distances from a sample of the points to the nearest point of another fold."""
    step = -(-len(points) // _PROBES)
    trees = ((cKDTree(points[label != fold], balanced_tree=False), fold) for fold in np.unique(label))
    return np.concatenate([tree.query(points[label == fold][::step])[0] for tree, fold in trees])
