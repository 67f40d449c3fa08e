"""Turning a posed problem with `Intrinsic` into jobs, one for each field."""

from dataclasses import replace

import numpy as np

from krigax.base.arrays import is_traced
from krigax.intrinsic.default.covariance import Form
from krigax.intrinsic.default.survey import fitted_default
from krigax.intrinsic.thesing.forms import RuleSpec
from krigax.intrinsic.thesing.rules import Rule
from krigax.problem.drift_terms import monomials, terms_of
from krigax.problem.pose import Problem
from krigax.runtime.job import Job
from krigax.runtime.patches import PatchedJob

MAX_INTRINSIC_NEIGHBORS = 256


def single_fields(problem: Problem) -> list[Job]:
    job, spec = problem.job, problem.model
    if job.pools[0].size < 2:
        raise ValueError("one point cannot identify a covariance: give more data, or a model")
    if job.width > MAX_INTRINSIC_NEIGHBORS and not job.pools[0].search.radius:
        raise ValueError(
            f"Intrinsic is a local method, and {job.width:,} neighbours are past its limit of "
            f"{MAX_INTRINSIC_NEIGHBORS}: leave neighbors= out, or give a model"
        )
    noise = job.table.sites.noise
    if spec.select != "blend" and noise is not None and (is_traced(noise) or np.any(noise)):
        raise ValueError(
            f'noise= does not combine with select="{spec.select}": use select="blend", or a model'
        )
    return [_field(job, slice(field, field + 1)) for field in range(job.table.values.shape[1])]


def identify(problem: Problem, job: Job) -> Job:
    """The job of one field, or of some of its rows, with the predictor that its data suggest."""
    spec, setting = problem.model, job.predictor.setting
    least_order, ndim = max(term.degree for term in setting.terms), len(setting.origin)
    powers = monomials(max(least_order, 1) if problem.is_default else 2, ndim)
    setting = replace(setting, terms=tuple(terms_of(0, powers, range(len(job.covariate_columns)))))
    if not problem.is_default:
        family = "polynomial" if spec.family == "auto" else spec.family
        rule = RuleSpec(np.bool_(spec.nugget), np.bool_(spec.select == "ratio"), family, spec.fit_amplitude)
        return replace(job, predictor=Rule(setting, rule, least_order))
    patched = PatchedJob.of(replace(job, predictor=replace(job.predictor, setting=setting)))
    form = Form(spec.family, bool(spec.nugget), ndim, least_order, job.table.sites.noise is not None)
    predictor = fitted_default(patched, form, problem.options.limits)
    return replace(patched if problem.patched else job, predictor=predictor)


def _field(job: Job, field: slice) -> Job:
    setting, table = job.predictor.setting, job.table
    setting = replace(setting, centre=setting.centre[field], spread=setting.spread[field])
    table = replace(table, residuals=table.residuals[:, field], values=table.values[:, field])
    return replace(job, table=table, predictor=replace(job.predictor, setting=setting))
