"""Scoring swaps when every target sees all the sites: a swap changes the errors by a matrix of rank 2."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from krigax.base.typing import Array
from krigax.engine.assembly import between, target_variance
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Observations, Sites, gather
from krigax.engine.outcome import is_sound, jitters
from krigax.engine.system import typical_variance
from krigax.methods.design.criteria import Errors, power_mean
from krigax.methods.design.layout import Layout
from krigax.runtime.buckets import pad_rows, width_bucket

MAX_PAIRS = 50_000_000
_PAIRS_FOR_STARTS = 100_000_000
_CANDIDATES_A_BLOCK = 16
# Relative to the sill. A candidate known better than this adds only rounding error.
_LEAST_VARIANCE = 1e-10


class _Posterior(NamedTuple):
    """The kriging errors under one design, at the candidates (c) and the targets (t)."""

    covariance: Array  # (c, t)
    candidate_variance: Array
    target_variance: Array
    candidate_weights: Array  # (slots, c)
    target_weights: Array  # (slots, t)
    precision: Array  # (slots,) 1 / the leave-one-out variance; 0 for a site that the drift needs
    dropped_terms: Array
    sound: Array


class LowRankScorer:
    """Solves one system for each design, and scores every replacement of a site from it."""

    def __init__(self, layout: Layout, size: int) -> None:
        job, self.free, self.slots = layout.job, layout.free, width_bucket(max(size, 1), fixed=False)
        pairs = len(layout.free) * len(layout.targets)
        if pairs > MAX_PAIRS:
            raise ValueError(
                f"{len(layout.free):,} candidates times {len(layout.targets):,} targets is past the limit of "
                f"{MAX_PAIRS:,} pairs: thin one of them, or give neighbors= a count"
            )
        self.others = np.concatenate([layout.fixed, np.arange(job.pools[0].size, job.size)])
        self.starts = _PAIRS_FOR_STARTS // (pairs * (size + len(self.others) + 1) + 1)
        candidates = job.sites(job.placement.probe(layout.candidates[layout.candidate_of]))
        self.parts = jax.device_put(
            (job.predictor, job.table, candidates[:, None], layout.target_sites[:, None])
        )
        self.prior = _prior(self.parts[0], *self.parts[2:])
        self.jitters = np.asarray(jitters(np.dtype(job.dtype)))
        self.last: tuple[bytes, _Posterior] | None = None

    def errors(self, design: np.ndarray) -> Errors:
        posterior = self._posterior(design)
        variance = np.asarray(posterior.target_variance)
        flaws = int(posterior.dropped_terms) + int(np.isnan(variance).sum())
        return Errors(variance, flaws)

    def best_swap(self, design: np.ndarray, slot: int, power: float, now: Errors) -> int:
        scores = np.array(_swap_scores(self._posterior(design), slot, power))
        scores[np.isnan(scores) | np.isin(self.free, np.delete(design, slot))] = np.inf
        return int(self.free[scores.argmin()] if np.isfinite(scores.min()) else design[slot])

    def _posterior(self, design: np.ndarray) -> _Posterior:
        if self.last is None or self.last[0] != design.tobytes():
            self.last = None  # Frees the old matrix before the new one is made.
            rows = np.concatenate([pad_rows(design, self.slots, -1), self.others]).astype(np.int32)
            for jitter in self.jitters:
                posterior = _solve(*self.parts, self.prior, rows, jitter, slots=self.slots)
                if posterior.sound:
                    break
            self.last = design.tobytes(), posterior
        return self.last[1]


@jax.jit
def _prior(kriging: Kriging, candidates: Sites, targets: Sites) -> Array:
    return between(kriging.model._between, kriging.setting, candidates, targets)[..., 0]


@partial(jax.jit, static_argnames="slots")
def _solve(
    kriging: Kriging,
    table: Observations,
    candidates: Sites,
    targets: Sites,
    prior: Array,
    rows: Array,
    jitter: Array,
    slots: int,
) -> _Posterior:
    """The design fills the first `slots` of `rows`."""
    setting, data, count = kriging.setting, gather(table, rows[:, None]), len(prior)
    system = kriging.system(data, jitter.reshape(1, 1))
    places = jax.tree.map(lambda a, b: jnp.concatenate([a, b]), candidates, targets)
    covariances, constraints = kriging.right_side(system, data, places)
    # Unit columns with no constraint give the diagonal of the system's inverse.
    solution = system.solve(
        setting.solver,
        jnp.concatenate([covariances, jnp.eye(len(rows), slots)[..., None]], axis=1),
        jnp.pad(constraints, ((0, 0), (0, slots), (0, 0))),
    )
    solved = jnp.concatenate([solution.weights, solution.multipliers])[..., 0]
    solved, inverse = solved[:, :-slots], solved[:slots, -slots:]
    right = jnp.concatenate([covariances, constraints])[..., 0]
    variance = target_variance(kriging.model._between, setting, 1)[0] - (solved * right).sum(axis=0)
    variance = jnp.maximum(variance, 0)
    return _Posterior(
        covariance=prior - solved[:, :count].T @ right[:, count:],
        candidate_variance=variance[:count] + _LEAST_VARIANCE * typical_variance(system, data, setting),
        target_variance=variance[count:],
        candidate_weights=solved[:slots, :count],
        target_weights=solved[:slots, count:],
        precision=jnp.maximum(jnp.diagonal(inverse), 0),
        dropped_terms=(~system.drift.kept).sum(),
        sound=jnp.all(is_sound(solution.pivot)),
    )


@partial(jax.jit, static_argnames="power")
def _swap_scores(posterior: _Posterior, slot: Array, power: float) -> Array:
    """The criterion with each candidate in the place of one site.

    Removing the site and adding the candidate are two updates of rank 1. Put over one denominator, they
    stay finite even where the drift could not be estimated in between.
    """
    now, weights, precision = (
        posterior.target_variance,
        posterior.target_weights[slot],
        posterior.precision[slot],
    )
    scale = now.max()

    def score(candidate: tuple[Array, Array, Array]) -> Array:
        covariance, variance, weight = candidate
        change = weights**2 * variance - covariance * (2 * weight * weights + precision * covariance)
        return power_mean(now + change * (1 / (precision * variance + weight**2)), power, scale)

    candidates = posterior.covariance, posterior.candidate_variance, posterior.candidate_weights[slot]
    return jax.lax.map(score, candidates, batch_size=_CANDIDATES_A_BLOCK)
