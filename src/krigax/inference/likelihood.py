"""The likelihood of a model, given data."""

from dataclasses import replace
from typing import Any

import numpy as np

from krigax.base.arrays import Array, is_traced, namespace, precision, to_host
from krigax.base.checks import check_choice
from krigax.engine.likelihood import Evidence, evaluate
from krigax.geometry.device_search import find_on_device
from krigax.geometry.neighbors import Pool, Probe, find, join, take_probe
from krigax.geometry.search import Search
from krigax.inference.options import Options
from krigax.inference.problem import Problem, pose
from krigax.inference.samples import Variable, split_arguments
from krigax.models.intrinsic import Intrinsic
from krigax.runtime.buckets import pad_rows, system_bucket, width_bucket
from krigax.runtime.execution import solver_for, tile_size
from krigax.runtime.job import Job
from krigax.runtime.kernels import call_tuned

_ABOUT_PREDICTION = (
    *("predict", "block", "block_points", "lognormal", "local_variance", "smoothing"),
    *("boundaries", "barriers", "gradient"),
)


def log_likelihood(
    coords: Any, values: Any = None, model: Any = None, *, method: str = "reml", **options: Any
) -> Array:
    """The Gaussian log-likelihood of a model: a scalar, to maximise or to differentiate.

    For several variables, call it as ``log_likelihood(variables, joint_model)``.

    Parameters
    ----------
    coords, values, model : as for `krige`. Several fields count as independent realizations.
    method : "reml" is the likelihood of orthonormal contrasts that filter the drift, and serves generalized
        covariances too. "ml" is the full likelihood at the best drift.
    **options : `drift`, `mean`, `covariates`, `noise`, `geographic`, `dtype` and `execution` as for
        `krige`, and `neighbors`: "all" is exact, and a count conditions each datum on that many nearest
        earlier ones, in a fixed random order (Vecchia). The default is exact up to 1,000 data, then 32.

    Examples
    --------
    >>> from krigax import Nugget
    >>> round(float(log_likelihood([0, 1], [0, 0], Nugget(1), mean=0)), 6)  # -ln 2π
    -1.837877
    """
    check_choice("method", method, ("reml", "ml"))
    variables, model = split_arguments("log_likelihood", coords, values, model, options)
    checked = fitting_options("log_likelihood", options)
    with precision(checked.dtype, variables, model):
        problem = pose_for_fit(variables, model, checked)
        job = problem.job
        value = call_tuned(
            evaluate, evidence_of(problem, method), job.predictor.model, np.zeros((1, 1), job.dtype)
        )[0]
        if not is_traced(value) and not np.isfinite(value):
            raise ValueError(f"{model} is singular, or not positive definite, on these data: add a nugget")
        return to_host(value)


def fitting_options(function: str, keywords: dict[str, Any]) -> Options:
    return Options.from_keywords(function, keywords, refused=_ABOUT_PREDICTION)


def pose_for_fit(variables: list[Variable], model: Any, options: Options) -> Problem:
    if isinstance(model, Intrinsic):
        raise ValueError("Intrinsic has a model of its own at every target, and so no likelihood and no fit")
    return pose(variables, model, options)


def evidence_of(problem: Problem, method: str) -> Evidence:
    job = problem.job
    setting, table = job.predictor.setting, job.table
    if method == "ml" and max(problem.model._orders) >= 0:
        raise ValueError(f'method="ml" needs a model with a sill, and {problem.model} has none: use "reml"')
    if method == "reml" and job.size <= len(setting.terms):
        raise ValueError(
            f"{job.size} point(s) are too few for a likelihood under {len(setting.terms)} drift term(s)"
        )
    rows, earlier, width = job.only_present(np.arange(job.size, dtype=np.int32)), None, 1
    if not job.is_global:
        earlier = job.only_present(_earlier_neighbors(job))
        width = width_bucket(earlier.shape[1], True)
        earlier = namespace(earlier).pad(earlier, ((0, 0), (0, width - earlier.shape[1])), constant_values=-1)
    elif not is_traced(table, rows):
        table, rows = pad_rows(table, system_bucket(job.size)), pad_rows(rows, system_bucket(job.size), -1)
    solver = solver_for(job.execution, width)
    return Evidence(
        setting,
        table,
        rows,
        earlier,
        method == "reml",
        solver,
        tile_size(job.execution, solver, width, traced=True),
    )


def _earlier_neighbors(job: Job) -> Array:
    """For each row, its nearest among those before it in a fixed random order."""
    if any(pool.search != Search(pool.search.max_count) for pool in job.pools):
        raise ValueError('a likelihood takes neighbors= as a count or "all", not as a Search')
    rank = np.random.default_rng(0).permutation(job.size).astype(np.int32)
    pools = [replace(pool, ordered=True, required=False) for pool in job.labelled(rank).pools]
    xp = namespace(pools)
    everything = Probe(xp.concatenate([pool.data.points for pool in pools]), None, rank)
    if is_traced(pools):
        return find_on_device(pools, everything, job.present)
    return join(pools, [_earlier_in(pool, everything) for pool in pools])


def _earlier_in(pool: Pool, targets: Probe) -> np.ndarray:
    """Search in stages of doubling rank, so that most of a stage's candidates are early enough."""
    rows = np.full((len(targets.points), min(pool.search.max_count or pool.size, pool.size)), -1, np.int32)
    start = 0
    while start < len(rows):
        stop = max(256, 2 * start)
        stage, among = (
            np.flatnonzero((targets.label >= start) & (targets.label < stop)),
            np.flatnonzero(pool.data.label < stop),
        )
        if among.size:
            sets, member = find([pool.take(among)], take_probe(targets, stage))
            rows[stage, : sets.shape[1]] = np.where(sets < 0, -1, among[sets])[member]
        start = stop
    return rows
