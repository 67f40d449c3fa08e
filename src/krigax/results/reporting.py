"""From the engine's outcome to a result, with one warning that sums up its statuses."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from krigax.base.arrays import concrete, namespace
from krigax.base.messages import Message, Option, with_flag
from krigax.base.notices import warn
from krigax.base.typing import Array
from krigax.engine.automatic.coefficients import local_coefficients
from krigax.engine.outcome import Outcome, arrays_by_target
from krigax.engine.status import MEANINGS, Status, status_of_fields
from krigax.geometry.lines import NoFlow
from krigax.models.joint import Correlated
from krigax.problem.joint_check import not_definite
from krigax.problem.neighborhoods import barrier_lines
from krigax.problem.pose import Problem, user_coefficients
from krigax.results.forecasts import in_data_units
from krigax.results.kriging import KrigingResult, LocalStructure
from krigax.results.provenance import Provenance

_EXPLOSION = 3


def to_result(
    problem: Problem, outcome: Outcome, shape: tuple[int, ...], names: Sequence[str], provenance: Provenance
) -> KrigingResult:
    """Return the engine's outcome as a result. `names` are those of the local structure's coefficients."""
    xp, fields = namespace(outcome), problem.primary.given.values.shape[1:]

    def shaped(array: Array) -> Array:
        if array.shape[1:2] != (fields or (1,)):
            # Fields on one layout share their variance.
            array = xp.broadcast_to(array, (array.shape[0], *fields))
        return array.reshape(shape + fields + array.shape[2:])

    arrays = {name: shaped(array) for name, array in arrays_by_target(outcome).items() if name != "status"}
    estimate, variance, forecast = in_data_units(problem, arrays)
    status, field_status = outcome["status"].reshape(shape), None
    if fields:
        field_status = status_of_fields(
            status, namespace(estimate).isnan(estimate), arrays.get("field_flags")
        )
    structure = drift = None
    if (terms := outcome.get("structure_terms")) is not None:
        of_fields = terms.reshape(fields + terms.shape[2:])
        made = partial(local_coefficients, names, of_fields, arrays["stretch"])
        # A traced array that is first made inside a loop or a branch would be of no use outside it.
        structure = (
            LocalStructure._deferred(arrays["order"], made)
            if xp is np
            else LocalStructure(arrays["order"], made())
        )
    elif "order" in arrays:
        named = {name: arrays["structure"][..., column] for column, name in enumerate(names)}
        structure = LocalStructure(arrays["order"], named)
    if (coefficients := arrays.get("coefficients")) is not None:
        if problem.job.is_dense:
            answered = xp.argmax(xp.isfinite(outcome["estimate"]).sum(axis=1))
            coefficients = outcome["coefficients"][answered].reshape((*fields, -1))
        drift = user_coefficients(problem.job, coefficients)
    return KrigingResult(
        estimate=estimate,
        variance=variance,
        status=status,
        _field_status=field_status,
        structure=structure,
        local_mean=arrays.get("local_mean"),
        local_sd=arrays.get("local_sd"),
        coefficients=drift,
        gradient=arrays.get("gradient"),
        log_estimate=arrays["estimate"] if problem.options.lognormal else None,
        log_variance=arrays["variance"] if problem.options.lognormal else None,
        _forecast=forecast,
        _provenance=provenance,
    )


def warn_of_explosion(problem: Problem, estimates: Array) -> None:
    """Warn if back-transformed estimates are far above the greatest datum."""
    values, estimate = concrete(problem.primary.given.values), concrete(estimates)
    if not problem.options.transform_name or values is None or estimate is None:
        return
    greatest = np.fmax.reduce(values, axis=0)
    huge = estimate > greatest + (_EXPLOSION - 1) * (greatest - np.minimum(np.fmin.reduce(values, axis=0), 0))
    if huge.any():
        option = (
            Option("lognormal", True)
            if problem.options.lognormal
            else Option("transform", problem.options.transform)
        )
        warn(
            Message(
                "the back-transform of ",
                option,
                f" explodes: estimates are over {_EXPLOSION} times the greatest datum, "
                f"{np.nanmax(greatest):g}, and reach {estimate[huge].max():g}. The variance on that scale "
                "is too large, as where small numbers stand for zeros: leave out both the model and ",
                option,
                ", or give ",
                Option("bounds"),
            )
        )


def count_statuses(status: np.ndarray) -> dict[Status, int]:
    """Return the number of targets that have each flag."""
    counts = np.bincount(status[status != 0], minlength=256)
    return {flag: int(counts[(np.arange(256) & flag) > 0].sum()) for flag in MEANINGS}


def report_statuses(problem: Problem, counts: dict[Status, int], total: int) -> None:
    """Issue one warning that sums up the flags, or refuse a `Correlated` model that proved indefinite."""
    if isinstance(problem.model, Correlated) and counts[Status.NOT_POSITIVE_DEFINITE]:
        raise not_definite(problem.model)
    parts = [f"{count:,} {MEANINGS[flag]} ({flag.name})" for flag, count in counts.items() if count]
    walls = [line for line in problem.options.lines if isinstance(line, NoFlow)]
    if counts[Status.NO_DATA] and (walls or barrier_lines(problem.options.barriers)):
        parts.append(
            Message(
                "the blank ones may lie behind a no-flow line or a barrier, which hides the data: leave out "
                "what is not aquifer with ",
                with_flag("mask=", "--mask"),
            )
        )
    if parts:
        warn(f"of {total:,} targets, " + Message.joined("; ", parts))


def report(problem: Problem, status: Array) -> None:
    """Warn of the flags in `status`, unless it is traced."""
    if (known := concrete(status)) is not None:
        report_statuses(problem, count_statuses(known), status.size)
