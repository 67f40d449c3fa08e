"""Choosing sites by exchange."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from krigax.methods.design.criteria import POWERS, Errors, Scorer
from krigax.methods.design.layout import Layout
from krigax.methods.design.low_rank import LowRankScorer
from krigax.methods.design.moving import MovingScorer
from krigax.methods.design.starts import Starts

# The maximum error depends on one target only, so few swaps lower it. These powers are minimised first.
_SOFTER_POWERS = (8.0, 32.0)
_MOST_STARTS = 16
_MOST_PASSES = 30
_LEAST_GAIN = 1e-9
_LEAST_GAIN_PER_PASS = 1e-4


class Found(NamedTuple):
    """The best design that a search found, with its errors."""

    design: np.ndarray
    errors: Errors
    history: list[float]  # the criterion of each design that was the best so far


def best_design(layout: Layout, starts: Starts, size: int, power: float, seed: int) -> Found:
    """Return the best design of `size` sites that exchange finds, from several starts."""
    random = np.random.default_rng(seed)
    is_global = layout.job_for(size).is_dense
    scorer: Scorer = LowRankScorer(layout, size) if is_global else MovingScorer(layout, size, random)
    if size in (0, len(layout.free)):
        errors = scorer.errors(layout.free[:size])
        return Found(layout.free[:size], errors, [errors.score(power)[1]])
    visited = _visited_designs(scorer, starts, size, power, random)
    best, best_errors = next(visited)
    scores = [best_errors.score(power)]
    for design, errors in visited:
        if _is_better(errors.score(power), scores[-1]):
            best, best_errors = design, errors
            scores.append(errors.score(power))
    return Found(best, best_errors, [value for flaws, value in scores if flaws == best_errors.flaws])


def fewest_sites(layout: Layout, starts: Starts, max_se: float, power: float, seed: int) -> Found:
    """Return the smallest design found that meets `max_se`, by doubling the size and then bisecting.

    If none meets it, this is the design with all the candidates.
    """
    most, least = len(layout.free), max(starts.needed, 0 if len(layout.fixed) else 1)
    failed, size, enough = least - 1, least, None
    while enough is None or len(enough.design) > failed + 1:
        found = best_design(layout, starts, size, power, seed)
        if size == most or found.errors.meets(max_se):
            enough = found
        else:
            failed = size
        size = min(most, max(1, 2 * size)) if enough is None else (failed + len(enough.design)) // 2
    return enough


def _visited_designs(
    scorer: Scorer, starts: Starts, size: int, power: float, random: np.random.Generator
) -> Iterator[tuple[np.ndarray, Errors]]:
    """Yield every design that the searches pass through, with its errors.

    Every other start skips the softer powers, which tend to lead all starts to the same design.
    """
    for number in range(np.clip(scorer.starts, 1, _MOST_STARTS)):
        design = (starts.scattered if number else starts.spread)(size, random)
        softer = _SOFTER_POWERS if power == POWERS["max"] and number % 2 == 0 else ()
        for stage in (*softer, power):
            for step in _descend(scorer, design, stage):
                design = step[0]
                yield step


def _descend(scorer: Scorer, design: np.ndarray, power: float) -> Iterator[tuple[np.ndarray, Errors]]:
    """Yield each improved design, replacing one site after another until a whole pass gains almost nothing.

    Each swap that the scorer proposes is checked by a full solve.
    """
    errors = scorer.errors(design)
    last_gain_score, turns_without_gain = errors.score(power), 0
    yield design, errors
    for turn in range(_MOST_PASSES * len(design)):
        slot, trial = turn % len(design), design.copy()
        trial[slot] = scorer.best_swap(design, slot, power, errors)
        new = errors if trial[slot] == design[slot] else scorer.errors(trial)
        if _is_better(new.score(power), errors.score(power)):
            design, errors = trial, new
            yield design, errors
        if _is_better(errors.score(power), last_gain_score, _LEAST_GAIN_PER_PASS):
            last_gain_score, turns_without_gain = errors.score(power), 0
        turns_without_gain += 1
        if turns_without_gain == len(design):
            return


def _is_better(new: tuple[int, float], old: tuple[int, float], gain: float = _LEAST_GAIN) -> bool:
    """Return whether the new score has fewer flaws, or as many and a criterion lower by the share `gain`."""
    return new < (old[0], old[1] * (1 - gain))
