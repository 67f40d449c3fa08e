"""Running a job in overlapping patches: in calls from host threads, or as one traced program."""

from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Int
from scipy.sparse import csc_array

from krigax.base.arrays import cast, is_traced, namespace, take
from krigax.base.typing import Array
from krigax.engine.batching import with_vmap_rule
from krigax.engine.observations import Observations, Sites, map_in_parts
from krigax.engine.outcome import Outcome
from krigax.engine.patches import EachPatch, PatchPredictor, Visits, Weighted, answer_visits, blend
from krigax.geometry.neighbors.host import Probe
from krigax.geometry.neighbors.slots import distinct
from krigax.geometry.patches.device import DeviceLayout
from krigax.geometry.patches.host import PATCH_SIZE, Box, Layout
from krigax.geometry.search import Search
from krigax.runtime.buckets import pad_rows, table_bucket
from krigax.runtime.chunk_solvers import Answers
from krigax.runtime.cover import (
    Cover,
    Plan,
    padded_like,
    patch_width,
    plan_of_one,
    plan_on_device,
    plan_on_host,
)
from krigax.runtime.execution import devices_of
from krigax.runtime.job import Job
from krigax.runtime.kernels import compiled, replicate

SLOTS = 128
_VISITS_A_CALL = 48
_TARGETS_A_BLEND = 2048


@dataclass(frozen=True, kw_only=True)
class PatchedJob(Job):
    """Its pools set no limit: any datum may be in a target's patches."""

    cover: Cover
    layout: Layout | None  # of all the rows, if their places are not traced

    @classmethod
    def of(cls, job: Job) -> "PatchedJob":
        pools = tuple(replace(pool, search=Search()) for pool in job.pools)
        known = Cover.of(replace(job, present=None))
        layout = None if is_traced(known) else Layout(np.asarray(known.points), known.sizes)
        cover = known if job.present is None else Cover.of(job)
        return cls(**vars(replace(job, pools=pools)), cover=cover, layout=layout)

    @property
    def needs_every_row(self) -> bool:
        return True

    @property
    def labels(self) -> Int[Array, " n"] | None:
        parts = [pool.data.label for pool in self.pools]
        return None if parts[0] is None else namespace(parts).concatenate(parts)

    @property
    def in_steps(self) -> PatchPredictor:
        own = self.predictor
        return own if isinstance(own, PatchPredictor) else EachPatch(own.setting, own)


class Patched:
    """Factors each patch that a chunk touches once, and blends their answers."""

    def __init__(self, job: PatchedJob) -> None:
        self.job, self.devices, self.labels = job, devices_of(job.execution), job.labels
        self.chunk_size = max(1024, 2**16 // job.table.values.shape[1]) if self.labels is None else 1024
        shared = job.in_steps, pad_rows(job.table, table_bucket(job.size)), cast(job.cover.box, job.dtype)
        self.shared = replicate(shared, self.devices)
        self.answer = compiled(answer_visits, self.devices, False, 3)
        self.blend = compiled(blend, self.devices, False, 2)

    def __call__(self, probe: Probe, sites: Sites) -> Answers:
        job, count = self.job, len(probe.points)
        assert job.layout is not None
        plan = plan_on_host(job.layout, job.cover.box(probe.points), SLOTS if probe.label is None else 1)
        step, total = _VISITS_A_CALL * len(self.devices), None
        for start in range(0, len(plan.patch), step):
            targets = plan.targets[start : start + step]
            targets = np.pad(
                targets, ((0, step - len(targets)), (0, SLOTS - targets.shape[1])), constant_values=-1
            )
            part = plan._replace(patch=pad_rows(plan.patch[start : start + step], step, -1), targets=targets)
            visits = cast(_visits(part, sites, self.labels, probe.label, patch_width(job.size)), job.dtype)
            total = _added(total, self.answer(*self.shared, visits), targets.ravel(), count)
        step = _TARGETS_A_BLEND * len(self.devices)
        for start in range(0, count, step):
            items = np.minimum(np.arange(start, start + step), count - 1)
            outcome = self.blend(*self.shared[:2], jax.tree.map(partial(take, rows=items), total))
            yield items[: count - start], {name: array[: count - start] for name, array in outcome.items()}


def _visits(
    plan: Plan, sites: Sites, labels: Int[Array, " n"] | None, own_labels: Int[Array, " n"] | None, width: int
) -> Visits:
    """With labels, a visit has one target, which sees no row with its own."""
    xp, patch, targets = namespace(plan, labels, own_labels), plan.patch, plan.targets
    rows = xp.where(patch[:, None] < 0, -1, take(plan.rows, xp.maximum(patch, 0)))
    targets = xp.maximum(xp.where(targets < 0, targets[:, :1], targets), 0)
    if own_labels is not None:
        rows = xp.where(take(labels, rows) == take(own_labels, targets[:, :1]), -1, rows)
    rows = xp.pad(rows, ((0, 0), (0, width - rows.shape[1])), constant_values=-1)
    balls = jax.tree.map(partial(take, rows=xp.maximum(patch, 0)), plan.balls)
    return Visits(rows, balls, jax.tree.map(partial(take, rows=targets), sites))


def _added(total: Weighted | None, answers: Weighted, targets: np.ndarray, count: int) -> Weighted:
    """The running sums (count, ...) with the answers (visits, slots, ...) for these targets."""
    answers = jax.tree.map(lambda array: array.reshape(len(targets), *array.shape[2:]), answers)
    total = _nothing(answers, count) if total is None else total
    used = np.flatnonzero(targets >= 0)
    first, member = distinct(targets[used])
    adder = csc_array((np.ones(len(used)), member, np.arange(len(used) + 1)), (len(first), len(used)))
    touched = targets[used[first]]
    for sums, parts in zip(jax.tree.leaves(total[:2]), jax.tree.leaves(answers[:2]), strict=True):
        sums[touched] += (adder @ parts[used].reshape(len(used), -1)).reshape(-1, *sums.shape[1:])
    for name, parts in answers.discrete.items():
        np.maximum.at(np.asarray(total.discrete[name])[:, 0], targets[used], parts[used, 0])
    return total


def _nothing(like: Weighted, count: int) -> Weighted:
    total = jax.tree.map(lambda array: np.zeros((count, *array.shape[1:]), array.dtype), like)
    total.discrete["datum"][:] = -1
    return total


def answer_patched(job: PatchedJob, probe: Probe, sites: Sites) -> Outcome:
    """The outcome at traced targets, or from a traced job."""
    count = len(probe.points)
    slots = min(SLOTS, count) if probe.label is None else 1
    known = None
    if job.size > PATCH_SIZE and job.layout is not None and not is_traced(probe.points):
        whole = Cover.of(replace(job, present=None))
        known = plan_on_host(job.layout, whole.box(probe.points), slots)
    labels = None if probe.label is None else job.labels
    # Batched, each condition would run both its branches, and a patch be factored at every visit.
    in_turn = with_vmap_rule(partial(_answer_traced, slots=slots), None, 1)
    return in_turn(job.in_steps, job.table, job.cover, known, probe, sites, labels)


@partial(jax.jit, static_argnames="slots")
def _answer_traced(
    predictor: PatchPredictor,
    table: Observations,
    cover: Cover,
    known: Plan | None,
    probe: Probe,
    sites: Sites,
    labels: Int[Array, " n"] | None,
    slots: int,
) -> Outcome:
    """`known` is the plan if every row is present."""
    plan, width = _plan(cover, known, probe.points, slots), patch_width(len(cover.points))
    return answer_planned(predictor, table, cover.box, plan, sites, width, labels, probe.label)


def answer_planned(
    predictor: PatchPredictor,
    table: Observations,
    box: Box,
    plan: Plan,
    sites: Sites,
    width: int,
    labels: Int[Array, " n"] | None = None,
    own_labels: Int[Array, " t"] | None = None,
) -> Outcome:
    """All the visits of a plan and their blend, as one traced program."""
    count, (plan, box) = len(sites.position[0]), cast((plan, box), table.residuals.dtype)
    spare = -len(plan.patch) % min(len(plan.patch), _VISITS_A_CALL)

    def in_parts(array: Array) -> Array:
        array = jnp.pad(array, [(0, spare)] + [(0, 0)] * (array.ndim - 1), constant_values=-1)
        return array.reshape(-1, min(len(array), _VISITS_A_CALL), *array.shape[1:])

    @jax.jit
    def answer(patch: Array, targets: Array) -> Weighted:
        part = plan._replace(patch=patch, targets=targets)
        answers = answer_visits(predictor, table, box, _visits(part, sites, labels, own_labels, width))
        return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), answers)

    parts = in_parts(plan.patch), in_parts(plan.targets)
    blank = jax.eval_shape(answer, *(part[0] for part in parts))

    def added(total: Weighted, patch: Array, targets: Array) -> Weighted:
        answers, at = answer(patch, targets), jnp.where(targets < 0, count, targets).ravel()
        sums = jax.tree.map(lambda a, b: a.at[at].add(b, mode="drop"), total[:2], answers[:2])
        discrete = jax.tree.map(lambda a, b: a.at[at].max(b, mode="drop"), total.discrete, answers.discrete)
        return Weighted(sums[0], sums[1], discrete)

    @jax.checkpoint
    def add(total: Weighted, part: tuple[Array, Array]) -> tuple[Weighted, None]:
        return lax.cond(part[0][0] >= 0, lambda: added(total, *part), lambda: total), None

    total = lax.scan(add, _nothing(blank, count), parts)[0]
    outcome = map_in_parts(partial(blend, predictor, table), total, _TARGETS_A_BLEND)
    return {name: array for name, array in outcome.items() if name != "datum"}


def _plan(cover: Cover, known: Plan | None, points: Array, slots: int) -> Plan:
    if len(cover.points) <= PATCH_SIZE:
        return plan_of_one(cover, len(points), slots)

    @jax.jit
    def anew() -> Plan:
        return plan_on_device(
            DeviceLayout(cover.points, cover.sizes, cover.present), cover.box(points), slots
        )

    if known is None or cover.present is None:
        return anew() if known is None else known
    like = jax.eval_shape(anew)
    return lax.cond(cover.present.all(), lambda: padded_like(known, like), anew)
