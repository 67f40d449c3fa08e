"""Scoring swaps when every target sees all the sites: a swap changes the errors by a matrix of rank 2."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from krigax.base.arrays import safe_sqrt
from krigax.base.messages import Message, Option
from krigax.base.typing import Array
from krigax.engine.assembly import between, variance_at
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Neighborhoods, Observations, Sites, gather
from krigax.engine.outcome import is_sound, jitters
from krigax.engine.system import System, typical_variance
from krigax.methods.design.criteria import POWERS, Errors
from krigax.methods.design.layout import Layout
from krigax.runtime.buckets import pad_rows, width_bucket
from krigax.runtime.execution import members_at_once
from krigax.runtime.programs.program import Program

MAX_PAIRS = 50_000_000
_PAIRS_FOR_STARTS = 100_000_000
_CANDIDATES_PER_BLOCK = 48
# Candidates are first ranked on a tenth of the targets, and on at least this many.
_LEAST_SAMPLE = 256
# A candidate whose variance is below this share of the sill adds only rounding error.
_LEAST_VARIANCE = 1e-10


class _Posterior(NamedTuple):
    """The kriging errors under one design, at the candidates (c) and the targets (t)."""

    # Their covariance is the prior minus solved @ rightᵀ. Only parts of it are ever computed.
    solved: Array  # (c, rows)
    right: Array  # (t, rows)
    candidate_variance: Array
    target_variance: Array
    candidate_weights: Array  # (slots, c)
    target_weights: Array  # (slots, t)
    precision: Array  # (slots,) 1 / the leave-one-out variance; 0 for a site that the drift needs
    dropped_terms: Array
    sound: Array


class LowRankScorer:
    """A scorer that solves one system for each design, and scores every replacement of a site from it."""

    def __init__(self, layout: Layout, size: int) -> None:
        job, self.free, self.slots = layout.job, layout.free, width_bucket(max(size, 1), fixed=False)
        pairs = len(layout.free) * len(layout.targets)
        if pairs > MAX_PAIRS:
            raise ValueError(
                Message(
                    f"{len(layout.free):,} candidates times {len(layout.targets):,} targets is past the "
                    f"limit of {MAX_PAIRS:,} pairs: thin one of them, or give ",
                    Option("neighbors"),
                    " a count",
                )
            )
        self.others = np.concatenate([layout.fixed, np.arange(job.pools[0].size, job.size)])
        # An accelerator scores as many candidates at once as it has room for.
        room = members_at_once(job.execution, len(layout.targets))
        self.block = max(_CANDIDATES_PER_BLOCK, min(room, len(layout.free)))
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
        """Return the best row for `design[slot]`.

        For the mean and the maximum it is the best of all the candidates. For the powers between, it is the
        best of those that rank first on a sample of the targets.
        """
        posterior = self._posterior(design)
        swap, rank = partial(_swap_scores, posterior, self.prior, slot), np.zeros(len(self.free))
        if power != POWERS["mean"]:
            rank = np.array(swap(None, *_influential_targets(posterior, slot, power), power))
        ranked = np.argsort(rank, kind="stable")
        ranked = ranked[~np.isin(self.free[ranked], np.delete(design, slot))]
        best, least = int(design[slot]), np.inf
        sampled = POWERS["mean"] < power < POWERS["max"]
        size = _CANDIDATES_PER_BLOCK if sampled else self.block
        for start in range(0, len(ranked), size):
            # The greatest error over a sample of the targets is a lower bound on that over all of them.
            if rank[ranked[start]] >= least or (start and sampled):
                break
            block = np.resize(ranked[start : start + size], size)
            scores = np.nan_to_num(swap(block, None, None, power), nan=np.inf, posinf=np.inf)
            if scores.min() < least:
                best, least = int(self.free[block[scores.argmin()]]), scores.min()
        return best

    def _posterior(self, design: np.ndarray) -> _Posterior:
        """Return the kriging errors under a design. Those of the last design are cached."""
        if self.last is None or self.last[0] != design.tobytes():
            self.last = None  # Frees the old matrix before the new one is made.
            rows = np.concatenate([pad_rows(design, self.slots, -1), self.others]).astype(np.int32)
            for jitter in self.jitters:
                posterior = _solve(*self.parts, rows, jitter, self.slots)
                if posterior.sound:
                    break
            self.last = design.tobytes(), posterior
        return self.last[1]


@Program
def _prior(kriging: Kriging, candidates: Sites, targets: Sites) -> tuple[Array, Array]:
    """Return the covariances between the candidates and the targets, and their transpose.

    Both are kept because rows are gathered much faster than columns.
    """
    matrix = between(kriging.kernel, kriging.setting, candidates, targets)[..., 0]
    return matrix, matrix.T


class Solved(NamedTuple):
    """One kriging system, solved for some places (p)."""

    solved: Array  # (rows + terms, p): the weights, and then the multipliers
    right: Array  # the right-hand sides, alike
    inverse: Array  # (slots, slots): the leading block of the system's inverse
    variance: Array
    system: System
    data: Neighborhoods
    least_pivot: Array


def solve_with_inverse(
    kriging: Kriging, table: Observations, places: Sites, rows: Array, jitter: Array, slots: int
) -> Solved:
    """Solve the kriging system of `rows` for the places, and invert it for the first `slots` rows."""
    setting, data = kriging.setting, gather(table, rows[:, None])
    system = kriging.system(data, jitter.reshape(1, 1))
    covariances, constraints = kriging.right_side(system, data, places)
    # Unit columns with no constraint give columns of the system's inverse.
    solution = system.solve(
        setting.solver,
        jnp.concatenate([covariances, jnp.eye(len(rows), slots)[..., None]], axis=1),
        jnp.pad(constraints, ((0, 0), (0, slots), (0, 0))),
    )
    solved = jnp.concatenate([solution.weights, solution.multipliers])[..., 0]
    solved, inverse = solved[:, :-slots], solved[:slots, -slots:]
    right = jnp.concatenate([covariances, constraints])[..., 0]
    variance = jnp.maximum(
        variance_at(kriging.kernel, setting, places)[:, 0] - (solved * right).sum(axis=0), 0
    )
    return Solved(solved, right, inverse, variance, system, data, solution.factored.least_pivot)


@partial(Program, static=(6,))
def _solve(
    kriging: Kriging,
    table: Observations,
    candidates: Sites,
    targets: Sites,
    rows: Array,
    jitter: Array,
    slots: int,
) -> _Posterior:
    """Solve the kriging system of `rows` for all candidates and targets. The design is the first `slots`."""
    count = len(candidates.position[0])
    places = jax.tree.map(lambda a, b: jnp.concatenate([a, b]), candidates, targets)
    solved, right, inverse, variance, system, data, least_pivot = solve_with_inverse(
        kriging, table, places, rows, jitter, slots
    )
    return _Posterior(
        solved=solved[:, :count].T,
        right=right[:, count:].T,
        candidate_variance=variance[:count]
        + _LEAST_VARIANCE * typical_variance(system.diagonal, data, kriging.setting),
        target_variance=variance[count:],
        candidate_weights=solved[:slots, :count],
        target_weights=solved[:slots, count:],
        precision=jnp.maximum(jnp.diagonal(inverse), 0),
        dropped_terms=(~system.drift.kept).sum(),
        sound=jnp.all(is_sound(least_pivot)),
    )


def _influential_targets(posterior: _Posterior, slot: int, power: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the targets that weigh most once the site is removed, and how many targets each stands for."""
    current_variance, weights, precision = map(
        np.asarray, (posterior.target_variance, posterior.target_weights, posterior.precision)
    )
    variance_without_site = np.nan_to_num(precision[slot] * current_variance + weights[slot] ** 2)
    count = min(len(current_variance), max(_LEAST_SAMPLE, len(current_variance) // 10))
    if power == POWERS["max"] or count == len(current_variance):
        return np.argpartition(variance_without_site, -count)[-count:], np.ones(count)
    share = (variance_without_site / (variance_without_site.max() or 1)) ** (power / 2) + _LEAST_VARIANCE
    step = share.sum() / count
    chosen = np.searchsorted(np.cumsum(share), (np.arange(count) + 0.5) * step)
    return chosen, step / share[chosen]


@partial(Program, static=(6,))
def _swap_scores(
    posterior: _Posterior,
    prior: tuple[Array, Array],
    slot: Array,
    candidates: Array | None,
    targets: Array | None,
    counts: Array | None,
    power: float,
) -> Array:
    """Return a score that rises with the criterion, for each candidate in the place of the site `slot`.

    None for `candidates` or `targets` means all of them.

    Removing the site and adding the candidate are two updates of rank 1. Put over one denominator, they
    stay finite even where the drift could not be estimated in between.
    """
    rows, columns = (slice(None) if chosen is None else chosen for chosen in (candidates, targets))
    if targets is None:
        covariance = prior[0][rows] - posterior.solved[rows] @ posterior.right.T
    else:
        covariance = (prior[1][targets] - posterior.right[targets] @ posterior.solved.T).T
    current_variance, weights = (
        posterior.target_variance[None, columns],
        posterior.target_weights[slot][None, columns],
    )
    variance, weight = posterior.candidate_variance[rows, None], posterior.candidate_weights[slot][rows, None]
    precision = posterior.precision[slot]
    change = weights**2 * variance - covariance * (2 * weight * weights + precision * covariance)
    swapped_variance = current_variance + change * (1 / (precision * variance + weight**2))
    if power == POWERS["max"]:
        return swapped_variance.max(axis=1)
    scale = 1 / (posterior.target_variance.max() + jnp.finfo(swapped_variance.dtype).tiny)
    terms = (
        safe_sqrt(swapped_variance)
        if power == POWERS["mean"]
        else (swapped_variance * scale) ** int(power // 2)
    )
    return terms @ (jnp.ones(swapped_variance.shape[1]) if counts is None else counts)
