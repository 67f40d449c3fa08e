"""Checks for groundwater input that would give a map, but a wrong one."""

from functools import partial

import numpy as np

from krigax.base.arrays import precision
from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.engine.likelihood import evaluate
from krigax.models.aquifer import Aquifer
from krigax.problem.drift_terms import term_name
from krigax.problem.options import Options
from krigax.problem.pose import Problem, pose
from krigax.problem.samples import Sample, Variable
from krigax.runtime.kernels import call_tuned

_WORST_MISFIT = 3
_LARGEST_LOG_T = 40


def check_groundwater(problem: Problem) -> None:
    """Refuse or warn of data that contradict an `Aquifer` model. Other models are not checked."""
    if isinstance(problem.model, Aquifer):
        problem.job.check(partial(_check_aquifer, problem, problem.model))


def _check_aquifer(problem: Problem, model: Aquifer) -> None:
    for log_t in problem.samples[1:]:
        _refuse_raw_transmissivity(model, log_t)
        if len(log_t.values) > 4 and model.log_t.sill > max(2, 10 * log_t.values.var()):
            warn(
                f"the aquifer's sill of {model.log_t.sill:.3g} is far above the variance of ln T's data, "
                f"{log_t.values.var():.3g}, so T may be off by orders of magnitude. A fit gives such a sill "
                "where recharge, pumping or faults shape the heads: then krige head and ln T apart"
            )
    # With a local variance, the model does not state the size of the residuals.
    if not problem.options.local_variance and (misfit := head_misfit(problem)) > _WORST_MISFIT:
        warn(
            Message(
                f"the heads do not fit the aquifer model: their residuals are {misfit:.1f} times as large "
                "as it allows, so variances are too small and T may be far off. It assumes uniform regional "
                "flow with no recharge, pumping or faults; if that holds, fit the sill and range, or give "
                "the heads ",
                Option("noise"),
            )
        )


def _refuse_raw_transmissivity(model: Aquifer, log_t: Sample) -> None:
    """Raise ValueError if the values look like T and not like ln T."""
    low, high = log_t.values.min(), log_t.values.max()
    deviation = np.sqrt(model.log_t.sill + (0 if log_t.noise is None else log_t.noise.max()))
    # T in m²/d is spread too widely for the sill, and T in m²/s crowds just above zero.
    crowded = high < deviation / 5 and len(np.unique(log_t.values)) > 2
    if max(-low, high) > _LARGEST_LOG_T or (low > 0 and (high - low > 12 * deviation or crowded)):
        raise ValueError(
            f"the second variable, from {low:g} to {high:g}, cannot be ln T with a sill of "
            f"{model.log_t.sill:g}. If it is T, give its natural logarithm, or on the command line add "
            "--lognormal"
        )


def head_misfit(problem: Problem) -> float:
    """Return the root mean square of the heads' whitened residuals, which is about 1 if the model holds."""
    # These are imported here, since fitting loads optimisers that a map has no use for.
    from krigax.fitting.evidence import evidence_of
    from krigax.fitting.regression import JITTER

    heads, terms = problem.samples[0], problem.job.predictor.setting.terms
    drift = [
        term_name(term._replace(covariate=None)).replace("constant", "1")
        for term in terms
        if not term.variable
    ]
    if len(heads.coords) <= len(drift):
        return 0.0
    covariates = heads.covariates if heads.covariates.size else None
    alone = Variable(heads.coords, heads.values, drift=drift, covariates=covariates, noise=heads.noise)
    with precision("float64"):
        evidence = evidence_of(pose([alone], problem.model, Options(wells=problem.options.wells)), "reml")
        return float(call_tuned(evaluate, evidence, problem.model, JITTER).misfit) ** 0.5
