"""The steps that kriging and cokriging share."""

from dataclasses import replace

import numpy as np

from krigax.base.arrays import is_traced
from krigax.engine.outcome import Outcome
from krigax.intrinsic.fields import answer_fields, are_many_small_maps
from krigax.intrinsic.identify import coefficient_names, identify, single_fields
from krigax.intrinsic.thesing.rules import Rule
from krigax.methods.groundwater_checks import check_groundwater
from krigax.methods.rerun import Rerun
from krigax.models.intrinsic import Intrinsic
from krigax.problem.fields import divide, is_looped, loop_over_fields, numbered
from krigax.problem.pose import Problem
from krigax.problem.request import Request
from krigax.problem.targets import refuse_oversize, warn_of_memory
from krigax.results.fields import in_field_order
from krigax.results.kriging import KrigingResult
from krigax.results.provenance import Provenance, record
from krigax.results.reporting import report, to_result, warn_of_explosion
from krigax.runtime.execution import threads_of
from krigax.runtime.job import Job
from krigax.runtime.patches import PatchedJob
from krigax.runtime.progress import each_of
from krigax.runtime.run import chunk_solver_for, run, run_chunks
from krigax.runtime.targets import Targets
from krigax.runtime.threads import in_threads
from krigax.uncertainty.covariance import check_request, joint_covariance
from krigax.uncertainty.weights import Weights, run_for_weights

# With this many jobs a thread, the jobs share the threads in place of each job's targets.
_JOBS_A_THREAD = 4


def estimate(request: Request, progress: bool | None, covariance: bool = False) -> KrigingResult:
    refuse_oversize(request.places, request.variables[0].values)
    if not isinstance(covariance, bool | np.bool_):
        raise ValueError(f"covariance must be True or False, not {covariance!r}")
    with request.posed() as problem:
        targets, stated = request.targets(problem)
        warn_of_memory(problem, targets)
        if covariance:
            check_request(problem, targets)
        elif is_looped(problem):
            outcome = loop_over_fields(problem, lambda part: _outcome(part, jobs_of(part), targets, False))
            return _result(problem, outcome, targets, record(problem, stated.places))
        if not covariance and are_many_small_maps(problem, targets):
            outcome, jobs = answer_fields(problem, targets, progress)
            outcome = in_field_order(problem, [replace(problem.job, fields=_fields_of(jobs))], [outcome])
            result = _result(problem, outcome, targets, record(problem, stated.places, jobs))
        else:
            result, jobs = kriged(problem, targets, progress, stated)
        if not is_traced(request.leaves):
            call = Rerun(request, tuple(sample.given for sample in problem.samples))
            result = replace(result, _provenance=replace(result._provenance, call=call))
        if covariance:
            matrix = joint_covariance(problem, jobs, targets, result._distribution(), result.variance)
            result = replace(result, covariance=matrix)
        return result


def kriged(
    problem: Problem, targets: Targets, progress: bool | None, stated: Targets
) -> tuple[KrigingResult, list[Job]]:
    """The result, and the jobs that gave it."""
    check_groundwater(problem)
    jobs = jobs_of(problem)
    outcome = _outcome(problem, jobs, targets, progress)
    return _result(problem, outcome, targets, record(problem, stated.places, jobs)), jobs


def kriged_with_weights(problem: Problem, targets: Targets, stated: Targets) -> tuple[KrigingResult, Weights]:
    """For a problem that its own job answers whole."""
    check_groundwater(problem)
    outcome, weights = run_for_weights(problem.job, targets)
    return _result(problem, outcome, targets, record(problem, stated.places)), weights


def jobs_of(problem: Problem) -> list[Job]:
    parts = divide(problem)
    if not isinstance(problem.model, Intrinsic):
        return [PatchedJob.of(part.job) if part.patched else part.job for part in parts]
    fields = [(part, job) for part in parts for job in numbered(single_fields(part))]
    if problem.job.is_traced:
        return [identify(*field) for field in fields]
    return in_threads(lambda field: identify(*field), fields, threads_of(problem.job.execution), False)


def answer(job: Job, targets: Targets, total: int, progress: bool | None) -> Outcome:
    """The outcome of some of a run's `total` targets."""
    if not isinstance(job.predictor, Rule) or _is_traced(job, targets):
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


def _outcome(problem: Problem, jobs: list[Job], targets: Targets, progress: bool | None) -> Outcome:
    threads = threads_of(problem.job.execution)
    if len(jobs) < _JOBS_A_THREAD * threads or _is_traced(problem.job, targets) or problem.job.is_global:
        outcomes = each_of(jobs, lambda job, shown: answer(job, targets, targets.size, shown), progress)
    else:
        alone = [replace(job, execution=replace(job.execution, threads=1)) for job in jobs]
        outcomes = in_threads(lambda job: answer(job, targets, targets.size, False), alone, threads, progress)
    return in_field_order(problem, jobs, outcomes)


def _result(problem: Problem, outcome: Outcome, targets: Targets, about: Provenance) -> KrigingResult:
    report(problem, outcome["status"])
    result = to_result(problem, outcome, targets.shape, coefficient_names(problem), about)
    warn_of_explosion(problem, result.estimate)
    return result


def _fields_of(jobs: list[Job]) -> np.ndarray:
    return np.concatenate([np.asarray(job.fields) for job in jobs])


def _is_traced(job: Job, targets: Targets) -> bool:
    return job.is_traced or is_traced(targets.places, targets.covariates)
