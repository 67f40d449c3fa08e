"""A predictor run on overlapping patches, and their answers blended into one that has no seams."""

from dataclasses import replace
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Int

from krigax.base.typing import Array, Tree
from krigax.engine.assembly import with_slopes
from krigax.engine.kriging import Predictor
from krigax.engine.observations import Neighborhoods, Observations, Sites, gather
from krigax.engine.outcome import Outcome, finish, flag, per_target
from krigax.engine.status import Status
from krigax.engine.tiles import regularized
from krigax.geometry.patches.host import Balls, Box, patch_weight, within_cover

# Of these, a target takes the greatest over its patches. All else is averaged.
DISCRETE = ("status", "datum")
_Prepared = TypeVar("_Prepared")


class PatchPredictor(Predictor, Generic[_Prepared]):
    """A predictor in three steps: once a patch, for each of its targets (t, 1), and after the blend."""

    def prepare(self, data: Neighborhoods) -> _Prepared:
        raise NotImplementedError

    def answer(self, prepared: _Prepared, targets: Sites) -> Outcome:
        raise NotImplementedError

    def conclude(self, blended: Outcome) -> Outcome:
        return blended


class EachPatch(PatchPredictor[Neighborhoods]):
    """Any other predictor, with a patch as its neighbourhood."""

    inner: Predictor

    def prepare(self, data: Neighborhoods) -> Neighborhoods:
        return data

    def answer(self, prepared: Neighborhoods, targets: Sites) -> Outcome:
        inner = replace(self.inner, setting=replace(self.setting, gradient=False))
        outcome, jitter = regularized(inner, prepared, targets)
        status = outcome["status"] | flag(jitter > 0, Status.REGULARIZED)
        return {name: array for name, array in outcome.items() if name != "wild"} | {"status": status}


class Visits(NamedTuple):
    """Runs of targets that share a patch. Runs on the same rows should be adjacent; spare ones have none."""

    rows: Int[Array, "visits m"]  # (visits, m)
    balls: Balls
    targets: Sites  # (visits, t)


class Weighted(NamedTuple):
    """Answers times their patch's weight, which is among them, and their slopes along each axis if asked for.

    Summed over a target's patches, they give its blend.
    """

    sums: Outcome
    slopes: tuple[Outcome, ...]
    discrete: Outcome


def answer_visits(predictor: PatchPredictor, table: Observations, box: Box, visits: Visits) -> Weighted:
    """Arrays (visits, t, 1, ...)."""
    prepare = jax.jit(lambda rows: predictor.prepare(gather(table, rows[:, None])))
    weigh = jax.jit(partial(_weighted, predictor, box))
    first = jax.tree.map(lambda leaf: leaf[0], visits)
    nothing = jax.eval_shape(prepare, first.rows)
    blank = jax.eval_shape(weigh, nothing, first.balls, first.targets)

    @jax.checkpoint
    def step(last: tuple[Array, eqx.Module], visit: Visits) -> tuple[tuple[Array, eqx.Module], Weighted]:
        used = (visit.rows >= 0).any()
        fresh = used & (visit.rows != last[0]).any()
        prepared = lax.cond(fresh, lambda: prepare(visit.rows), lambda: last[1])
        answers = lax.cond(used, lambda: weigh(prepared, visit.balls, visit.targets), lambda: zeros(blank))
        return (visit.rows, prepared), answers

    return lax.scan(step, (jnp.full_like(first.rows, -1), zeros(nothing)), visits)[1]


def blend(predictor: PatchPredictor, table: Observations, total: Weighted) -> Outcome:
    """The outcome (targets, ...) from the sums (targets, 1, ...) over each target's patches."""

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


def _weighted(
    predictor: PatchPredictor, box: Box, prepared: eqx.Module, ball: Balls, targets: Sites
) -> Weighted:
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


def zeros(shapes: Tree) -> Tree:
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
