"""The outcomes of a divided problem, put back in the order of its fields."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np

from krigax.base.arrays import namespace
from krigax.base.typing import Array
from krigax.engine.outcome import Outcome
from krigax.engine.status import Status
from krigax.problem.pose import Problem
from krigax.results.reporting import join_fields
from krigax.runtime.job import Job


def in_field_order(problem: Problem, jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> Outcome:
    """A field that no job answers is NaN. The status joins the flags of all."""
    if jobs[0].fields is None:
        return join_fields(outcomes)
    xp, fields = namespace(outcomes), [np.asarray(job.fields) for job in jobs]
    answered = np.concatenate(fields)
    source = np.full(problem.primary.values.shape[1], len(answered))
    source[answered] = np.arange(len(answered))
    status = reduce(or_, (outcome["status"] for outcome in outcomes))
    if len(answered) < len(source):
        masked = reduce(xp.logical_and, (outcome["status"] == Status.MASKED for outcome in outcomes))
        status = xp.where(masked, status, status | np.uint8(Status.NO_DATA))

    def joined(arrays: list[Array]) -> Array:
        blocks = [
            xp.broadcast_to(a, (len(a), len(own), *a.shape[2:]))
            for a, own in zip(arrays, fields, strict=True)
        ]
        if np.array_equal(answered, np.arange(len(source))):
            return blocks[0] if len(blocks) == 1 else xp.concatenate(blocks, axis=1)
        blank = xp.full_like(blocks[0][:, :1], np.nan if blocks[0].dtype.kind == "f" else -1)
        return xp.concatenate([*blocks, blank], axis=1).take(source, axis=1)

    whole = {
        name: joined([o[name] for o in outcomes])
        for name in outcomes[0]
        if name not in ("status", "coefficients")
    }
    setting = problem.job.predictor.setting
    same_drift = all(job.predictor.setting.terms == setting.terms for job in jobs)
    if setting.coefficients and same_drift and any("coefficients" in outcome for outcome in outcomes):
        whole["coefficients"] = joined(
            [_coefficients(problem.job, *pair) for pair in zip(jobs, outcomes, strict=True)]
        )
    return whole | {"status": status}


def _coefficients(whole: Job, job: Job, outcome: Outcome) -> Array:
    """The drift's coefficients, with the constant moved to the centre of the whole problem's covariates."""
    terms = job.predictor.setting.terms
    if "coefficients" not in outcome:
        return np.full((*outcome["estimate"].shape, len(terms)), np.nan, job.dtype)
    found, shift = outcome["coefficients"], whole.covariate_centre - job.covariate_centre
    if not len(shift):
        return found
    constant = found[..., :1] + (found[..., 1 : 1 + len(shift)] @ shift.astype(found.dtype))[..., None]
    return namespace(found, shift).concatenate([constant, found[..., 1:]], axis=-1)
