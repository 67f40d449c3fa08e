"""Dropping sites one at a time. Each drop changes the kriging system's inverse by a matrix of rank 1."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from krigax.base.typing import Array
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Observations, Sites
from krigax.engine.outcome import is_sound, jitters
from krigax.methods.design.low_rank import solve_with_inverse
from krigax.problem.job import Job
from krigax.runtime.buckets import pad_rows, width_bucket
from krigax.runtime.programs.program import Program

Criterion: TypeAlias = Literal["mean", "max", "change"]
CRITERIA: tuple[Criterion, ...] = "mean", "max", "change"
# A site's precision may fall by this factor before the updates have cost too many digits.
_MOST_FALL = 1e4


class Losses(NamedTuple):
    """The mean and the greatest standard error, and the root mean square change from the first map."""

    mean: Float[np.ndarray, "..."]
    max: Float[np.ndarray, "..."]
    change: Float[np.ndarray, "..."]


class Network:
    """The sites that are left, with what dropping any of them would do at the targets.

    The sites are the first rows of the job's table. The others, such as boundary conditions, always stay.
    """

    def __init__(self, job: Job, targets: Sites, sites: int) -> None:
        self.parts = jax.device_put((job.predictor, job.table, targets[:, None]))
        self.values = np.asarray(job.table.residuals)[:, 0]
        self.is_left, self.sites = np.ones(job.size, bool), sites
        self._solve()
        self.first_estimate = self.estimate.copy()

    @property
    def losses(self) -> Losses:
        return self._losses(self.variance, self.estimate)

    def droppable(self) -> np.ndarray:
        """Return the sites that are left, less those that the drift cannot be estimated without."""
        basis, sizes = np.linalg.svd(self.drift[self.is_left], full_matrices=False)[:2]
        leverage = (basis[:, sizes > 1e-9 * sizes.max(initial=0)] ** 2).sum(axis=1)
        rows = np.flatnonzero(self.is_left)[leverage < 1 - 1e-8]
        return rows[rows < self.sites] if self.is_left[: self.sites].sum() > 1 else rows[:0]

    def without_each(self, rows: np.ndarray, criterion: Criterion) -> Float[np.ndarray, " rows"]:
        """Return the criterion if only one of these sites were dropped, for each of them."""
        if (self.solved_precision[rows] > _MOST_FALL * self.inverse[rows, rows]).any():
            self._solve()
        weights, precision = self.weights[rows], self.inverse[rows, rows][:, None]
        if criterion == "change":
            shifted = self.estimate - weights * (self.inverse[rows] @ self.values)[:, None] / precision
            return self._losses(self.variance, shifted).change
        variance = self.variance + weights**2 / precision
        return np.sqrt(variance.max(axis=1)) if criterion == "max" else np.sqrt(variance).mean(axis=1)

    def drop(self, row: int) -> None:
        column, weights = self.inverse[row].copy(), self.weights[row].copy()
        self.variance += weights**2 / column[row]
        self.estimate -= weights * (column @ self.values) / column[row]
        self.weights -= np.outer(column / column[row], weights)
        self.inverse -= np.outer(column / column[row], column)
        self.is_left[row] = False

    def _losses(self, variance: np.ndarray, estimate: np.ndarray) -> Losses:
        errors, change = np.sqrt(variance), np.sqrt(((estimate - self.first_estimate) ** 2).mean(axis=-1))
        return Losses(errors.mean(), errors.max(), change)

    def _solve(self) -> None:
        size = len(self.is_left)
        rows = pad_rows(np.where(self.is_left, np.arange(size), -1), width_bucket(size, fixed=False), -1)
        for jitter in np.asarray(jitters(np.dtype("float64"))):
            *parts, sound = _solve(*self.parts, rows.astype(np.int32), jitter)
            if sound:
                break
        else:
            raise ValueError("the model is not valid for these sites: its matrix is not positive definite")
        weights, inverse, self.variance, drift = map(np.array, parts)
        self.weights = weights[:size] * self.is_left[:, None]
        self.inverse = inverse[:size, :size] * np.outer(self.is_left, self.is_left)
        self.drift, self.solved_precision = drift[:size], np.diagonal(self.inverse).copy()
        self.estimate = self.values @ self.weights


def eliminate(network: Network, criterion: Criterion, kept: Bool[np.ndarray, " sites"]) -> Iterator[int]:
    """Drop the site whose loss is least, again and again, and yield each once it is dropped."""
    while len(rows := [row for row in network.droppable() if not kept[row]]):
        losses = network.without_each(np.array(rows), criterion)
        if criterion == "max":
            # Most sites are far from the worst target, and so leave the greatest error all but unchanged.
            tied = losses <= losses.min() * (1 + 1e-6)
            losses = np.where(tied, network.without_each(np.array(rows), "mean"), np.inf)
        network.drop(row := int(rows[np.argmin(losses)]))
        yield row


@Program
def _solve(
    kriging: Kriging, table: Observations, targets: Sites, rows: Array, jitter: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Return the weights, the inverse, the variances, the drift at the rows, and whether all is sound."""
    found = solve_with_inverse(kriging, table, targets, rows, jitter, len(rows))
    return (
        found.solved[: len(rows)],
        found.inverse,
        found.variance,
        found.system.drift.basis[..., 0],
        jnp.all(is_sound(found.least_pivot)),
    )
