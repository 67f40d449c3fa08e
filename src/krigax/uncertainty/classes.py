"""Sequential indicator simulation: classes drawn node by node, each in the light of those drawn before.

A node's chances are those of indicator kriging, moved by simple kriging of how its nearest earlier nodes
departed from their own chances. The data depart by nothing, so they hold the draws near them in place.
Chances are clipped to 0 to 1, which leaves maps in 2-D and 3-D rougher than the model at the shortest lags.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int, Int8
from scipy.spatial import KDTree

from krigax.geometry.path import Path, first_equal, plan_path
from krigax.geometry.sphere import embed, tangent_axes
from krigax.models.model import Model

# How many earlier nodes a node is drawn from, by the number of dimensions; and how many data.
_NODES, _DATA = {1: 8, 2: 12, 3: 16}, 6
_NODES_AT_ONCE = 1024


@dataclass(frozen=True)
class ClassSampler:
    """What all realizations share. `chances` and `weights` are in the order of the `path`."""

    path: Path
    chances: Float[np.ndarray, "t k"]
    weights: list[Float[np.ndarray, "t m"]]  # of the path's neighbours, for each class

    @classmethod
    def of(
        cls,
        points: Float[np.ndarray, "t d"],
        chances: Float[np.ndarray, "t k"],
        data: Float[np.ndarray, "n d"],
        models: Sequence[Model],
        geographic: bool,
    ) -> "ClassSampler":
        """Return the sampler for these targets, whose `chances` were kriged from the `data`."""
        count = _NODES[points.shape[1]]
        points, data = (
            np.asarray(embed(part)) if geographic else part for part in (points, np.unique(data, axis=0))
        )
        # Nearness is judged as the model of the commonest class judges it.
        scales = 1.0 if geographic else _axis_scales(models[chances.sum(axis=0).argmax()], points)
        path = plan_path(points / scales, np.zeros(len(points), int), first_equal(points), 1, count, 1, 1)
        points = points[path.order]
        nearest = KDTree(data / scales).query(points / scales, list(range(1, min(_DATA, len(data)) + 1)))[1]
        distinct = {id(model): model for model in models}
        weights = {key: np.empty(path.neighbors.shape, np.float32) for key in distinct}
        for start in range(0, len(points), _NODES_AT_ONCE):
            # Every piece has one shape, so that the model's formula is compiled once.
            rows = np.minimum(start + np.arange(_NODES_AT_ONCE), len(points) - 1)
            lags = (
                np.concatenate([points[path.neighbors[rows]], data[nearest[rows]]], axis=1)
                - points[rows, None]
            )
            lags = _on_tangent_plane(lags, points[rows]) if geographic else lags
            valid = np.column_stack([path.neighbors[rows] >= 0, np.ones(nearest[rows].shape, bool)])
            for key, model in distinct.items():
                weights[key][rows] = _simple_kriging(model, lags, valid)[:, :count]
        return cls(path, chances[path.order], [weights[id(model)] for model in models])

    def draw(self, uniform: Float[np.ndarray, "t r"]) -> Int8[np.ndarray, "t r"]:
        """Return the number of each target's class in as many realizations as `uniform` has columns."""
        drawn, start = np.zeros(uniform.shape, np.int8), 0
        while start < len(drawn):
            rows = slice(start, min(int(self.path.wave_end[start]), start + 16 * _NODES_AT_ONCE))
            drawn[rows], start = (
                self._draw_wave(rows, drawn[self.path.neighbors[rows]], uniform[rows]),
                rows.stop,
            )
        return drawn[np.argsort(self.path.order)]

    def _draw_wave(
        self, rows: slice, earlier: Int8[np.ndarray, "w m r"], uniform: Float[np.ndarray, "w r"]
    ) -> Int[np.ndarray, "w r"]:
        expected, chances = self.chances[self.path.neighbors[rows]], []
        for number, weights in enumerate(self.weights):
            base = self.chances[rows, number] - (weights[rows] * expected[..., number]).sum(axis=1)
            moved = base[:, None] + (weights[rows, None] @ (earlier == number).astype(np.float32))[:, 0]
            chances.append(np.clip(moved, 0, 1))
        # A class that is certain, as on a datum, stays so; and where none is left a chance, all start afresh.
        fresh = (self.chances[rows].max(axis=1, keepdims=True) == 1) | (sum(chances) == 0)
        running = np.cumsum(np.where(fresh, self.chances[rows].T[..., None], chances), axis=0)
        return (running[:-1] <= uniform * running[-1]).sum(axis=0)


def _simple_kriging(
    model: Model, lags: Float[np.ndarray, "t m d"], valid: np.ndarray
) -> Float[np.ndarray, "t m"]:
    """Return the weights of the neighbours at these lags from each node, and 0 for those not `valid`."""
    lags = np.concatenate([lags, np.zeros_like(lags[:, :1])], axis=1)
    joint = np.asarray(model.covariance_at(lags[:, :, None] - lags[:, None]))
    size = np.abs(joint).max(axis=(1, 2), keepdims=True)
    joint = joint / np.where(size > 0, size, 1)
    if model._orders[0] >= 0:
        joint = joint + 1e4  # A vast unknown constant is what a model with no sill stands for.
    identity = np.eye(valid.shape[1])
    among = np.where(valid[:, :, None] & valid[:, None], joint[:, :-1, :-1], identity) + 1e-8 * identity
    return np.linalg.solve(among, (joint[:, :-1, -1] * valid)[..., None])[..., 0]


def _axis_scales(model: Model, points: Float[np.ndarray, "t d"]) -> Float[np.ndarray, " d"]:
    """Return the distance along each axis over which the model's covariance falls by the same amount."""
    distances = (np.ptp(points, axis=0).max() or 1) * np.logspace(-6, 0, 120)
    along = np.asarray(model.covariance_at(distances[:, None, None] * np.eye(points.shape[1])))
    fall = along[0] - along
    level = fall.max(axis=0).min() / 2
    return distances[(fall >= level).argmax(axis=0)] if level > 0 else np.ones(points.shape[1])


def _on_tangent_plane(
    lags: Float[np.ndarray, "t m 3"], at: Float[np.ndarray, "t 3"]
) -> Float[np.ndarray, "t m 2"]:
    """Return lags between points on the sphere as km to the east and north, at their full length."""
    axes = np.stack(
        [np.stack(np.broadcast_arrays(*axis), axis=-1) for axis in tangent_axes(tuple(at.T))], axis=-1
    )
    flat = lags @ axes
    lengths = [np.linalg.norm(part, axis=-1, keepdims=True) for part in (lags, flat)]
    return flat * lengths[0] / np.where(lengths[1] > 0, lengths[1], 1)
