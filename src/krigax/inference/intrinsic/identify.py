"""Turning a posed problem with `Intrinsic` into jobs, one for each field."""

from dataclasses import replace

import numpy as np

from krigax.base.arrays import is_traced
from krigax.engine.kriging import Predictor
from krigax.inference.drift_terms import monomials, terms_of
from krigax.inference.intrinsic.blend import Blend
from krigax.inference.intrinsic.forms import RuleSpec
from krigax.inference.intrinsic.rules import Rule
from krigax.inference.intrinsic.shortlist import shortlist
from krigax.models.intrinsic import Intrinsic
from krigax.runtime.job import Job

MAX_INTRINSIC_NEIGHBORS = 256


def identify(job: Job, spec: Intrinsic, folds: int = 1) -> list[Job]:
    """With `folds`, each target's shortlist is made without the data of its fold."""
    if job.pools[0].size < 2:
        raise ValueError("one point cannot identify a covariance: give more data, or a model")
    if job.width > MAX_INTRINSIC_NEIGHBORS and not job.pools[0].search.radius:
        raise ValueError(
            f"Intrinsic is a local method, and {job.width:,} neighbours are past its limit of "
            f"{MAX_INTRINSIC_NEIGHBORS}: use neighbors=32, or give a model"
        )
    noise = job.table.sites.noise
    if spec.select != "blend" and noise is not None and (is_traced(noise) or np.any(noise)):
        raise ValueError(
            f'noise= does not combine with select="{spec.select}": use select="blend", or a model'
        )
    fields = [_field(job, slice(field, field + 1)) for field in range(job.table.values.shape[1])]
    return [replace(own, predictor=_predictor(own, spec, folds)) for own in fields]


def _field(job: Job, field: slice) -> Job:
    setting, table = job.predictor.setting, job.table
    setting = replace(setting, centre=setting.centre[field], spread=setting.spread[field])
    table = replace(table, residuals=table.residuals[:, field], values=table.values[:, field])
    return replace(job, table=table, predictor=replace(job.predictor, setting=setting))


def _predictor(job: Job, spec: Intrinsic, folds: int) -> Predictor:
    setting = job.predictor.setting
    least_order = max(term.degree for term in setting.terms)
    powers = monomials(max(least_order, 1) if spec.select == "blend" else 2, len(setting.origin))
    setting = replace(setting, terms=tuple(terms_of(0, powers, range(len(job.covariate_columns)))))
    if spec.select == "blend":
        return Blend(setting, shortlist(job, spec, setting, least_order, folds), spec.family, least_order)
    family = "polynomial" if spec.family == "auto" else spec.family
    rule = RuleSpec(np.bool_(spec.nugget), np.bool_(spec.select == "ratio"), family, spec.fit_amplitude)
    return Rule(setting, rule, least_order)
