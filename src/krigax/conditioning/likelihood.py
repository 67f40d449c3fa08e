"""The likelihood of a site's model."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import jax
import numpy as np
from jaxtyping import PyTree

from krigax.base.arrays import added, is_traced, namespace, to_host, violated
from krigax.base.checks import check_choice
from krigax.base.typing import Array
from krigax.conditioning.site import Site
from krigax.engine.automatic.predictor import AutomaticKriging
from krigax.engine.automatic.system import JITTER
from krigax.engine.batching import with_vmap_rule
from krigax.fitting.censored import as_gaussian
from krigax.fitting.evidence import evidence_for, fields_at_once, for_likelihood, likelihood_of
from krigax.models.per_field import PerField
from krigax.problem.fields import fields_with, pose_fields
from krigax.problem.job import Job
from krigax.problem.pose import Problem
from krigax.runtime.kernels import call_tuned
from krigax.uncertainty.linear import linear_job, single_field_jobs


def log_likelihood_of(site: Site, method: str) -> Array:
    """Return the model's log-likelihood, summed over the fields, on the scale of any transform."""
    check_choice("method", method, ("reml", "ml"))
    problem, count = site.problem, site.problem.primary.values.shape[1]
    if problem.adapts and not problem.is_default:
        raise ValueError("Thesing's rules have a model of their own at every target, and so no likelihood")
    with site.working():
        if problem.is_default:
            jobs = single_field_jobs(site.solution.groups)
            value = added(_of_automatic(problem, job, method) for job in jobs.values())
        elif isinstance(problem.model, PerField) or (problem.is_censored and count > 1):
            every = np.arange(count)
            fields = every if problem.job.is_traced else fields_with(problem, 1)
            value = added(_of_given(pose_fields(problem, field), method) for field in fields[:, None])
        else:
            value = _of_given(problem, method)
        if violated(namespace(value).isfinite(value)):
            raise ValueError(
                f"{site.model} is singular, or not positive definite, on these data: add a nugget"
            )
        return to_host(value)


def _of_given(problem: Problem, method: str, jitter: float = 0) -> Array:
    """Return the log-likelihood of a problem under its given model."""
    problem = for_likelihood(problem)
    job, of_bounds = as_gaussian(problem.job, method == "reml")
    evidence, jitters = evidence_for(replace(problem, job=job), method), np.full((1, 1), jitter, job.dtype)
    arguments = evidence, job.kriging.model, jitters
    if is_traced(arguments):
        value = _in_turn(fields_at_once(job), *arguments)
    else:
        value = to_host(call_tuned(likelihood_of, *arguments)[0])
    return value if job is problem.job else value + of_bounds


@partial(jax.jit, static_argnums=0)
def _in_turn(group: int, *arguments: PyTree) -> Array:
    """Return the traced log-likelihood. Under `vmap`, the members take turns, `group` at a time."""
    return with_vmap_rule(likelihood_of, None, group)(*arguments)[0]


def _of_automatic(problem: Problem, job: Job, method: str) -> Array:
    """Return the default's log-likelihood for one field: that of the warped values, with the Jacobian."""
    predictor, table = job.predictor, job.table
    assert isinstance(predictor, AutomaticKriging)
    model, xp = predictor.automatic, namespace(predictor, table, job.present)
    offsets = table.residuals - predictor.levels.warp_centre[0] * xp.reshape(table.sites.is_point, (-1, 1))
    held = xp.ones(job.size, bool) if job.present is None else job.present
    offsets = xp.where(held[:, None], offsets, 0)
    latent = model.gain * model.curve.forward(offsets)
    linear = replace(linear_job(job), table=replace(table, residuals=latent))
    value = _of_given(replace(problem, job=linear, model=linear.kriging.model), method, JITTER[job.dtype])
    # The restricted likelihood is of contrasts, which have their share of the Jacobian.
    order = xp.maximum(model.trend, predictor.least_order)
    drift = sum(term.degree <= order for term in linear.predictor.setting.terms) * (method == "reml")
    exact = held if table.sites.censoring is None else held & (table.sites.censoring == 0)
    log_jacobian = xp.where(exact[:, None], model.curve.log_slope(offsets) + xp.log(model.gain), 0).sum()
    return value + (log_jacobian * (1 - drift / held.sum())).astype(job.dtype)
