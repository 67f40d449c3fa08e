"""The steps that kriging and cokriging share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from krigax.base.arrays import is_traced, precision
from krigax.engine.outcome import Outcome
from krigax.intrinsic.identify import identify, single_fields
from krigax.intrinsic.thesing.rules import Rule
from krigax.methods.groundwater_checks import check_groundwater
from krigax.models.intrinsic import Intrinsic
from krigax.problem.fields import divide, numbered
from krigax.problem.options import Options
from krigax.problem.pose import Problem, pose
from krigax.problem.samples import Variable
from krigax.problem.targets import check_targets, refuse_oversize
from krigax.results.fields import in_field_order
from krigax.results.kriging import KrigingResult
from krigax.results.provenance import record
from krigax.results.reporting import report, to_result, warn_of_explosion
from krigax.runtime.job import Job
from krigax.runtime.patches import PatchedJob
from krigax.runtime.progress import each_of
from krigax.runtime.run import chunk_solver_for, run, run_chunks
from krigax.runtime.targets import Targets
from krigax.uncertainty.covariance import check_request, joint_covariance


def predict(
    variables: Sequence[Variable],
    targets: Any,
    model: Any,
    options: Options,
    covariates: Any,
    mask: Any,
    progress: bool | None,
    covariance: bool = False,
) -> KrigingResult:
    refuse_oversize(targets, variables[0].values)
    if not isinstance(covariance, bool | np.bool_):
        raise ValueError(f"covariance must be True or False, not {covariance!r}")
    with precision(options.dtype, variables, targets, model, covariates, options.leaves):
        problem = pose(variables, model, options)
        where = check_targets(problem, targets, covariates, mask)
        if not covariance:
            return kriged(problem, where, progress)[0]
        check_request(problem, where)
        result, jobs = kriged(problem, where, progress)
        matrix = joint_covariance(problem, jobs, where, result._distribution(), result.variance)
        return replace(result, covariance=matrix)


def kriged(problem: Problem, where: Targets, progress: bool | None) -> tuple[KrigingResult, list[Job]]:
    """The result, and the jobs that gave it."""
    check_groundwater(problem)
    jobs = jobs_of(problem)
    outcomes = each_of(jobs, lambda job, shown: answer(job, where, where.size, shown), progress)
    outcome = in_field_order(problem, jobs, outcomes)
    report(problem, outcome["status"])
    about = record(problem, where.places, jobs)
    result = to_result(problem, outcome, where.shape, jobs[0].predictor.coefficient_names, about)
    warn_of_explosion(problem, result.estimate)
    return result, jobs


def jobs_of(problem: Problem) -> list[Job]:
    return [job for part in divide(problem) for job in _jobs_of_part(part)]


def _jobs_of_part(problem: Problem) -> list[Job]:
    if isinstance(problem.model, Intrinsic):
        return [identify(problem, job) for job in numbered(single_fields(problem))]
    return [PatchedJob.of(problem.job) if problem.patched else problem.job]


def answer(job: Job, targets: Targets, total: int, progress: bool | None) -> Outcome:
    """The outcome of some of a run's `total` targets."""
    if not isinstance(job.predictor, Rule) or job.is_traced or is_traced(targets.places, targets.covariates):
        return run(job, targets, progress)
    job = job.labelled(np.arange(job.size, dtype=np.int32))
    chunk_solver = chunk_solver_for(job, total)
    outcome = run_chunks(job, chunk_solver, targets, progress, keep_datum=True)
    # A target on a datum reports the structure that the other data suggest.
    datum = outcome.pop("datum")
    index = np.flatnonzero(datum >= 0)
    if index.size:
        covariates = None if targets.covariates is None else targets.covariates[index]
        again = run_chunks(
            job, chunk_solver, Targets(targets.coords(index), covariates, None, datum[index]), False, False
        )
        found = again["order"][:, 0] >= 0
        for name in ("order", "structure"):
            outcome[name][index[found]] = again[name][found]
    return outcome
