"""Cross-validation from all the data: by the inverse's diagonal where that holds, and else fold by fold."""

from __future__ import annotations

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, PyTree

from krigax.base.arrays import namespace
from krigax.base.typing import Array, Tree
from krigax.engine.dense.inverse import Inverse, invert_system
from krigax.engine.dense.validation import leave_folds_out, leave_one_out
from krigax.engine.fields import Answer, answer_fields
from krigax.engine.kriging import Predictor
from krigax.engine.observations import Observations, Sites
from krigax.engine.outcome import Outcome, per_target
from krigax.engine.status import Status
from krigax.problem.job import Job
from krigax.runtime.buckets import pad_rows, stack_bucket, system_bucket
from krigax.runtime.execution import members_at_once
from krigax.runtime.kernels import tuned
from krigax.strategies.dense.inversion import SMALL_SYSTEM, present_rows
from krigax.strategies.strategy import HeldOut, without_datum


def held_out_of_all(job: Job, hidden: HeldOut, inverted: tuple[Observations, PyTree] | None) -> Outcome:
    """Return the outcome at the predicted variable's rows.

    `inverted` spares leave-one-out its factorisation.
    """
    setting = job.predictor.setting
    predictor = replace(job.predictor, setting=replace(setting, coefficients=False))
    first = sum(pool.size for pool in job.pools[: setting.predict])
    rows, trial_sites = slice(first, first + hidden.targets.size), job.trial_sites()
    table, present = replace(job.table, sites=replace(job.table.sites, label=hidden.labels)), job.present
    if not job.is_traced:
        size = (stack_bucket if job.fields_apart else system_bucket)(job.size)
        table, present = pad_rows(table, size), np.arange(size) < job.size

    room, fields = members_at_once(job.execution, job.size**2), job.table.values.shape[1]
    folds_out = _FoldsOut(room if job.fields_apart is False else max(1, room // fields))

    def at_data(outcome: Outcome) -> Outcome:
        return {name: namespace(array).asarray(array)[rows] for name, array in outcome.items()}

    def of_every_field(answer: Answer[Tree], rest: Tree) -> Outcome:
        static = answer, job.fields_apart, room
        return at_data(tuned(answer_fields, (0, 1, 2))(*static, predictor, table, present, rest))

    if not hidden.singly:
        return of_every_field(folds_out, (trial_sites, np.arange(hidden.folds, dtype=np.int32)))
    if inverted is None:
        outcome = of_every_field(_one_out, trial_sites)
    else:
        outcome = at_data(tuned(_by_diagonal, (), job.size <= SMALL_SYSTEM)(predictor, *inverted))
    if namespace(outcome) is jnp:
        return outcome
    reduced = (outcome["status"] & np.uint8(Status.DRIFT_REDUCED)) > 0
    essential = reduced & (np.isnan(outcome["estimate"]) & ~np.isnan(job.table.values[rows])).any(axis=1)
    if not essential.any():
        return outcome
    others = of_every_field(folds_out, (trial_sites, hidden.labels[rows][essential]))
    return {
        name: np.where(per_target(essential, array), others[name], array) for name, array in outcome.items()
    }


def _by_diagonal(predictor: Predictor, table: Observations, inverse: Inverse) -> Outcome:
    """Return the leave-one-out outcome. A row without which the drift would change is NaN, and flagged."""
    outcome, essential = leave_one_out(predictor, table, inverse)
    blank = {name: np.uint8(Status.DRIFT_REDUCED) if name == "status" else np.nan for name in outcome}
    return {
        name: jnp.where(per_target(essential, array), blank[name], array)
        for name, array in without_datum(outcome).items()
    }


def _one_out(
    predictor: Predictor, table: Observations, present: Bool[Array, " n"] | None, trial_sites: Sites
) -> Outcome:
    """Invert the system of the present rows, and leave out each in turn."""
    table = replace(table, sites=replace(table.sites, label=None))
    inverse = invert_system(predictor, table, present_rows(table, present), trial_sites)
    return _of_present(_by_diagonal(predictor, table, inverse), present)


@dataclass(frozen=True)
class _FoldsOut:
    """An `engine.fields.Answer` that leaves out each fold, given the trial sites and the folds."""

    group: int  # the folds that are solved side by side

    def __call__(
        self,
        predictor: Predictor,
        table: Observations,
        present: Bool[Array, " n"] | None,
        rest: tuple[Sites, Array],
    ) -> Outcome:
        outcome = leave_folds_out(predictor, table, present_rows(table, present), *rest, self.group)
        return _of_present(without_datum(outcome), present)


def _of_present(outcome: Outcome, present: Bool[Array, " n"] | None) -> Outcome:
    """Return the outcome with no flag on the rows that the field lacks."""
    if present is None:
        return outcome
    return outcome | {"status": jnp.where(present, outcome["status"], np.uint8(0))}
