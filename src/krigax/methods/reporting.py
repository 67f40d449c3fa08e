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
from krigax.inference.joint_check import not_definite
from krigax.inference.neighborhoods import barrier_lines
from krigax.inference.problem import Problem, user_coefficients
from krigax.methods.provenance import Provenance
from krigax.methods.result import KrigingResult, LocalStructure
from krigax.models.joint import Correlated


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
    if problem.options.lognormal:
        arrays |= _back_transform(arrays)
    arrays.pop("log_shift", None)
    if "order" in arrays:
        coefficients = arrays["structure"]
        named = {name: coefficients[..., column] for column, name in enumerate(names)}
        arrays["structure"] = LocalStructure(arrays.pop("order"), named)
    if "coefficients" in arrays:
        coefficients = arrays["coefficients"]
        if problem.job.is_global:
            answered = xp.argmax(xp.isfinite(outcome["estimate"][:, 0]))
            coefficients = outcome["coefficients"][answered].reshape((*fields, -1))
        arrays["coefficients"] = user_coefficients(problem.job, coefficients)
    return KrigingResult(status=outcome["status"].reshape(shape), _provenance=provenance, **arrays)


def _back_transform(arrays: dict[str, Array]) -> dict[str, Array]:
    xp, mean, variance = namespace(arrays), arrays["estimate"], arrays["variance"]
    estimate = xp.exp(mean + arrays.get("log_shift", variance / 2))
    changed = {"estimate": estimate, "variance": estimate**2 * xp.expm1(variance)}
    return changed | {"log_estimate": mean, "log_variance": variance}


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
