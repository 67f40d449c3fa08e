"""Running the jobs of GSLIB's kt3d and cokb3d."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from krigax.geometry.neighbors.host import Probe
from krigax.geometry.search import GslibSearch, Search
from krigax.io.gslib.data import JobData
from krigax.io.gslib.jobs import Cokb3dJob, Job, Kt3dJob, SearchLimits
from krigax.methods.cokrige import cokrige
from krigax.methods.gslib_neighborhoods import Blocks, Kt3dOptions, has_own_origin, krige_apart, neighbors_of
from krigax.methods.krige import krige
from krigax.models.bounded import Nugget
from krigax.models.unbounded import Power
from krigax.problem.samples import Variable

Estimates = tuple[np.ndarray, np.ndarray]
_SAME_PLACE = 1e-6


def run_job(job: Kt3dJob | Cokb3dJob, data: JobData, progress: bool | None = None) -> Estimates:
    """Return the estimate and its variance at the job's targets, with NaN where there is none."""
    return _kt3d(job, data, progress) if isinstance(job, Kt3dJob) else _cokb3d(job, data, progress)


def differences(job: Kt3dJob | Cokb3dJob) -> list[str]:
    """Return sentences that say where this job's answer departs from that of GSLIB's own program."""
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
    return notes + (_faults_of_kt3d(job) if isinstance(job, Kt3dJob) else _faults_of_cokb3d(job))


def _faults_of_kt3d(job: Kt3dJob) -> list[str]:
    """Return notes on the known faults of kt3d that affect this job, and that krigax does not copy."""
    notes = []
    if {Nugget, Power} <= {type(structure) for structure in job.model.structures}:
        notes.append("The results differ from kt3d's, which cancels the nugget beside a power structure.")
    if job.kind == "local_mean" and job.search.min_count < 2:
        notes.append("An estimate from one datum differs from kt3d's, which ignores that datum's local mean.")
    return notes


def _faults_of_cokb3d(job: Cokb3dJob) -> list[str]:
    """Return notes on the known faults of cokb3d that affect this job, and that krigax does not copy."""
    notes = []
    if job.kind == "ordinary":
        notes.append("The variance differs from cokb3d's, which scales the Lagrange term wrongly.")
    reaches = [(limits.radius, str(limits.anisotropy)) for limits in (job.search, job.secondary_search)]
    if reaches[0] != reaches[1]:
        notes.append("The results differ from cokb3d's, which ignores the secondary search radii.")
    return notes


def _kt3d(job: Kt3dJob, data: JobData, progress: bool | None) -> Estimates:
    """Return the estimates of a kt3d job. A local mean is subtracted before kriging, and added back."""
    local_mean = job.kind == "local_mean"
    mean = 0.0 if local_mean else job.mean
    options = Kt3dOptions(smoothing=1 if job.trend else None, mean=mean, progress=progress, **_block(job))
    residuals = replace(data, values=data.values - data.secondary) if local_mean else data
    estimate, variance = _kt3d_estimates(job, residuals, options)
    if local_mean and data.target_secondary is not None:
        estimate = estimate + data.target_secondary.ravel()
    return estimate, np.where(np.isnan(estimate), np.nan, variance)


def _kt3d_search(job: Kt3dJob) -> Search:
    """Return the job's search, with the minimum count raised to what the drift needs."""
    if job.kind in ("simple", "local_mean"):
        return _search(job, job.search)
    # kt3d gives no estimate from as few data as there are drift terms.
    terms = 1 + len(job.drift) + (job.kind == "external_drift")
    least = min(max(job.search.min_count, terms + 1), job.search.max_count)
    return _search(job, replace(job.search, min_count=least))


def _kt3d_estimates(job: Kt3dJob, data: JobData, options: Kt3dOptions) -> Estimates:
    """Return the kriged values, from separate neighbourhoods if data are left out or the origin matters."""
    search, external = _kt3d_search(job), job.kind == "external_drift"
    data_labels, target_labels = _labels(data)
    hides_data = (
        data_labels is not None and target_labels is not None and np.isin(target_labels, data_labels).any()
    )
    if hides_data and _block(job):
        raise ValueError("krigax lacks cross-validation of blocks; set the block discretization to 1 1 1")
    if hides_data or has_own_origin(job):
        targets = job.grid.points() if data.targets is None else data.targets
        rows = neighbors_of(
            Probe(data.coords, label=data_labels), Probe(targets, label=target_labels), search
        )
        estimate, variance = krige_apart(job, data, targets, rows, **options)
        return estimate, variance
    result = krige(
        data.coords,
        data.values,
        job.grid if data.targets is None else data.targets,
        job.model,
        drift=list(job.drift) or None,
        neighbors=search,
        covariates=data.secondary if external else None,
        target_covariates=data.target_secondary if external else None,
        **options,
    )
    return np.ravel(result.estimate), np.ravel(result.variance)


def _labels(data: JobData) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Return labels for the data and the targets. A datum is hidden from a target with the same label.

    Except on a grid, kt3d leaves out the target's drill hole or, without holes, any datum at the target.
    """
    if data.targets is None:
        return None, None
    if data.holes is not None:
        return data.holes, data.target_holes
    sites, site = np.unique(data.coords, axis=0, return_inverse=True)
    distance, nearest = KDTree(sites).query(data.targets)
    return site.ravel(), np.where(distance < _SAME_PLACE, nearest, -1)


def _cokb3d(job: Cokb3dJob, data: JobData, progress: bool | None) -> Estimates:
    """Return the estimates of a cokb3d job."""
    if len(job.means) < 2 or job.secondary_search.max_count < 1:
        raise ValueError("cokriging needs secondary data; allow some, or use a parameter file of kt3d")
    secondary = replace(job.secondary_search, max_count=_secondary_share(job))
    # cokb3d counts the data of all the variables toward the minimum.
    limits = [replace(job.search, min_count=0), *[secondary] * (len(job.means) - 1)]
    variables = [
        Variable(
            data.coords[~np.isnan(values)],
            values[~np.isnan(values)],
            mean=None if job.kind == "ordinary" else mean,
            neighbors=_search(job, variable_limits),
        )
        for values, mean, variable_limits in zip(data.values.T, job.means, limits, strict=True)
    ]
    shared = job.kind == "standardized"
    mask = _nodes_with_enough_data(job, data, limits)
    result = cokrige(
        variables, job.grid, job.model, shared_mean=shared, mask=mask, progress=progress, **_block(job)
    )
    return np.asarray(result.estimate), np.asarray(result.variance)


def _nodes_with_enough_data(job: Cokb3dJob, data: JobData, limits: list[SearchLimits]) -> np.ndarray | None:
    """Return which nodes reach the minimum count of data over all variables, or None if it is below 2."""
    if job.search.min_count < 2:
        return None
    nodes = Probe(job.grid.points())
    counts = (
        (neighbors_of(Probe(data.coords[~np.isnan(values)]), nodes, _search(job, variable_limits)) >= 0).sum(
            axis=1
        )
        for values, variable_limits in zip(data.values.T, limits, strict=True)
    )
    return np.asarray(sum(counts) >= job.search.min_count)


def _secondary_share(job: Cokb3dJob) -> int:
    """Return how many neighbours each secondary variable gets: an equal share of cokb3d's total."""
    return max(1, job.secondary_search.max_count // (len(job.means) - 1))


def _search(job: Job, limits: SearchLimits) -> Search:
    """Return the `Search` that matches GSLIB's search limits."""
    # On a plane, only four of the octants hold anything.
    sectors = 2**job.grid.ndim if limits.per_octant else 1
    return (GslibSearch if limits.per_octant else Search)(
        limits.max_count,
        limits.min_count,
        limits.radius,
        sectors,
        limits.anisotropy,
        per_sector=limits.per_octant or None,
    )


def _block(job: Job) -> Blocks:
    """Return the keywords for block kriging, which are empty if the job estimates points."""
    return {"block": job.cell, "block_points": job.discretization} if max(job.discretization) > 1 else {}
