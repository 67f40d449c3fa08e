"""The linear kriging whose errors give a forecast its correlations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import equinox as eqx
import numpy as np
from jaxtyping import Int

from krigax.base.arrays import cast, take
from krigax.base.messages import Message, Option
from krigax.base.typing import Array, Scalar
from krigax.engine.drift import build_drift
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Neighborhoods
from krigax.engine.system import System, build_system
from krigax.geometry.anisotropy import Anisotropy, Vector
from krigax.geometry.search import Search
from krigax.intrinsic.default.covariance import SurveyCovariance
from krigax.intrinsic.default.predictor import Default
from krigax.intrinsic.default.structure import ellipse_of
from krigax.intrinsic.thesing.forms import up_to_order
from krigax.models.bounded import Nugget
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Structure
from krigax.models.per_field import PerField
from krigax.problem.fields import pose_fields
from krigax.problem.neighborhoods import LARGEST_DEFAULT_GLOBAL
from krigax.problem.options import Options
from krigax.problem.pose import Problem
from krigax.runtime.job import Job
from krigax.runtime.targets import Targets


class _Surveyed(Structure):
    """The default's covariance, nugget aside, in the units of the data."""

    shape: SurveyCovariance
    factor: Array
    anisotropy: Anisotropy | None  # for a search: `shape` has its own metric
    order: int = eqx.field(static=True)

    @property
    def _orders(self) -> tuple[int, ...]:
        return (self.order,)

    def _between(self, lag: Vector, first: Array | None, second: Array | None, nugget: Scalar) -> Array:
        return self.factor * self.shape.between(lag, True)

    def _check(self, ndim: int | None = None) -> None:
        """The fit gives only permissible ones."""


class _UpToOrder(Kriging):
    """Kriging with the drift that the default chose, whose degree may be traced."""

    order: Array

    def system(self, data: Neighborhoods, jitter: Array) -> System:
        model, setting = self.model, self.setting
        drift = up_to_order(setting, build_drift(setting, data, (0,)), self.order[None])
        return build_system(model._between, model._orders, setting, data, drift, jitter)


def refuse_disjoint(wish: str, model: object, options: Options) -> None:
    """Refuse what has no joint distribution."""
    if isinstance(model, Intrinsic) and model.select != "blend":
        raise ValueError(
            Message(
                wish,
                f' does not combine with select="{model.select}", which gives each target a covariance of '
                "its own: leave the model out, or give one",
            )
        )
    if options.smoothing is not None:
        raise ValueError(
            Message(
                wish,
                " does not combine with ",
                Option("smoothing"),
                ", whose errors are not those of kriging",
            )
        )


def are_alike(problem: Problem) -> bool:
    """Whether all the fields have the same weights."""
    return not _has_own_models(problem) and problem.job.has_gaps is False


def _has_own_models(problem: Problem) -> bool:
    return problem.is_default or isinstance(problem.model, PerField)


def linear_jobs(problem: Problem, answered: Sequence[Job]) -> list[Job | None]:
    """A job of one field for each field, or None where none was `answered`. Fields alike share one."""
    count = problem.primary.values.shape[1]
    if are_alike(problem):
        return [_linear(problem if count == 1 else pose_fields(problem, np.arange(1)), answered[0])] * count
    jobs: list[Job | None] = [None] * count
    for number, job in enumerate(answered):
        whole = [number] if problem.is_default else range(count)
        for field in whole if job.fields is None else job.fields:
            own = (
                pose_fields(problem, np.array([field])) if count > 1 or _has_own_models(problem) else problem
            )
            jobs[field] = _linear(own, job)
    return jobs


def unmasked(targets: Targets) -> tuple[Targets, Int[np.ndarray, " t"]]:
    """The targets that are wanted, or the first if none is, and their places among all."""
    if targets.wanted is None:
        return targets, np.arange(targets.size)
    index = np.flatnonzero(targets.wanted) if targets.wanted.any() else np.arange(1)
    return Targets(targets.coords(index), take(targets.covariates, index)), index


def is_rescaled(problem: Problem) -> bool:
    """Whether the forecast's variance is another than that of the linear kriging."""
    return problem.is_default or problem.patched or problem.options.local_variance


def _linear(problem: Problem, answered: Job) -> Job:
    """Patches give way to the job's own search, whose weights are few."""
    job, fitted = problem.job, answered.predictor
    setting = (fitted if isinstance(fitted, Default) else job.predictor).setting
    setting = replace(setting, local_variance=False, lognormal=False, coefficients=False, gradient=False)
    if not isinstance(fitted, Default):
        return replace(job, predictor=replace(job.predictor, setting=setting))
    survey, ellipse = fitted.model, None
    if survey.form.ndim > 1 and not fitted.setting.geographic:
        azimuth, ratio, vertical, _ = ellipse_of(survey)
        ellipse = Anisotropy(azimuth, ratio, vertical_ratio=vertical if survey.form.ndim == 3 else 1)
    factor, needs = survey.scales.divisor**2, survey.form.needs
    model = Nugget(factor * survey.nugget) + _Surveyed(survey.covariance, factor, ellipse, needs)
    # On a sphere the default measures along chords.
    setting = replace(setting, geographic=False)
    order = survey.order + (survey.order < needs)
    job = replace(job, predictor=cast(_UpToOrder(setting, model, order), job.dtype))
    if problem.patched and job.size <= LARGEST_DEFAULT_GLOBAL:
        return replace(job, is_global=True, pools=tuple(replace(pool, search=Search()) for pool in job.pools))
    return job
