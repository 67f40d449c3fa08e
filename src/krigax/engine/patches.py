"""A predictor run on overlapping patches, and their answers blended into one that has no seams."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Int, PyTree

from krigax.base.arrays import cast
from krigax.base.typing import Array
from krigax.engine.assembly import with_slopes
from krigax.engine.batching import everywhere, zeros
from krigax.engine.kriging import Predictor
from krigax.engine.observations import Neighborhoods, Observations, Sites, gather, lookup, map_in_parts
from krigax.engine.outcome import Outcome, finish, flag, per_target
from krigax.engine.status import Status
from krigax.engine.tiles import regularized
from krigax.geometry.patches.host import Balls, Box, patch_weight, within_cover

# Of these, a target takes the greatest over its patches. All else is averaged.
DISCRETE = ("status", "datum")
_VISITS_A_STEP = 48
_TARGETS_A_BLEND = 1024
_Prepared = TypeVar("_Prepared")


class PatchPredictor(Predictor, Generic[_Prepared]):
    """A predictor in three steps: once a patch, for each of its targets, and after the blend."""

    def summarize(self, data: Neighborhoods) -> PyTree:
        """Return the part of `prepare` that is worth keeping between calls: costly to find, and small."""
        return None

    def prepare(self, data: Neighborhoods, summary: PyTree) -> _Prepared:
        """Return all that a patch's targets share. The `summary` is None unless it was kept."""
        raise NotImplementedError

    def answer(self, prepared: _Prepared, targets: Sites) -> Outcome:
        """Return one patch's outcome at the targets, before the blend."""
        raise NotImplementedError

    def conclude(self, blended: Outcome) -> Outcome:
        """Return the final outcome, from the weighted mean of the patches' answers."""
        return blended


class EachPatch(PatchPredictor[Neighborhoods]):
    """An adapter that runs any other predictor with a patch as its neighbourhood."""

    inner: Predictor

    def prepare(self, data: Neighborhoods, summary: None) -> Neighborhoods:
        return data

    def answer(self, prepared: Neighborhoods, targets: Sites) -> Outcome:
        inner = replace(self.inner, setting=replace(self.setting, gradient=False))
        outcome, jitter = regularized(inner, prepared, targets)
        status = outcome["status"] | flag(jitter > 0, Status.REGULARIZED)
        return {name: array for name, array in outcome.items() if name != "unstable"} | {"status": status}


def for_patches(predictor: Predictor) -> PatchPredictor:
    return predictor if isinstance(predictor, PatchPredictor) else EachPatch(predictor.setting, predictor)


class PatchTable(NamedTuple):
    """Patches: where each answers, and from which rows. -1 is an empty slot."""

    box: Box
    balls: Balls
    rows: Int[Array, "patches m"]
    summaries: PyTree = None  # the predictor's, if they were kept


class Visits(NamedTuple):
    """Runs of targets that share a patch. The visits to one patch are adjacent, and -1 marks padding."""

    patch: Int[Array, " visits"]
    targets: Int[Array, "visits slots"]


class Weighted(NamedTuple):
    """Answers times their patch's weight, which is among them, and their slopes along each axis if asked for.

    Summed over a target's patches, they give its blend.
    """

    sums: Outcome
    slopes: tuple[Outcome, ...]
    discrete: Outcome


def summarize_patches(
    predictor: PatchPredictor, table: Observations, rows: Int[Array, "patches m"], side_by_side: bool
) -> PyTree:
    """Return the predictor's summary of each patch. That of an empty one means nothing."""
    summarize = jax.jit(lambda patch: predictor.summarize(gather(table, patch[:, None])))
    if side_by_side:
        return jax.vmap(summarize)(rows)
    spare = zeros(jax.eval_shape(summarize, rows[0]))
    return lax.map(lambda patch: lax.cond((patch >= 0).any(), summarize, lambda _: spare, patch), rows)


def answer_visits(
    predictor: PatchPredictor,
    table: Observations,
    patches: PatchTable,
    visits: Visits,
    targets: Sites,
    count: Int[Array, ""] | None = None,
    at_once: int = 1,
) -> Outcome:
    """Return the blended outcome at the targets, or at the first `count` of them.

    If the targets have labels, a visit must have one target, which sees no row with its own label. The visits
    take turns, unless more than one may be answered `at_once`.
    """
    size, patches = len(targets.position[0]), cast(patches, table.residuals.dtype)
    step = min(len(visits.patch), _VISITS_A_STEP if at_once == 1 else at_once)

    def in_steps(array: Array) -> Array:
        padding = [(0, -len(array) % step)] + [(0, 0)] * (array.ndim - 1)
        return jnp.pad(array, padding, constant_values=-1).reshape(-1, step, *array.shape[1:])

    steps, prepare = jax.tree.map(in_steps, visits), jax.jit(partial(_prepared, predictor, table))
    weigh = jax.jit(partial(_weighted, predictor, patches.box))
    if at_once == 1:
        schedule = partial(_in_turn, prepare, weigh)
    else:
        # Each patch is prepared once if they all fit, and otherwise again for each visit.
        in_advance = targets.label is None and len(patches.rows) <= min(4 * at_once, len(visits.patch))
        used = jnp.where((patches.rows >= 0).any(axis=1), jnp.arange(len(patches.rows)), 0)
        given = jax.tree.map(partial(lookup, rows=used), (patches.rows, patches.summaries))
        schedule = partial(_side_by_side, prepare, weigh, jax.vmap(prepare)(*given) if in_advance else None)

    @jax.jit
    def answer(some: Visits) -> Weighted:
        answers = schedule(_visited(table, patches, targets, some))
        return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), answers)

    shapes = jax.eval_shape(answer, jax.tree.map(lambda array: array[0], steps))
    initial = jax.tree.map(lambda kind: jnp.zeros((size, *kind.shape[1:]), kind.dtype), shapes)
    initial.discrete["datum"] -= 1

    def add_answers(total: Weighted, some: Visits) -> Weighted:
        answers, at = answer(some), jnp.where(some.targets < 0, size, some.targets).ravel()
        sums = jax.tree.map(lambda a, b: a.at[at].add(b, mode="drop"), total[:2], answers[:2])
        discrete = jax.tree.map(lambda a, b: a.at[at].max(b, mode="drop"), total.discrete, answers.discrete)
        return Weighted(sums[0], sums[1], discrete)

    @jax.checkpoint
    def add_unless_padding(total: Weighted, some: Visits) -> tuple[Weighted, None]:
        return lax.cond(~everywhere(some.patch[0] < 0), lambda: add_answers(total, some), lambda: total), None

    @jax.jit
    def blended(total: Weighted) -> Outcome:
        return {name: array for name, array in _blend(predictor, table, total).items() if name != "datum"}

    def blend_part(part: tuple[Array, Weighted]) -> Outcome:
        if count is None:
            return blended(part[1])
        return lax.cond(
            part[0][0] < count, blended, lambda sums: zeros(jax.eval_shape(blended, sums)), part[1]
        )

    total = lax.scan(add_unless_padding, initial, steps)[0]
    return map_in_parts(blend_part, (jnp.arange(size), total), _TARGETS_A_BLEND * (1 + at_once // 4))


class _Visit(NamedTuple):
    """All that one visit needs."""

    patch: Int[Array, ""]
    rows: Int[Array, " m"]
    summary: PyTree
    ball: Balls
    targets: Sites


_Prepare: TypeAlias = Callable[[Int[Array, " m"], PyTree], PyTree]
_Weigh: TypeAlias = Callable[[PyTree, Balls, Sites], Weighted]


def _prepared(
    predictor: PatchPredictor, table: Observations, rows: Int[Array, " m"], summary: PyTree
) -> PyTree:
    return predictor.prepare(gather(table, rows[:, None]), summary)


def _visited(table: Observations, patches: PatchTable, targets: Sites, visits: Visits) -> _Visit:
    """Return what each of the visits needs, stacked on a first axis. A spare visit has no rows."""
    rows = jnp.where(visits.patch[:, None] < 0, -1, lookup(patches.rows, visits.patch))
    visitors = jnp.where(visits.targets < 0, visits.targets[:, :1], visits.targets)
    sites = jax.tree.map(partial(lookup, rows=visitors), targets)
    if sites.label is not None and table.sites.label is not None:
        rows = jnp.where(lookup(table.sites.label, rows) == sites.label[:, :1], -1, rows)
    balls, summaries = jax.tree.map(partial(lookup, rows=visits.patch), (patches.balls, patches.summaries))
    return _Visit(visits.patch, rows, summaries, balls, sites)


def _in_turn(prepare: _Prepare, weigh: _Weigh, visits: _Visit) -> Weighted:
    """Return the weighted answers of one visit after another. Adjacent ones may share their preparation."""
    first = jax.tree.map(lambda leaf: leaf[0], visits)
    unprepared = jax.eval_shape(prepare, first.rows, first.summary)
    blank = jax.eval_shape(weigh, unprepared, first.ball, first.targets)

    @jax.checkpoint
    def answer(last: tuple[Array, PyTree], visit: _Visit) -> tuple[tuple[Array, PyTree], Weighted]:
        _, rows, summary, ball, sites = visit
        used = (rows >= 0).any()
        prepared = lax.cond(used & (rows != last[0]).any(), lambda: prepare(rows, summary), lambda: last[1])
        return (rows, prepared), lax.cond(used, lambda: weigh(prepared, ball, sites), lambda: zeros(blank))

    return lax.scan(answer, (jnp.full_like(first.rows, -1), zeros(unprepared)), visits)[1]


def _side_by_side(prepare: _Prepare, weigh: _Weigh, patches: PyTree, visits: _Visit) -> Weighted:
    """Return the weighted answers of all the visits at once. `patches` are prepared, unless None."""
    # A visit with no rows repeats one that has some, or its NaN would reach every gradient.
    used = jnp.any(visits.rows >= 0, axis=1)
    source = jnp.where(used, jnp.arange(used.shape[0]), used.argmax())
    visits = jax.tree.map(partial(lookup, rows=source), visits)
    if patches is None:
        prepared = jax.vmap(prepare)(visits.rows, visits.summary)
    else:
        prepared = jax.tree.map(partial(lookup, rows=visits.patch), patches)
    answers = jax.vmap(weigh)(prepared, visits.ball, visits.targets)
    return jax.tree.map(lambda array: jnp.where(per_target(used, array), array, 0), answers)


def _blend(predictor: PatchPredictor, table: Observations, total: Weighted) -> Outcome:
    """Return the outcome (targets, ...) from the sums (targets, 1, ...) over each target's patches."""

    def conclude(sums: Outcome) -> tuple[Array, Outcome]:
        weight = jnp.where(sums["weight"] > 0, sums["weight"], 1)
        means = {name: part / per_target(weight, part) for name, part in sums.items() if name != "weight"}
        outcome = predictor.conclude(means)
        return outcome["estimate"], outcome

    outcome = conclude(total.sums)[1] | total.discrete
    outcome["status"] |= flag(total.sums["weight"] == 0, Status.NO_DATA)
    if total.slopes:
        along = jax.linearize(conclude, total.sums, has_aux=True)[1]
        outcome["gradient"] = jnp.stack([along(slope) for slope in total.slopes], axis=-1)
    return jax.tree.map(lambda array: array[:, 0], finish(predictor.setting, table, outcome, 0))


def _weighted(predictor: PatchPredictor, box: Box, prepared: PyTree, ball: Balls, targets: Sites) -> Weighted:
    """Return one patch's answers at the targets, times its weight there."""

    def at(sites: Sites) -> tuple[Outcome, Outcome]:
        outcome = predictor.answer(prepared, sites[:, None])
        weight = patch_weight(within_cover(box(jnp.stack(sites.position, axis=1))), ball)[:, None]
        discrete: Outcome = {name: jnp.broadcast_to(outcome.pop(name), weight.shape) for name in DISCRETE}
        sums = {name: per_target(weight, array) * array for name, array in outcome.items()}
        return sums | {"weight": weight}, discrete

    if not predictor.setting.gradient:
        sums, discrete = at(targets)
        return Weighted(sums, (), discrete)
    return Weighted(*with_slopes(at, predictor.setting, targets))
