"""Cross-validation of kriging and cokriging."""

from dataclasses import replace
from typing import Any

import numpy as np

from krigax.base.arrays import Array, is_traced, namespace, precision, safe_sqrt, take
from krigax.base.checks import check_choice
from krigax.engine.outcome import Outcome, per_target
from krigax.engine.status import Status
from krigax.methods.groundwater_checks import check_groundwater
from krigax.models.intrinsic import Intrinsic
from krigax.problem.fields import divide
from krigax.problem.matching import matched_variables, warn_of_other_order
from krigax.problem.options import Options
from krigax.problem.pose import Problem, pose
from krigax.problem.samples import Sample, split_arguments
from krigax.results.fields import in_field_order
from krigax.results.provenance import record
from krigax.results.reporting import join_fields, report, to_result, warn_of_explosion
from krigax.results.validation import CrossValidation
from krigax.runtime.progress import each_of
from krigax.validation.held_out import fold_labels, held_out
from krigax.validation.spatial_folds import map_plane, warn_if_flattering


def cross_validate(
    coords: Any,
    values: Any = None,
    model: Any = None,
    *,
    folds: Any = None,
    seed: int = 0,
    remove: str = "value",
    progress: bool | None = None,
    **options: Any,
) -> CrossValidation:
    """Estimate every datum from the others.

    For cokriging, call it as ``cross_validate(variables, joint_model, predict=0)``.

    Parameters
    ----------
    coords, values, model : as for `krige`. The default model, `Intrinsic()`, never sees the value that it
        is estimating.
    folds : left out, one site at a time. A count makes random folds from `seed`; an array gives each row's.
        "spatial" hides blocks, as far from the other data as a map's nodes are: use it for lines, holes and
        clusters.
    remove : in cokriging, "value" hides only the predicted variable's value, and "site" all at that site.
    **options : those of `krige` or `cokrige`, but for the ones about targets: `block`, `mask`,
        `target_covariates` and `gradient`.

    Examples
    --------
    >>> from krigax import Linear
    >>> cross_validate([0, 1, 2], [0, 4, 2], Linear(1)).estimate.round(9)
    array([4., 1., 4.])
    """
    check_choice("remove", remove, ("value", "site"))
    for name in ("block", "mask", "target_covariates", "gradient"):
        if (given := options.pop(name, None)) is not None and given is not False:
            raise ValueError(
                f"{name}= does not combine with cross-validation, whose targets are the data points"
            )
    variables, model = split_arguments("cross_validate", coords, values, model, options)
    checked = Options.from_keywords("cross_validate", options)
    variables = matched_variables(variables, checked)[0]
    warn_of_other_order({"coords": coords, "folds": folds})
    with precision(checked.dtype, variables, model, checked.leaves):
        problem = pose(variables, Intrinsic() if model is None else model, checked)
        check_groundwater(problem)
        if folds is None and not is_traced(problem.primary.coords):
            warn_if_flattering(
                map_plane(problem.primary.coords, checked.geographic), " km" * checked.geographic
            )
        # Folds are drawn among a field's own sites, and a moving search must not flag those that it lacks.
        together = folds is None and (problem.job.is_global or problem.job.is_traced)
        parts = divide(problem, together, max(2, folds) if isinstance(folds, int) else 2)

        def validate(part: Problem, shown: bool | None) -> Outcome:
            if folds is None:
                # A lone hidden datum is settled by its neighbours, which cost far less than its patches.
                part = replace(part, patched=part.patched and part.is_default)
            labels = fold_labels(part.primary, folds, seed, checked.geographic)
            outcomes = held_out(part, *labels, remove == "site", shown)
            return _by_input_row(part, join_fields(outcomes))

        rows = in_field_order(problem, [part.job for part in parts], each_of(parts, validate, progress))
        report(problem, _one_a_site(problem.primary, rows["status"]))
        return _scored(problem, rows)


def _by_input_row(problem: Problem, outcome: Outcome) -> Outcome:
    """NaN where a field lacks a row, which is then flagged as masked."""
    sample, values = problem.primary, problem.primary.given.values
    xp = namespace(outcome, sample.row_of, values)
    held = (sample.row_of >= 0)[:, None] & ~xp.isnan(values.reshape(len(values), -1))
    rows = {
        k: take(a, sample.row_of)
        for k, a in outcome.items()
        if k not in ("order", "structure", "coefficients")
    }
    status = xp.where(held.any(axis=1), rows.pop("status"), np.uint8(0))
    status = xp.where(held.all(axis=1), status, status | np.uint8(Status.MASKED))
    return {name: xp.where(per_target(held, a), a, np.nan) for name, a in rows.items()} | {"status": status}


def _one_a_site(sample: Sample, status: Array) -> Array:
    if is_traced(status, sample.row_of):
        return status
    of_site = np.zeros(len(sample.coords) + 1, np.uint8)
    np.bitwise_or.at(of_site, sample.row_of, status)
    return of_site[:-1]


def _scored(problem: Problem, rows: Outcome) -> CrossValidation:
    given = problem.primary.given
    provenance = record(problem, given.coords)
    result = to_result(problem, rows, (len(given.values),), (), provenance)
    warn_of_explosion(problem, result.estimate)
    forecast = result._distribution()
    if given.noise is not None:
        error = forecast.deviation
        forecast = replace(forecast, deviation=safe_sqrt(error**2 + per_target(given.noise, error)))
    return CrossValidation(
        observed=given.values,
        estimate=result.estimate,
        variance=result.variance,
        status=result.status,
        zscore=forecast.zscore(given.values),
        local_mean=result.local_mean,
        local_sd=result.local_sd,
        _provenance=provenance,
        _data_axis=-given.values.ndim,
    )
