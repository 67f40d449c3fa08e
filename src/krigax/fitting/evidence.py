"""A posed problem as evidence: the data in the form that a likelihood is evaluated on."""

from dataclasses import replace

import jax
import numpy as np

from krigax.base.arrays import namespace
from krigax.base.messages import Message, Option
from krigax.base.typing import Array
from krigax.engine.dense.gaps import gap_rows
from krigax.engine.likelihood import Evidence, evaluate
from krigax.engine.pooled import Pooled, pooled_likelihood
from krigax.fitting.censored import as_gaussian
from krigax.geometry.neighbors.device import find_on_device
from krigax.geometry.neighbors.host import Pool, Probe, find, join, take_probe
from krigax.geometry.search import Search
from krigax.models.bounded import Nugget
from krigax.models.model import Covariance
from krigax.models.per_field import stack
from krigax.problem.fields import by_gaps, data_counts, pose_fields, remaining
from krigax.problem.job import Job
from krigax.problem.neighborhoods import DEFAULT_NEIGHBORS
from krigax.problem.pose import Problem
from krigax.runtime.buckets import pad_rows, stack_bucket, system_bucket, width_bucket
from krigax.runtime.execution import members_at_once, pairs_at_once, solver_for_derivatives
from krigax.strategies.dense.inversion import corrected_parts

# Each group of fields with the same gaps adds to the compiled program, so only the largest are kept whole,
# and only if they hold this share of the fields.
_MOST_GROUPS, _LEAST_SHARE = 2, 0.25


def for_likelihood(problem: Problem) -> Problem:
    """Return the problem without the options that concern only predictions, and with an affordable search."""
    job = problem.job
    setting = job.predictor.setting.for_fitting()
    return replace(
        problem, job=replace(_affordable(problem), predictor=replace(job.predictor, setting=setting))
    )


def _affordable(problem: Problem) -> Job:
    """Return the problem's job, with a small search if it has one that was not asked for."""
    job = problem.job
    if job.strategy != "nearest" or any(sample.given.neighbors is not None for sample in problem.samples):
        return job
    # Screens give every datum a system of its own, so that all the data would cost their fourth power.
    # The wide search of kriging in time would cost a likelihood ten times as much, for little gain.
    return replace(job, pools=tuple(replace(pool, search=Search(DEFAULT_NEIGHBORS)) for pool in job.pools))


def evidence_for(problem: Problem, method: str, corrected: bool = False) -> Evidence | Pooled:
    """Return the problem's evidence, pooled over its fields if they may have gaps."""
    job = problem.job
    if problem.is_censored and job.table.values.shape[1] > 1:
        alone = [pose_fields(problem, field) for field in informative_fields(problem, method)[:, None]]
        stacks = tuple(evidence for _, evidence in stacked_evidence(alone, method))
        return Pooled(np.asarray(job.size, np.int32), stacks=stacks, group=fields_at_once(job))
    if job.has_gaps is False:
        return evidence_of(problem, method)
    return pooled_evidence(problem, method, corrected)


def likelihood_of(evidence: Evidence | Pooled, model: Covariance, jitter: Array) -> tuple[Array, Array]:
    """Return the log-likelihood, and the mean square of the whitened residuals."""
    return (pooled_likelihood if isinstance(evidence, Pooled) else evaluate)(evidence, model, jitter)[:2]


def conditional_count(evidence: Evidence | Pooled) -> int:
    """Return how many rows of the fields with gaps each need a system of their own."""
    stacks = evidence.stacks if isinstance(evidence, Pooled) else ()
    return sum(int(part.size) for part in stacks if part.earlier is not None)


def pooled_evidence(problem: Problem, method: str, corrected: bool = False) -> Pooled:
    """Return the evidence of fields with gaps.

    With `corrected`, fields share one system and are corrected for their gaps, which suits many evaluations
    of well-conditioned models.
    """
    job = problem.job
    group = fields_at_once(job)
    if namespace(job.table) is not np:
        return Pooled(np.asarray(job.size, np.int32), traced=(evidence_of(problem, method),), group=group)
    fields = informative_fields(problem, method)
    # Under a nugget, the correction fails only for a field that cannot carry the drift.
    single = corrected and len(problem.samples) == 1
    shared = corrected_parts(problem.using(Nugget(1)), fields) if single else []
    groups = sorted(by_gaps(problem, remaining(fields, shared)), key=len, reverse=True)
    whole = [
        alike for alike in groups[:_MOST_GROUPS] if len(alike) >= max(2, _LEAST_SHARE * sum(map(len, groups)))
    ]
    alone = [pose_fields(problem, field[None]) for alike in groups[len(whole) :] for field in alike]
    shared = [pose_fields(problem, np.array(part.job.fields)) for part in shared]
    return Pooled(
        np.asarray(job.size, np.int32),
        complete=tuple(evidence_of(pose_fields(problem, alike), method) for alike in whole),
        stacks=tuple(evidence for _, evidence in stacked_evidence(alone, method)),
        corrected=tuple((evidence_of(part, method), gap_rows(part.job.table.values)) for part in shared),
        group=group,
    )


def fields_at_once(job: Job) -> int:
    """Return how many likelihoods of this job's size are worked out side by side."""
    return members_at_once(job.execution, job.size * job.width * (1 if job.is_dense else job.width))


def informative_fields(problem: Problem, method: str) -> np.ndarray:
    """Return the fields with enough data for a likelihood.

    If none has, return them all, so that the caller refuses them.
    """
    counts = data_counts(problem)
    needed = len(problem.job.predictor.setting.terms) * (method == "reml")
    enough = counts.all(axis=0) & (counts.sum(axis=0) > needed)
    return np.flatnonzero(enough | ~enough.any())


def stacked_evidence(parts: list[Problem], method: str) -> list[tuple[list[int], Evidence]]:
    """Return the evidence of the parts, padded and stacked by kind, each stack with its parts' numbers."""
    kinds: dict[object, dict[int, Evidence]] = {}
    # Each stack is compiled by itself, so all the parts get the neighbourhoods of the widest.
    slots = max((_slots(job) for job in map(_affordable, parts) if not job.is_dense), default=0)
    for number, part in enumerate(parts):
        evidence = evidence_of(part, method, slots)
        kinds.setdefault((jax.tree.structure(evidence), getattr(evidence.earlier, "shape", ())[1:]), {})[
            number
        ] = evidence
    stacks = []
    for members in kinds.values():
        size = stack_bucket(max(parts[number].job.size for number in members))
        stacks.append((list(members), stack([_resized(evidence, size) for evidence in members.values()])))
    return stacks


def _slots(job: Job) -> int:
    """Return the most neighbours that a row can have."""
    return sum(min(pool.search.max_count or pool.size, pool.size) for pool in job.pools)


def _resized(evidence: Evidence, size: int) -> Evidence:
    """Return the evidence with its rows cut or padded to `size`."""
    table, rows = jax.tree.map(
        lambda column: column[:size], (evidence.table, (evidence.rows, evidence.earlier))
    )
    rows, earlier = pad_rows(rows, size, -1)
    return replace(evidence, table=pad_rows(table, size), rows=rows, earlier=earlier)


def evidence_of(problem: Problem, method: str, slots: int = 0) -> Evidence:
    """Return the evidence of a problem whose fields all have the same rows.

    Each row has room for at least `slots` neighbours. Censored data are replaced by the Gaussian data that
    stand in for them under the problem's model.
    """
    job = as_gaussian(_affordable(problem), method == "reml")[0]
    setting, table = job.predictor.setting, job.table
    measured = sum(pool.size for pool in job.pools[: len(problem.samples)])
    if method == "ml" and max(job.kriging.model._orders) >= 0:
        raise ValueError(
            Message(
                Option("method", "ml"),
                f' needs a model with a sill, and {problem.model} has none: use "reml"',
            )
        )
    if method == "reml" and job.size <= len(setting.terms):
        raise ValueError(
            f"{job.size} point(s) are too few for a likelihood under {len(setting.terms)} drift term(s)"
        )
    rows, earlier, width = job.only_present(np.arange(job.size, dtype=np.int32)), None, 1
    if not job.is_dense:
        earlier = job.only_present(_earlier_neighbors(job, measured))
        width = width_bucket(max(earlier.shape[1], slots), True)
        earlier = namespace(earlier).pad(earlier, ((0, 0), (0, width - earlier.shape[1])), constant_values=-1)
    elif namespace(table, rows) is np:
        table, rows = pad_rows(table, system_bucket(job.size)), pad_rows(rows, system_bucket(job.size), -1)
    solver, batch = solver_for_derivatives(job.execution, width)
    return Evidence(
        setting,
        table,
        rows,
        earlier,
        method == "reml",
        solver,
        batch,
        np.asarray(measured, np.int32) if measured < job.size else None,
    )


def _earlier_neighbors(job: Job, measured: int) -> Array:
    """Return each row's nearest rows among those before it in a fixed random order, conditions first."""
    if any(pool.search != Search(pool.search.max_count) for pool in job.pools):
        raise ValueError(
            Message("a likelihood takes ", Option("neighbors"), ' as a count or "all", not as a Search')
        )
    rank = np.random.default_rng(0).permutation(job.size).astype(np.int32)
    if measured < job.size:
        rank = np.argsort(np.lexsort((rank, np.arange(job.size) < measured))).astype(np.int32)
    pools = [replace(pool, ordered=True, required=False) for pool in job.labelled(rank).pools]
    xp = namespace(pools)
    points, plan = (
        xp.concatenate([getattr(pool.data, part) for pool in pools]) for part in ("points", "plan")
    )
    everything = Probe(points, plan, rank)
    if xp is not np:
        return find_on_device(pools, everything, job.present, room=pairs_at_once(job.execution))
    return join(pools, [_earlier_in(pool, everything) for pool in pools])


def _earlier_in(pool: Pool, targets: Probe) -> np.ndarray:
    """Return each target's nearest rows of the pool among those of lower rank.

    The search goes in stages of doubling rank, so that most of a stage's candidates are early enough.
    """
    rows = np.full((len(targets.points), min(pool.search.max_count or pool.size, pool.size)), -1, np.int32)
    start, rank, pool_rank = 0, np.asarray(targets.label), np.asarray(pool.data.label)
    while start < len(rows):
        stop = max(256, 2 * start)
        stage, among = np.flatnonzero((rank >= start) & (rank < stop)), np.flatnonzero(pool_rank < stop)
        if among.size:
            sets, member = find([pool.take(among)], take_probe(targets, stage))
            rows[stage, : sets.shape[1]] = np.where(sets < 0, -1, among[sets])[member]
        start = stop
    return rows
