"""Cross-validation of a site: each datum is estimated from the others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from jaxtyping import UInt8

from krigax.base.arrays import concrete, namespace, safe_sqrt, take
from krigax.base.checks import check_choice
from krigax.base.typing import Array
from krigax.conditioning.site import Site
from krigax.engine.outcome import Outcome, arrays_by_target, per_target
from krigax.engine.status import Status
from krigax.fitting.identify import identify, identify_each
from krigax.models.forecast import Forecast, normal_share
from krigax.problem.pose import Problem
from krigax.problem.samples import Sample
from krigax.results.kriging import normal_quantile
from krigax.results.provenance import record
from krigax.results.reporting import report, to_result, warn_of_explosion
from krigax.results.validation import CrossValidation
from krigax.strategies.catalogue import strategy_of
from krigax.strategies.fields import divide, of_all_fields
from krigax.strategies.folds import MOST_REFITS, fold_by_fold
from krigax.validation.held_out import Folds, fold_labels, held_out_data
from krigax.validation.spatial_folds import map_plane, warn_if_flattering


def validate(
    site: Site, folds: Folds, seed: int, remove: str, progress: bool | None, most: int | None = None
) -> CrossValidation:
    """Return the cross-validation of the site. With `most`, only about that many data are estimated."""
    check_choice("remove", remove, ("value", "site"))
    problem, geographic = site.problem, site.problem.options.geographic

    def of_part(part: Problem, shown: bool | None) -> Outcome:
        label, count = fold_labels(part.primary, folds, seed, geographic, problem.options.timed)
        hidden = held_out_data(part, label, count, remove == "site", folds is None, most)
        # What stands in for a bound depends on the data around it, so each fold starts afresh if it can.
        if part.is_default or (part.is_censored and count <= MOST_REFITS):
            outcome = fold_by_fold(
                strategy_of(part.job),
                hidden,
                lambda rests: [found.strategy for found in identify_each(part, rests)],
                shown,
            )
        elif part is problem and site.solved is not None and len(site.solved.groups) == 1:
            outcome = site.solved.groups[0].held_out(hidden, shown)
        else:
            outcome = identify(part, part.job).strategy.held_out(hidden, shown)
        return _by_input_row(part, outcome)

    with site.working():
        is_map = not problem.options.timed and problem.space_axes <= 3
        if folds is None and is_map and (sites := concrete(problem.primary.coords)) is not None:
            warn_if_flattering(map_plane(sites, geographic), " km" * geographic)
        # Folds are drawn among a field's own sites, and a moving search must not flag those that it lacks.
        together = folds is None and (problem.job.is_dense or problem.job.is_traced)
        parts = divide(problem, together, max(2, folds) if isinstance(folds, int) else 2)
        rows = of_all_fields(problem, parts, of_part, progress)
        report(problem, _status_by_site(problem.primary, rows["status"]))
        return _scored(problem, rows)


def _by_input_row(problem: Problem, outcome: Outcome) -> Outcome:
    """Return the outcome for each row of the user's input. A row that a field lacks is NaN, and masked."""
    sample, values = problem.primary, problem.primary.given.values
    xp = namespace(outcome, sample.row_of, values)
    held = (sample.row_of >= 0)[:, None] & ~xp.isnan(values.reshape(len(values), -1))
    rows = {
        name: take(array, sample.row_of)
        for name, array in arrays_by_target(outcome).items()
        if name not in ("order", "structure", "stretch", "coefficients")
    }
    status = xp.where(held.any(axis=1), rows.pop("status"), np.uint8(0))
    status = xp.where(held.all(axis=1), status, status | np.uint8(Status.MASKED))
    return {name: xp.where(per_target(held, a), a, np.nan) for name, a in rows.items()} | {"status": status}


def _status_by_site(sample: Sample, status: UInt8[Array, " given"]) -> UInt8[Array, " n"]:
    """Return the joined flags of the rows that were merged into each site. Traced flags stay as they are."""
    if namespace(status, sample.row_of) is not np:
        return status
    of_site = np.zeros(len(sample.coords) + 1, np.uint8)
    np.bitwise_or.at(of_site, sample.row_of, status)
    return of_site[:-1]


def _scored(problem: Problem, rows: Outcome) -> CrossValidation:
    """Return the `CrossValidation` of these estimates. Its z-scores allow for measurement error."""
    given = problem.primary.given
    provenance = record(problem, given.coords)
    result = to_result(problem, rows, (len(given.values),), (), provenance)
    warn_of_explosion(problem, result.estimate)
    forecast = result._distribution()
    if given.noise is not None:
        error = forecast.deviation
        forecast = replace(forecast, deviation=safe_sqrt(error**2 + per_target(given.noise, error)))
    zscore, side, inside = forecast.zscore(given.values), None, None
    if given.censored is not None:
        side = given.censored.side.reshape(given.values.shape)
        zscore, inside = _scores_of_bounds(forecast, given.values, side, zscore)
    return CrossValidation(
        observed=given.values,
        estimate=result.estimate,
        variance=result.variance,
        status=result.status,
        zscore=zscore,
        censoring=side,
        _inside=inside,
        local_mean=result.local_mean,
        local_sd=result.local_sd,
        _provenance=provenance,
        _data_axis=-given.values.ndim,
    )


def _scores_of_bounds(forecast: Forecast, values: Array, side: Array, zscore: Array) -> tuple[Array, Array]:
    """Return the z-scores, each the nearest to 0 that its bound allows, and each datum's chance of coverage.

    That is the chance that the true value is inside its 95 % interval, given what is known of it.
    """
    xp, reach = namespace(forecast, values, side), float(normal_quantile(0.95))
    # The normal score of the limit, counted so that the true value's is at most this.
    at_most = xp.where(side < 0, forecast.score_of(values, 0), -forecast.score_of(values, 0, upper=False))
    share = normal_share(xp.maximum(at_most, -reach))
    inside = xp.clip(share - 0.025, 0, 0.95) / share
    return (
        xp.where(side == 0, zscore, -side * xp.minimum(at_most, 0) + 0.0).astype(zscore.dtype),
        xp.where(side == 0, xp.abs(zscore) <= reach, inside),
    )
