"""Running the jobs of GSLIB's kt3d and cokb3d."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from krigax.geometry.search import Search
from krigax.inference.samples import Variable
from krigax.io.gslib.data import JobData
from krigax.io.gslib.jobs import Cokb3dJob, Job, Kt3dJob, SearchLimits
from krigax.methods.cokrige import cokrige
from krigax.methods.krige import krige
from krigax.methods.validate import cross_validate

Estimates = tuple[np.ndarray, np.ndarray]
_SAME_PLACE = 1e-6


def run_job(job: Kt3dJob | Cokb3dJob, data: JobData, progress: bool | None = None) -> Estimates:
    """The estimate and its variance at the job's targets; NaN where there is none."""
    return _kt3d(job, data, progress) if isinstance(job, Kt3dJob) else _cokb3d(job, data, progress)


def differences(job: Kt3dJob | Cokb3dJob) -> list[str]:
    """Sentences on where this job's answer departs from that of GSLIB's own program."""
    notes = []
    if job.search.per_octant and job.search.anisotropy is not None:
        notes.append("The octants turn with the search ellipse; kt3d keeps them on the coordinate axes.")
    if isinstance(job, Kt3dJob) and job.trend:
        notes.append("The variance is that of the trend taken as an estimate of the variable, unlike kt3d's.")
    if isinstance(job, Cokb3dJob) and len(job.means) > 2:
        notes.append(
            f"Each secondary variable gives its {_secondary_share(job)} nearest data; cokb3d takes the "
            f"{job.secondary_search.max_count} nearest of them all together."
        )
    return notes


def _kt3d(job: Kt3dJob, data: JobData, progress: bool | None) -> Estimates:
    options = _kt3d_options(job, data) | {"progress": progress}
    local_mean = job.kind == "local_mean"
    residuals = replace(data, values=data.values - data.secondary) if local_mean else data
    if job.mode == "cross":
        estimate, variance = _left_out(job, residuals, options)
    else:
        estimate, variance = _at_targets(job, residuals, options)
    if local_mean:
        estimate = estimate + data.target_secondary
    return estimate, np.where(np.isnan(estimate), np.nan, variance)


def _kt3d_options(job: Kt3dJob, data: JobData) -> dict[str, Any]:
    options: dict[str, Any] = {"smoothing": 1 if job.trend else None}
    if job.kind in ("simple", "local_mean"):
        return options | {"mean": job.mean or 0.0, "neighbors": _search(job, job.search)}
    external = job.kind == "external_drift"
    # kt3d gives no estimate from as few data as there are drift terms.
    terms = 1 + len(job.drift) + external
    least = min(max(job.search.min_count, terms + 1), job.search.max_count)
    return options | {
        "drift": list(job.drift) or None,
        "covariates": data.secondary if external else None,
        "neighbors": _search(job, replace(job.search, min_count=least)),
    }


def _at_targets(job: Kt3dJob, data: JobData, options: dict[str, Any]) -> Estimates:
    targets = job.grid if data.targets is None else data.targets
    external = data.target_secondary if job.kind == "external_drift" else None
    result = krige(
        data.coords, data.values, targets, job.model, target_covariates=external, **options, **_block(job)
    )
    if data.targets is None:
        return result.estimate, result.variance
    # In a jackknife, kt3d hides a datum that lies on the target.
    distance, datum = KDTree(data.coords).query(data.targets)
    if not (on_datum := distance < _SAME_PLACE).any():
        return result.estimate, result.variance
    estimate, variance = (part[datum] for part in _left_out(job, data, options))
    return np.where(on_datum, estimate, result.estimate), np.where(on_datum, variance, result.variance)


def _left_out(job: Kt3dJob, data: JobData, options: dict[str, Any]) -> Estimates:
    if _block(job):
        raise ValueError("krigax lacks cross-validation of blocks; set the block discretization to 1 1 1")
    result = cross_validate(data.coords, data.values, job.model, folds=data.holes, **options)
    return result.estimate, result.variance


def _cokb3d(job: Cokb3dJob, data: JobData, progress: bool | None) -> Estimates:
    if len(job.means) < 2 or job.secondary_search.max_count < 1:
        raise ValueError("cokriging needs secondary data; allow some, or use a parameter file of kt3d")
    secondary = replace(job.secondary_search, max_count=_secondary_share(job))
    variables = [
        Variable(
            data.coords[~np.isnan(values)],
            values[~np.isnan(values)],
            mean=None if job.kind == "ordinary" else mean,
            neighbors=_search(job, secondary if number else job.search),
        )
        for number, (values, mean) in enumerate(zip(data.values.T, job.means, strict=True))
    ]
    shared = job.kind == "standardized"
    result = cokrige(variables, job.grid, job.model, shared_mean=shared, progress=progress, **_block(job))
    return result.estimate, result.variance


def _secondary_share(job: Cokb3dJob) -> int:
    return max(1, job.secondary_search.max_count // (len(job.means) - 1))


def _search(job: Job, limits: SearchLimits) -> Search:
    # On a plane, only four of the octants hold anything.
    sectors = 2**job.grid.ndim if limits.per_octant else 1
    return Search(
        limits.max_count,
        limits.min_count,
        limits.radius,
        sectors,
        limits.anisotropy,
        per_sector=limits.per_octant or None,
    )


def _block(job: Job) -> dict[str, Any]:
    return {"block": job.cell, "block_points": job.discretization} if max(job.discretization) > 1 else {}
