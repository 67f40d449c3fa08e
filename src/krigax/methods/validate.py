"""Cross-validation of kriging and cokriging."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, Unpack

import numpy as np
from jaxtyping import UInt8

from krigax.base.arrays import concrete, namespace, safe_sqrt, take
from krigax.base.checks import check_choice
from krigax.base.labels import is_geometries
from krigax.base.messages import Message, Option
from krigax.base.typing import Array, ArrayLike
from krigax.engine.outcome import Outcome, per_target
from krigax.engine.status import Status
from krigax.methods.groundwater_checks import check_groundwater
from krigax.problem.fields import divide_for_validation, is_looped, loop_over_fields
from krigax.problem.matching import warn_of_other_order
from krigax.problem.options import AnyModel, JointKeywords, Options, RunKeywords, VariableKeywords
from krigax.problem.pose import Problem
from krigax.problem.request import Request
from krigax.problem.samples import Sample, Variable, split_arguments
from krigax.results.fields import in_field_order
from krigax.results.provenance import record
from krigax.results.reporting import join_fields, report, to_result, warn_of_explosion
from krigax.results.validation import CrossValidation
from krigax.runtime.progress import each_of
from krigax.validation.held_out import Folds, fold_labels, held_out
from krigax.validation.spatial_folds import map_plane, warn_if_flattering


class ValidationKeywords(RunKeywords, VariableKeywords, JointKeywords, total=False):
    pass


def cross_validate(
    coords: ArrayLike | Sequence[Variable],
    values: ArrayLike | AnyModel | None = None,
    model: AnyModel | None = None,
    *,
    folds: Folds = None,
    seed: int = 0,
    remove: Literal["value", "site"] = "value",
    progress: bool | None = None,
    **options: Unpack[ValidationKeywords],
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
    keywords = dict(options)
    for name in ("block", "mask", "target_covariates", "gradient", "covariance"):
        if (given := keywords.pop(name, None)) is not None and given is not False:
            raise ValueError(
                Message(
                    Option(name), " does not combine with cross-validation, whose targets are the data points"
                )
            )
    variables, model = split_arguments("cross_validate", coords, values, model, keywords)
    request = Request.of(variables, model, Options.from_keywords("cross_validate", keywords))
    warn_of_other_order({"coords": coords, "folds": folds})
    if is_geometries(sites := variables[request.options.predict].coords):
        request = replace(request, frame=replace(request.frame, index=sites.index))
    return validate(request, folds, seed, remove == "site", progress)


def validate(
    request: Request,
    folds: Folds,
    seed: int,
    whole_sites: bool,
    progress: bool | None,
    most: int | None = None,
) -> CrossValidation:
    """With `most`, only about that many sites need an estimate."""
    geographic = request.options.geographic

    def of_part(part: Problem, shown: bool | None = False) -> Outcome:
        if folds is None:
            # A lone hidden datum is settled by its neighbours, which cost far less than its patches.
            part = replace(part, patched=part.patched and part.is_default)
        labels = fold_labels(part.primary, folds, seed, geographic)
        return _by_input_row(part, join_fields(held_out(part, *labels, whole_sites, shown, most)))

    with request.posed() as problem:
        check_groundwater(problem)
        if folds is None and (sites := concrete(problem.primary.coords)) is not None:
            warn_if_flattering(map_plane(sites, geographic), " km" * geographic)
        if is_looped(problem):
            return _scored(problem, loop_over_fields(problem, of_part))
        parts = divide_for_validation(problem, folds)
        rows = in_field_order(problem, [part.job for part in parts], each_of(parts, of_part, progress))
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


def _one_a_site(sample: Sample, status: UInt8[Array, " given"]) -> UInt8[Array, " n"]:
    if namespace(status, sample.row_of) is not np:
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
