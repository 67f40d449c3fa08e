"""Global cross-validation as one JAX program: for traced calls, and fields with their own gaps or models."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from krigax.base.arrays import namespace
from krigax.base.typing import Array, Tree
from krigax.engine.dense.kriging import factorize
from krigax.engine.dense.validation import leave_folds_out, leave_one_out
from krigax.engine.fields import Answer
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Observations, Sites
from krigax.engine.outcome import Outcome, per_target
from krigax.engine.status import Status
from krigax.runtime.buckets import pad_rows, stack_bucket
from krigax.runtime.job import Job
from krigax.runtime.traced import answer_job, rows_of, without_datum


def validate_by_field(job: Job, labels: Array, own: slice, count: int, alone: bool) -> Outcome:
    """The outcome at the `own` rows, without the rows of their label: one of `count`, maybe `alone` in it."""
    kriging = replace(job.predictor, setting=replace(job.predictor.setting, coefficients=False))
    table, present, probes = (
        replace(job.table, sites=replace(job.table.sites, label=labels)),
        job.present,
        job.probes(),
    )
    if not job.is_traced:
        size = stack_bucket(job.size)
        table, present = pad_rows(table, size), np.arange(size) < job.size
    padded = replace(job, predictor=kriging, table=table, present=present)

    def answer(how: Answer[Tree], rest: Tree) -> Outcome:
        outcome = answer_job(padded, how, rest, job.size**2)
        return {name: namespace(array).asarray(array)[own] for name, array in outcome.items()}

    if not alone:
        return answer(_folds_out, (probes, np.arange(count, dtype=np.int32)))
    outcome = answer(_one_out, probes)
    if namespace(outcome) is jnp:
        return outcome
    reduced = (outcome["status"] & np.uint8(Status.DRIFT_REDUCED)) > 0
    again = reduced & (np.isnan(outcome["estimate"]) & ~np.isnan(job.table.values[own])).any(axis=1)
    if not again.any():
        return outcome
    others = answer(_folds_out, (probes, labels[own][again]))
    return {name: np.where(per_target(again, array), others[name], array) for name, array in outcome.items()}


def _one_out(
    kriging: Kriging, table: Observations, present: Bool[Array, " n"] | None, probes: Sites
) -> Outcome:
    """A row without which the drift would change is NaN, and flagged."""
    table = replace(table, sites=replace(table.sites, label=None))
    outcome, essential = leave_one_out(
        kriging, table, factorize(kriging, table, rows_of(table, present), probes)
    )
    blank = {name: np.uint8(Status.DRIFT_REDUCED) if name == "status" else np.nan for name in outcome}
    return _of_present(
        {
            name: jnp.where(per_target(essential, a), blank[name], a)
            for name, a in without_datum(outcome).items()
        },
        present,
    )


def _folds_out(
    kriging: Kriging, table: Observations, present: Bool[Array, " n"] | None, rest: tuple[Sites, Array]
) -> Outcome:
    return _of_present(
        without_datum(leave_folds_out(kriging, table, rows_of(table, present), *rest)), present
    )


def _of_present(outcome: Outcome, present: Bool[Array, " n"] | None) -> Outcome:
    """A row that a field lacks raises no flag."""
    return (
        outcome
        if present is None
        else outcome | {"status": jnp.where(present, outcome["status"], np.uint8(0))}
    )
