"""Giving a job whose model adapts to the values its predictor: the default's, or one of Thesing's rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import cast, concrete, is_traced, namespace, take
from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.base.typing import Array
from krigax.engine.automatic.predictor import AutomaticKriging, Levels
from krigax.engine.thesing.forms import RuleSpec
from krigax.engine.thesing.rules import Rule
from krigax.fitting.automatic.faults import faults_to_fit
from krigax.fitting.automatic.fit import Surveyed, survey
from krigax.fitting.automatic.parameters import Form
from krigax.fitting.automatic.posterior import Mode
from krigax.fitting.censored import as_gaussian
from krigax.io.source import counted
from krigax.models.automatic import Automatic
from krigax.models.intrinsic import Intrinsic
from krigax.models.per_field import PerField, Stacked
from krigax.problem.automatic import MAX_ADAPTIVE_NEIGHBORS
from krigax.problem.censored import CENSORED
from krigax.problem.drift_terms import monomials, terms_of
from krigax.problem.job import Job
from krigax.problem.pose import Problem
from krigax.runtime.execution import on_cpu
from krigax.runtime.threads import jobs_in_threads
from krigax.strategies.catalogue import strategy_of
from krigax.strategies.patches.strategy import Patches
from krigax.strategies.strategy import Strategy


class Identified(NamedTuple):
    strategy: Strategy
    model: Automatic | None = None  # in full precision
    mode: Mode | None = None  # if the model was fitted here


def check_identifiable(problem: Problem) -> None:
    """Refuse data or options from which `Intrinsic` cannot identify a covariance."""
    job, model = problem.job, problem.model
    if not isinstance(model, Intrinsic):
        return
    if job.pools[0].size < 2:
        raise ValueError("one point cannot identify a covariance: give more data, or a model")
    if job.width > MAX_ADAPTIVE_NEIGHBORS and not job.pools[0].search.radius:
        raise ValueError(
            Message(
                f"Intrinsic is a local method, and {job.width:,} neighbours are past its limit of "
                f"{MAX_ADAPTIVE_NEIGHBORS}: leave ",
                Option("neighbors"),
                " out, or give a model",
            )
        )
    if problem.is_censored and not problem.is_default:
        raise ValueError(
            Message(
                CENSORED,
                f' does not combine with select="{model.select}", which takes every value as exact: use '
                'select="blend", or a model',
            )
        )
    noise = job.table.sites.noise
    if not problem.is_default and noise is not None and ((known := concrete(noise)) is None or known.any()):
        raise ValueError(
            Message(
                Option("noise"),
                f' does not combine with select="{model.select}": use select="blend", or a model',
            )
        )


def identify(problem: Problem, job: Job) -> Identified:
    """Return the job's strategy, with the predictor that the problem's model calls for.

    The job is that of the problem, or of some of its rows. The default's model is fitted here.
    """
    return _identify_together(problem, [job])[0]


def provisional(problem: Problem, job: Job) -> Strategy:
    """Return a strategy that calls the same programs as the default's for one field's job, without a fit."""
    return _identify_together(problem, [job], search=False)[0].strategy


def identify_each(problem: Problem, jobs: Sequence[Job]) -> list[Identified]:
    """Return `identify` of each job. The default's fits share threads, or an accelerator's calls."""
    execution = problem.job.execution
    if is_traced(jobs, problem.model) or not isinstance(problem.model, Intrinsic):
        return [identify(problem, job) for job in jobs]
    if not on_cpu(execution):
        return _identify_together(problem, jobs)
    return jobs_in_threads(partial(identify, problem), jobs, execution, problem.job.is_brief(), False)


def _identify_together(problem: Problem, jobs: Sequence[Job], search: bool = True) -> list[Identified]:
    """Return `identify` of jobs that have the same model, or none."""
    model = problem.model
    if not problem.adapts:
        return [Identified(strategy_of(as_gaussian(job)[0])) for job in jobs]
    if isinstance(model, Intrinsic) and not problem.is_default:
        return [Identified(strategy_of(_with_rule(problem, model, job))) for job in jobs]
    if isinstance(model, PerField):
        assert jobs[0].fields is not None
        model = model[jobs[0].fields[0]]
    given = _for_these_covariates(problem, model) if isinstance(model, Automatic) else None
    form, trend = None if given else form_of(problem), concrete(given.trend) if given else None
    degree = max(1, _least_order(problem), 0 if trend is None else int(trend))
    has_effects = bool(form.covariates) if form else given is not None and given.covariates is not None
    in_patches = [Patches(_with_terms_to(job, degree, not has_effects)) for job in jobs]
    surveyed = survey(
        in_patches, form, takes_warp(problem), given.faults if given else faults_to_fit(problem), search
    )

    def identified(patches: Patches, found: Surveyed) -> Identified:
        job, (automatic, mode) = patches.job, found.fitted or (given, None)
        assert automatic is not None
        model, stacked = _suited(problem, automatic), mode is not None and job.table.values.shape[1] > 1
        strategy = patches if job.strategy == "patches" else strategy_of(job)
        return Identified(
            strategy.using(_predictor(problem, job, model, found.suspects, stacked)), model, mode
        )

    return list(map(identified, in_patches, surveyed))


def _with_rule(problem: Problem, model: Intrinsic, job: Job) -> Job:
    """Return the job with the one of Thesing's rules that the model asks for."""
    family = "polynomial" if model.family == "auto" else model.family
    rule = RuleSpec(
        np.array(model.nugget, bool), np.array(model.select == "ratio"), family, model.fit_amplitude
    )
    return replace(job, predictor=Rule(_with_terms_to(job, 2).predictor.setting, rule, _least_order(problem)))


def form_of(problem: Problem) -> Form:
    """Return the form of the model that the default fits to this problem."""
    spec, ndim = problem.model, problem.primary.coords.shape[1]
    assert isinstance(spec, Intrinsic)
    # Along a line, a covariate is known only by its change, which only a drift can take. A drift also drops a
    # constant covariate, and flags that.
    known = concrete(problem.primary.covariates)
    in_drift = problem.options.lines or (known is not None and not np.ptp(known, axis=0).all())
    covariates = 0 if in_drift else len(problem.job.covariate_columns)
    noisy = problem.primary.noise is not None
    faults = len(faults_to_fit(problem))
    return Form(spec.family, bool(spec.nugget), ndim, _least_order(problem), noisy, covariates, faults)


def _for_these_covariates(problem: Problem, model: Automatic) -> Automatic:
    """Return a given model, without its covariates' effects if the call has no covariates, or has lines."""
    if model.covariates is None:
        return model
    fitted, given = len(model.covariates), len(problem.job.covariate_columns)
    if given not in (0, fitted):
        raise ValueError(
            Message(
                f"the model was fitted with {counted(fitted, 'covariate')}, and ",
                Option("covariates"),
                f" has {given}: give the same ones, or leave the model out",
            )
        )
    if not given:
        warn("the model was fitted with covariates, and there are none here, so its variances are too small")
    return (
        model
        if given and not problem.options.lines
        else model.changed(covariates=None, linear=None, curved=None)
    )


def takes_warp(problem: Problem) -> bool:
    """Return whether the default may warp the values.

    It may not with blocks, boundary conditions, wells or measurement error, which are linear in the values
    themselves, or with `lognormal=True`.
    """
    options = problem.options
    linear = options.block is not None or options.lines or options.wells or problem.primary.noise is not None
    return not (options.lognormal or linear)


def _least_order(problem: Problem) -> int:
    """Return the degree of the drift that was asked for, which is the least that may be chosen."""
    return max(term.degree for term in problem.job.predictor.setting.terms)


def _with_terms_to(job: Job, degree: int, with_covariates: bool = True) -> Job:
    """Return the job with all the drift terms up to `degree`, for the data to choose among."""
    setting = job.predictor.setting
    covariates, wells = range(len(job.covariate_columns) * with_covariates), setting.pumping is not None
    terms = terms_of(0, monomials(degree, len(setting.origin)), covariates, wells)
    return replace(job, predictor=replace(job.predictor, setting=replace(setting, terms=tuple(terms))))


def _suited(problem: Problem, model: Automatic) -> Automatic:
    """Return the model, which may come from other data or options, made to suit this problem.

    It loses a warp that the problem cannot take. On the sphere, it gets a place that fixes its north.
    """
    if not takes_warp(problem):
        model = model.without_warp()
    if problem.options.geographic and model.longitude is None:
        origin = problem.job.placement.origin
        model = model.changed(longitude=origin[0], latitude=origin[1])
    return model


def _predictor(
    problem: Problem, job: Job, model: Automatic, suspects: Int[Array, "*r slots"], stacked: bool
) -> AutomaticKriging:
    """Return the default's predictor for this model, with the limits of each field."""
    setting, size = job.predictor.setting, job.pools[0].size
    xp, values = (
        namespace(job.table, job.present, model, suspects, job.covariate_centre),
        job.table.values[:size],
    )
    held = ~xp.isnan(values) if job.present is None else ~xp.isnan(values) & job.present[:size, None]
    # Limits are in the units of the data, and so come after any other transform than the default's own.
    limits = (-np.inf, np.inf) if "transform=" in problem.options.in_use else problem.options.limits
    amounts = not (setting.lognormal or problem.options.lines or problem.options.wells)
    least, greatest = limits or (_floor(values, held) if amounts else -np.inf, np.inf)
    highest = xp.where(held, job.table.residuals[:size], -np.inf).max(axis=0)
    each = np.zeros(values.shape[1])
    suspects = suspects.reshape(len(each), -1)
    places = take(xp.stack(job.table.sites.position, axis=1), xp.maximum(suspects, 0))
    ranges: Array = np.zeros((len(each), 2, 0))
    if model.covariates is not None:
        ends = xp.moveaxis(model.covariate_columns[:2].reshape(2, len(model.covariates), -1), 2, 0)
        ranges = ends - job.covariate_centre[None, None] + each[:, None, None]
    levels = Levels(
        least + each,
        greatest + each,
        highest,
        model.centre - setting.centre,
        xp.where(suspects[..., None] < 0, np.inf, places),
        ranges,
    )
    used = Stacked(model) if stacked else model
    return cast(
        AutomaticKriging(setting, used, levels, np.array(size, np.int32), _least_order(problem)), job.dtype
    )


def _floor(values: Float[Array, "n r"], held: Bool[Array, "n r"]) -> Float[Array, " r"]:
    """Return each field's lower limit: 0 for an amount, and otherwise minus infinity.

    An amount has no negative datum, and its values pile up toward zero.
    """
    xp, count = namespace(values, held), held.sum(axis=0)
    values = xp.where(held, values, 0)
    low, zeros = ((held & (values <= level)).sum(axis=0) for level in (values.max(axis=0)[None] / 2.999, 0))
    piled = (2 * low >= count) | (zeros >= xp.maximum(2, count / 20))
    return xp.where((values.min(axis=0) >= 0) & piled, 0.0, -np.inf)
