"""From the engine's outcome to a result, with one warning that sums up its statuses."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np

from krigax.base.arrays import Array, is_traced, namespace
from krigax.base.notices import warn
from krigax.engine.outcome import Outcome
from krigax.engine.status import MEANINGS, Status
from krigax.geometry.lines import NoFlow
from krigax.models.joint import Correlated
from krigax.problem.joint_check import not_definite
from krigax.problem.neighborhoods import barrier_lines
from krigax.problem.pose import Problem, user_coefficients
from krigax.results.forecasts import in_data_units
from krigax.results.kriging import KrigingResult, LocalStructure
from krigax.results.provenance import Provenance

_EXPLOSION = 3


def join_fields(outcomes: Sequence[Outcome]) -> Outcome:
    """The outcomes of single fields as that of them all."""
    if len(outcomes) == 1:
        return outcomes[0]
    xp = namespace(outcomes)
    joined = {
        name: xp.concatenate([o[name] for o in outcomes], 1) for name in outcomes[0] if name != "status"
    }
    return joined | {"status": reduce(or_, (outcome["status"] for outcome in outcomes))}


def to_result(
    problem: Problem, outcome: Outcome, shape: tuple[int, ...], names: Sequence[str], provenance: Provenance
) -> KrigingResult:
    """`names` are those of the local structure's coefficients."""
    xp, fields = namespace(outcome), problem.primary.given.values.shape[1:]

    def shaped(array: Array) -> Array:
        if array.shape[1:2] != (fields or (1,)):
            # Fields on one layout share their variance.
            array = xp.broadcast_to(array, (len(array), *fields))
        return array.reshape(shape + fields + array.shape[2:])

    arrays = {name: shaped(array) for name, array in outcome.items() if name != "status"}
    arrays |= in_data_units(arrays, problem.options.lognormal, problem.options.limits)
    arrays.pop("forecast", None)
    arrays.pop("log_shift", None)
    if "order" in arrays:
        coefficients = arrays["structure"]
        named = {name: coefficients[..., column] for column, name in enumerate(names)}
        arrays["structure"] = LocalStructure(arrays.pop("order"), named)
    if "coefficients" in arrays:
        coefficients = arrays["coefficients"]
        if problem.job.is_global:
            answered = xp.argmax(xp.isfinite(outcome["estimate"]).sum(axis=1))
            coefficients = outcome["coefficients"][answered].reshape((*fields, -1))
        arrays["coefficients"] = user_coefficients(problem.job, coefficients)
    return KrigingResult(status=outcome["status"].reshape(shape), _provenance=provenance, **arrays)


def warn_of_explosion(problem: Problem, estimate: Array) -> None:
    values = problem.primary.given.values
    if not problem.options.lognormal or is_traced(values, estimate):
        return
    greatest = np.fmax.reduce(values, axis=0)
    wild = estimate > _EXPLOSION * greatest
    if wild.any():
        warn(
            f"the back-transform of lognormal=True explodes: {wild.sum():,} estimates are over {_EXPLOSION} "
            f"times the greatest datum, {np.nanmax(greatest):g}, and reach {estimate[wild].max():g}. The "
            "logarithms' variance is too large, as where small numbers stand for zeros: leave out both the "
            "model and lognormal=True, or give bounds="
        )


def count_statuses(status: np.ndarray) -> dict[Status, int]:
    counts = np.bincount(status[status != 0], minlength=256)
    return {flag: int(counts[(np.arange(256) & flag) > 0].sum()) for flag in MEANINGS}


def report_statuses(problem: Problem, counts: dict[Status, int], total: int) -> None:
    if isinstance(problem.model, Correlated) and counts[Status.NOT_POSITIVE_DEFINITE]:
        raise not_definite(problem.model)
    parts = [f"{count:,} {MEANINGS[flag]} ({flag.name})" for flag, count in counts.items() if count]
    walls = [line for line in problem.options.lines if isinstance(line, NoFlow)]
    if counts[Status.NO_DATA] and (walls or barrier_lines(problem.options.barriers)):
        parts.append(
            "the blank ones may lie behind a no-flow line or a barrier, which hides the data: leave out "
            "what is not aquifer with mask= (--mask)"
        )
    if parts:
        warn(f"of {total:,} targets, " + "; ".join(parts))


def report(problem: Problem, status: Array) -> None:
    if not is_traced(status):
        report_statuses(problem, count_statuses(status), status.size)
