"""Cross-validation of kriging and cokriging."""

from dataclasses import replace
from typing import Any

import numpy as np

from krigax.base.arrays import Array, is_traced, namespace, precision, safe_sqrt, take
from krigax.base.checks import check_choice
from krigax.engine.outcome import Outcome, per_target
from krigax.engine.status import Status
from krigax.inference.held_out import fold_labels, held_out
from krigax.inference.options import Options
from krigax.inference.problem import Problem, pose
from krigax.inference.samples import split_arguments
from krigax.inference.spatial_folds import map_plane, warn_if_flattering
from krigax.methods.groundwater_checks import check_groundwater
from krigax.methods.provenance import record
from krigax.methods.reporting import join_fields, report, to_result, warn_of_explosion
from krigax.methods.validation_result import CrossValidation
from krigax.models.intrinsic import Intrinsic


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
    with precision(checked.dtype, variables, model, checked.leaves):
        problem = pose(variables, Intrinsic() if model is None else model, checked)
        check_groundwater(problem)
        if folds is None:
            problem = _one_at_a_time(problem)
        outcome = join_fields(
            held_out(
                problem,
                *fold_labels(problem.primary, folds, seed, checked.geographic),
                remove == "site",
                progress,
            )
        )
        report(problem, outcome["status"])
        return _by_input_row(problem, outcome)


def _one_at_a_time(problem: Problem) -> Problem:
    coords, geographic = problem.primary.coords, problem.options.geographic
    if not is_traced(coords):
        warn_if_flattering(map_plane(coords, geographic), " km" * geographic)
    # A lone hidden datum is settled by its nearest neighbours, which cost far less than its patches.
    return replace(problem, patched=problem.patched and problem.is_default)


def _by_input_row(problem: Problem, outcome: Outcome) -> CrossValidation:
    sample, given = problem.primary, problem.primary.given
    xp = namespace(outcome, sample.row_of, given)
    kept = (sample.row_of >= 0) & ~xp.isnan(given.values.reshape(len(given.values), -1)).any(axis=1)

    def spread(name: str, array: Array) -> Array:
        gap = np.uint8(Status.MASKED) if name == "status" else np.nan
        return xp.where(per_target(kept, array), take(array, sample.row_of), gap)

    rows = {k: spread(k, a) for k, a in outcome.items() if k not in ("order", "structure", "coefficients")}
    provenance = record(problem, given.coords)
    result = to_result(problem, rows, kept.shape, (), provenance)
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
