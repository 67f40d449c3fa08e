"""The automatic model in plain words. A finding is stated only where the data support it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from krigax.base.arrays import concrete, is_traced
from krigax.base.notices import warn
from krigax.base.numbers import significant
from krigax.base.typing import Scalar
from krigax.engine.automatic.predictor import AutomaticKriging
from krigax.fitting.automatic.faults import describe_steps
from krigax.models.automatic import Automatic, MixedMatern
from krigax.models.bounded import Exponential, Gaussian
from krigax.models.parameters import AMPLITUDES
from krigax.problem.job import Job
from krigax.problem.matching import Labels
from krigax.problem.pose import Problem
from krigax.runtime.targets import Targets
from krigax.strategies.strategy import Strategy

# A ratio of anisotropy, and a change in the warp's slope, that are too slight to be worth a word.
_ROUND, _STRAIGHT = 0.85, 1.1
# An anisotropy or a skewness is stated if it is this many of its standard errors.
_SIGNIFICANT = 2.15
# A structure is described if it has this share of the variance.
_NOTABLE = 0.15
# Level beds have a vertical range under this share of their horizontal one.
_BEDDED = 0.05
# A covariate is far outside its range when it is this share of the range beyond it.
_FAR_OUTSIDE = 0.5
_MOST_NAMED = 6
_SCALES = {"sqrt": "square roots", "boxcox": "Box-Cox transform", "normal_score": "normal scores"}


def findings_of(problem: Problem, job: Job, labels: Labels) -> str:
    """Return lines on scale and nugget, on anisotropy and trend, on the values, and on any other finding."""
    predictor, scale = job.predictor, _SCALES.get(problem.options.transform or "")
    assert isinstance(predictor, AutomaticKriging)
    model, setting = predictor.automatic, predictor.setting
    if not any(part.parameters.get(name) for part in model.structures for name in AMPLITUDES):
        return "The values are all the same." + (f"\nAll this is of the values' {scale}." if scale else "")
    size, unit = job.pools[0].size, " km" * setting.geographic
    places = np.stack(job.table.sites.position, axis=1)[:size]
    suspects = np.unique(predictor.levels.suspects[0], axis=0)
    set_aside = (places[:, None] == suspects[None]).all(axis=2).any(axis=1)
    values = np.asarray(job.table.values[:size, 0])[~set_aside]
    lines = [
        _of_scale(model, unit),
        _of_shape(model, len(setting.origin), max(int(model.trend), predictor.least_order), setting.extent),
        f"All this is of the values' {scale}." if scale else _of_values(predictor, values),
        *describe_steps(model.faults, setting, job.table.sites[np.flatnonzero(~set_aside)], values),
        *_of_covariates(model, labels),
        *_of_suspects(problem, job, places[set_aside]),
    ]
    return "\n".join(lines)


def warn_of_extrapolation(groups: Sequence[Strategy], targets: Targets, labels: Labels) -> None:
    """Warn if the default is asked about covariates far outside the range that its fit saw."""
    predictors = (group.job.predictor for group in groups)
    models = [one.automatic for one in predictors if isinstance(one, AutomaticKriging)]
    if not models or models[0].covariates is None or is_traced(models):
        return
    if (covariates := concrete(targets.covariates)) is None:
        return
    columns = np.array([model.covariate_columns for model in models])
    least, greatest = columns[:, 0].min(axis=0), columns[:, 1].max(axis=0)
    margin = _FAR_OUTSIDE * (greatest - least)
    covariates = covariates if targets.wanted is None else covariates[targets.wanted]
    counts = ((covariates < (least - margin)[None]) | (covariates > (greatest + margin)[None])).sum(axis=0)
    names = _covariate_names(labels, len(least))
    if outside := [
        f"{names[k]} at {counts[k]:,} of {len(covariates):,} targets (the data have {least[k]:.4g} to "
        f"{greatest[k]:.4g})"
        for k in np.flatnonzero(counts)[:_MOST_NAMED]
    ]:
        warn(
            f"a covariate lies far outside its range at the data: {'; '.join(outside)}. The map there is an "
            "extrapolation, which follows the slope only as far as the data show it to be straight, with "
            "wider intervals"
        )


def _fine_and_broad(model: Automatic) -> tuple[MixedMatern, Exponential] | None:
    """Return the two structures of the usual family, or None for another."""
    fine, *others = model.continuous
    if isinstance(fine, MixedMatern) and others and isinstance(others[0], Exponential):
        return fine, others[0]
    return None


def _of_scale(model: Automatic, unit: str) -> str:
    if (usual := _fine_and_broad(model)) is None:
        family = type(model.continuous[min(1, len(model.continuous) - 1)]).__name__.lower()
        deviation = significant(model.nugget**0.5, 2)
        return f"Found a {family} covariance, and a nugget with a deviation of {deviation}."
    fine, broad = usual
    percent = 100 / (fine.sill + broad.sill + model.nugget)
    texture = ("rough", "fairly smooth", "smooth")[int(np.digitize(fine.smoothness, [1.5, 2.3]))]
    patchy = model.cluster_nugget > 2 * model.nugget and percent * model.cluster_nugget > 100 * _NOTABLE
    return (
        f"Found {texture} variation with a range of {significant(fine.range, 2)}{unit} "
        f"({percent * fine.sill:.0f} % of the variance), "
        f"broad variation over {significant(broad.range, 2)}{unit} ({percent * broad.sill:.0f} %), "
        f"and a nugget of {percent * model.nugget:.0f} %"
        + (
            f", or {percent * (model.nugget + model.cluster_nugget):.0f} % within clusters."
            if patchy
            else "."
        )
    )


def _of_shape(model: Automatic, ndim: int, order: int, extent: Scalar) -> str:
    usual = _fine_and_broad(model)
    sills = np.array([part.sill for part in usual] if usual else [1.0])
    errors = np.zeros(2) if model.ratio_errors is None else model.ratio_errors
    # The structures that matter, the greatest first.
    notable = [
        (ellipse, errors[min(k, len(errors) - 1)])
        for k in np.argsort(-sills)
        if sills[k] >= _NOTABLE * sills.sum() and (ellipse := model.continuous[k]._ellipse) is not None
    ]
    plain = [
        ellipse
        for ellipse, error in notable
        if ellipse.ratio < _ROUND and -np.log(ellipse.ratio) > _SIGNIFICANT * error
    ]
    parts = []
    if plain:
        azimuth = round(float(plain[0].azimuth)) % 180
        parts.append(f"the anisotropy runs along azimuth {azimuth}, with a ratio of {plain[0].ratio:.2f}")
    elif ndim > 1:
        parts.append("there is little or no anisotropy on the map, as far as the data can tell")
    if notable and ndim == 3:
        vertical = notable[0][0].vertical_ratio
        beds = ", as in level beds" * bool(vertical < _BEDDED)
        beds += " or if the third coordinate is a time" * bool(vertical < _BEDDED**2)
        parts.append(f"the vertical range is {vertical:.2g} of the longest horizontal one{beds}")
    trend = ("no trend", "a linear trend", "a quadratic trend")[order]
    # Across half the survey, the slope then changes the values by more than all else does.
    slopes = [part for part in model.continuous[2:] if isinstance(part, Gaussian)]
    if not order and slopes and slopes[0].sill * (extent / 2 / slopes[0].scale) ** 2 > sills.sum() / 2:
        trend = "a regional slope"
    return "; ".join([*parts, f"{trend} is followed"]).capitalize() + "."


def _of_values(predictor: AutomaticKriging, values: Float[np.ndarray, " n"]) -> str:
    model, levels = predictor.automatic, predictor.levels
    # The warp's slope at the end that the values crowd toward, over its slope at their mean.
    strength = np.exp(-model.curve.log_slope(values.mean() - model.centre))
    scores = (values - values.mean()) / (values.std() or 1)
    is_skewed = np.sign(model.warp) * (scores**3).mean() > _SIGNIFICANT * (6 / len(values)) ** 0.5
    if predictor.setting.lognormal:
        line = "The logarithms are kriged, and forecasts past the greatest datum are damped"
    elif strength < _STRAIGHT:
        line = "The values are close to symmetric, with little or no warp"
    elif not is_skewed:
        line = "The values are close to symmetric, as far as the data can tell"
    else:
        line = f"The values are {'strongly' if strength > 2 else 'mildly'} skewed, so a warp gives "
        line += f"intervals that reach farther {'up' if model.warp > 0 else 'down'}"
    limits = {"above": levels.least[0], "below": levels.greatest[0]}
    kept = [f"at or {side} {limit:g}" for side, limit in limits.items() if np.isfinite(limit)]
    return line + (
        f"; estimates and intervals are kept {' and '.join(kept)}, which bounds= changes." if kept else "."
    )


def _of_covariates(model: Automatic, labels: Labels) -> Iterator[str]:
    """Yield a line on the share of the variance that each covariate accounts for, if there are any."""
    if model.covariates is None:
        return
    slopes, curve = model.explained_variances
    usual = _fine_and_broad(model)
    explained = slopes * (1 + curve / max(slopes.sum(), 1e-300))
    rest = model.nugget + (sum(part.sill for part in usual) if usual else 0)
    shares: dict[str, float] = {}
    for name, part in zip(_covariate_names(labels, len(slopes)), explained, strict=True):
        shares[name] = shares.get(name, 0) + 100 * part / (explained.sum() + rest or 1)
    ranked = sorted(shares, key=lambda name: -shares[name])
    listed = ", ".join(f"{name} {shares[name]:.0f} %" for name in ranked[: 2 * _MOST_NAMED])
    shape = "curved" if curve > slopes.sum() else "mostly straight"
    matter = f"; their effect is {shape}" if sum(shares.values()) > 100 * _NOTABLE else ""
    yield f"The covariates account for about these shares of the variance: {listed}{matter}."


def _covariate_names(labels: Labels, count: int) -> list[str]:
    """Return the user's name for each column of covariates. The indicators of classes share one."""
    widths = [1 if classes is None else max(len(classes) - 1, 1) for classes in labels.classes]
    names = labels.covariates or [f"covariate_{number}" for number in range(len(widths))]
    if sum(widths) != count or len(names) != len(widths):
        return [f"covariate_{number}" for number in range(count)]
    return [str(name) for name, width in zip(names, widths, strict=True) for _ in range(width)]


def _of_suspects(problem: Problem, job: Job, places: Float[np.ndarray, "k e"]) -> Iterator[str]:
    """Yield a line that names the data at these places by their rows, if there are any."""
    if not len(places):
        return
    given = problem.primary.given
    values = np.asarray(given.values).reshape(len(given.coords), -1)[:, (job.fields or (0,))[0]]
    known = np.flatnonzero(~np.isnan(values) & (np.asarray(problem.primary.row_of) >= 0))
    points = np.asarray(job.placement.probe(np.asarray(given.coords)[known]).points)
    rows = sorted(known[((points - place[None]) ** 2).sum(axis=1).argmin()] for place in places)
    named = [
        f"row {row} ({values[row]:.8g} at {', '.join(f'{x:.10g}' for x in given.coords[row])})"
        for row in rows[:_MOST_NAMED]
    ]
    more = f" and {len(rows) - len(named)} more" * (len(rows) > len(named))
    yield (
        f"Suspect data, counted from 0: {', '.join(named)}{more}. Each is so far from its neighbours that "
        "it is set aside, and shapes the map only at its own site. Check it for a slip."
    )
