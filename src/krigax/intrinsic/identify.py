"""Turning a posed problem with `Intrinsic` into jobs, one for each field."""

from dataclasses import replace

import numpy as np

from krigax.base.arrays import concrete
from krigax.engine.setting import Setting
from krigax.intrinsic.default import structure
from krigax.intrinsic.default.covariance import Form
from krigax.intrinsic.default.survey import fitted_default
from krigax.intrinsic.thesing.forms import RuleSpec
from krigax.intrinsic.thesing.rules import Rule
from krigax.models.intrinsic import Intrinsic
from krigax.problem.drift_terms import monomials, terms_of
from krigax.problem.pose import Problem
from krigax.runtime.job import Job
from krigax.runtime.patches import PatchedJob

MAX_INTRINSIC_NEIGHBORS = 256


def single_fields(problem: Problem) -> list[Job]:
    job, spec = problem.job, _spec_of(problem)
    if job.pools[0].size < 2:
        raise ValueError("one point cannot identify a covariance: give more data, or a model")
    if job.width > MAX_INTRINSIC_NEIGHBORS and not job.pools[0].search.radius:
        raise ValueError(
            f"Intrinsic is a local method, and {job.width:,} neighbours are past its limit of "
            f"{MAX_INTRINSIC_NEIGHBORS}: leave neighbors= out, or give a model"
        )
    noise = job.table.sites.noise
    if spec.select != "blend" and noise is not None and ((known := concrete(noise)) is None or known.any()):
        raise ValueError(
            f'noise= does not combine with select="{spec.select}": use select="blend", or a model'
        )
    return [_field(job, slice(field, field + 1)) for field in range(job.table.values.shape[1])]


def identify(problem: Problem, job: Job) -> Job:
    """The job of one field, or of some of its rows, with the predictor that its data suggest."""
    spec, setting = _spec_of(problem), with_every_trend(problem, job)
    if not problem.is_default:
        least_order = max(term.degree for term in job.predictor.setting.terms)
        family = "polynomial" if spec.family == "auto" else spec.family
        rule = RuleSpec(
            np.array(spec.nugget, bool), np.array(spec.select == "ratio"), family, spec.fit_amplitude
        )
        return replace(job, predictor=Rule(setting, rule, least_order))
    patched = PatchedJob.of(replace(job, predictor=replace(job.predictor, setting=setting)))
    predictor = fitted_default(patched, form_of(problem), limits_of(problem))
    return replace(patched if problem.patched else job, predictor=predictor)


def with_every_trend(problem: Problem, job: Job) -> Setting:
    """The job's setting, with all the drift terms that the data may choose among."""
    setting = job.predictor.setting
    order = max(1, *(term.degree for term in setting.terms)) if problem.is_default else 2
    powers = monomials(order, len(setting.origin))
    return replace(setting, terms=tuple(terms_of(0, powers, range(len(job.covariate_columns)))))


def limits_of(problem: Problem) -> tuple[float, float] | None:
    """Limits are in the units of the data, and so come after any other transform than the default's own."""
    return (-np.inf, np.inf) if "transform=" in problem.options.in_use else problem.options.limits


def coefficient_names(problem: Problem) -> tuple[str, ...]:
    """Of the structure that is reported at each target."""
    if not isinstance(problem.model, Intrinsic):
        return ()
    if problem.is_default:
        return structure.coefficient_names(form_of(problem))
    return identify(problem, problem.job).predictor.coefficient_names


def _spec_of(problem: Problem) -> Intrinsic:
    assert isinstance(problem.model, Intrinsic)
    return problem.model


def form_of(problem: Problem) -> Form:
    spec, setting, noisy = _spec_of(problem), problem.job.predictor.setting, problem.primary.noise is not None
    return Form(
        spec.family, bool(spec.nugget), len(setting.origin), max(t.degree for t in setting.terms), noisy
    )


def _field(job: Job, field: slice) -> Job:
    setting, table = job.predictor.setting, job.table
    setting = replace(setting, centre=setting.centre[field], spread=setting.spread[field])
    table = replace(table, residuals=table.residuals[:, field], values=table.values[:, field])
    return replace(job, table=table, predictor=replace(job.predictor, setting=setting))
