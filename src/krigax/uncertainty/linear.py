"""The linear kriging whose errors give a forecast its correlations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from krigax.base.arrays import cast, namespace, take
from krigax.base.messages import Message, Option
from krigax.engine.automatic.predictor import AutomaticKriging
from krigax.engine.automatic.system import along_chords
from krigax.engine.fields import one_field
from krigax.engine.kriging import Kriging
from krigax.models.automatic import MetricSum
from krigax.models.bounded import Nugget
from krigax.models.intrinsic import Intrinsic
from krigax.models.parameters import AMPLITUDES
from krigax.models.per_field import PerField
from krigax.problem.choice import without_patches
from krigax.problem.fields import pose_fields
from krigax.problem.job import Job
from krigax.problem.options import Options
from krigax.problem.pose import Problem
from krigax.runtime.targets import Targets
from krigax.strategies.strategy import Strategy


def refuse_disjoint(option: str, model: object, options: Options) -> None:
    """Refuse `option` for a model or options under which the errors have no joint distribution."""
    if isinstance(model, Intrinsic) and model.select != "blend":
        raise ValueError(
            Message(
                option,
                f' does not combine with select="{model.select}", which gives each target a covariance of '
                "its own: leave the model out, or give one",
            )
        )
    if options.smoothing is not None:
        raise ValueError(
            Message(
                option,
                " does not combine with ",
                Option("smoothing"),
                ", whose errors are not those of kriging",
            )
        )


def are_alike(problem: Problem) -> bool:
    """Return whether all the fields have the same weights."""
    apart = problem.adapts or problem.is_censored or isinstance(problem.model, PerField)
    return not apart and problem.job.has_gaps is False


def linear_jobs(problem: Problem, groups: Sequence[Strategy]) -> list[Job | None]:
    """Return a job of one field for each field, or None where no group has it. Fields alike share one."""
    count = problem.primary.values.shape[1]
    if are_alike(problem):
        return [linear_job((problem if count == 1 else pose_fields(problem, np.arange(1))).job)] * count
    if problem.is_default or problem.is_censored:
        jobs = single_field_jobs(groups)
    else:
        fields = (field for group in groups for field in group.job.fields or range(count))
        jobs = {field: pose_fields(problem, np.array([field])).job for field in fields}
    return [linear_job(jobs[field]) if field in jobs else None for field in range(count)]


def single_field_jobs(groups: Sequence[Strategy]) -> dict[int, Job]:
    """Return the job of each field that is solved alone. Only traced fields are several to a group."""
    jobs = {}
    for job in (group.job for group in groups):
        count = job.table.values.shape[1]
        for column, field in enumerate(job.fields or range(count)):
            jobs[field] = job
            if count > 1:
                predictor, table, present = one_field(job.predictor, job.table, job.present, np.array(column))
                jobs[field] = replace(job, predictor=predictor, table=table, present=present)
    return jobs


def unmasked(targets: Targets) -> tuple[Targets, Int[np.ndarray, " t"]]:
    """Return the targets that are wanted, or the first if none is, and their places among all."""
    if targets.wanted is None:
        return targets, np.arange(targets.size)
    index = np.flatnonzero(targets.wanted) if targets.wanted.any() else np.arange(1)
    return Targets(targets.coords(index), take(targets.covariates, index)), index


def is_rescaled(problem: Problem) -> bool:
    """Return whether the forecast's variance differs from that of the linear kriging."""
    return problem.is_default or problem.job.strategy == "patches" or problem.options.local_variance


def linear_job(job: Job) -> Job:
    """Return the job of one field as plain kriging, with one set of weights for each target."""
    predictor = job.predictor
    setting = replace(
        predictor.setting, local_variance=False, lognormal=False, coefficients=False, gradient=False
    )
    if not isinstance(predictor, AutomaticKriging):
        return without_patches(replace(job, predictor=replace(predictor, setting=setting)))
    model = predictor.automatic
    covariance = MetricSum.of(model, len(job.table.sites.position))
    degree = namespace(model).maximum(model.trend, max(predictor.least_order, *covariance._orders))
    if (side := job.table.sites.censoring) is not None:
        # For the correlations it is enough that a bound is a datum with much noise.
        noise = 10 * side**2 * sum(model.continuous[0].parameters.get(name, 0) for name in AMPLITUDES)
        noise = noise if job.table.sites.noise is None else noise + job.table.sites.noise
        sites = replace(job.table.sites, noise=cast(noise, job.dtype), censoring=None)
        job = replace(job, table=replace(job.table, sites=sites))
    if model.covariates is not None:
        # Plain kriging takes covariates in its drift, which leaves its errors about as correlated.
        constant, *others = setting.terms
        effects = (constant._replace(covariate=column) for column in job.covariate_columns)
        setting = replace(setting, terms=(constant, *effects, *others))
    # On a sphere the default measures along chords, as if in space.
    setting = replace(along_chords(setting), geographic=False, degree=degree)
    return without_patches(
        replace(
            job,
            predictor=cast(Kriging(setting, sum(model.faults, Nugget(model.nugget) + covariance)), job.dtype),
        )
    )
