"""Running a job over all its targets: in chunks from host threads, or as one traced program."""

from concurrent.futures import ThreadPoolExecutor
from threading import Lock

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from krigax.base.arrays import is_traced, take
from krigax.base.typing import Array
from krigax.engine.dense.kriging import Factored, factorize
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Observations
from krigax.engine.outcome import Outcome, per_target
from krigax.engine.status import Status
from krigax.runtime.blas import one_blas_thread
from krigax.runtime.chunk_solvers import Global, Moving, dense_batch, factored_job
from krigax.runtime.compact_solver import GlobalCompact, is_mostly_zero
from krigax.runtime.execution import threads_of
from krigax.runtime.field_solvers import GlobalCorrected, GlobalFields, MovingFields
from krigax.runtime.job import Job
from krigax.runtime.patches import Patched, PatchedJob, answer_patched
from krigax.runtime.progress import tracked
from krigax.runtime.targets import Targets
from krigax.runtime.traced import FromAll, FromNeighbors, answer_job, rows_of

ChunkSolver = Global | Moving | Patched


def run(job: Job, targets: Targets, progress: bool | None = False, keep_datum: bool = False) -> Outcome:
    """The outcome at every target, as arrays (targets, ...)."""
    if job.is_traced or is_traced(targets.places, targets.covariates):
        return _run_traced(job, targets)
    return run_chunks(job, chunk_solver_for(job, targets.size), targets, progress, keep_datum)


def chunk_solver_for(job: Job, total: int) -> ChunkSolver:
    if isinstance(job, PatchedJob):
        return Patched(job)
    if job.fields_apart:
        return (GlobalCorrected if job.corrected else GlobalFields if job.is_global else MovingFields)(
            job, total
        )
    if job.is_global and is_mostly_zero(job, total):
        return GlobalCompact(job, total)
    return (Global if job.is_global else Moving)(job, total)


def run_chunks(
    job: Job, chunk_solver: ChunkSolver, targets: Targets, progress: bool | None, keep_datum: bool
) -> Outcome:
    stored: dict[str, np.ndarray] = {}
    lock = Lock()

    def answer(chunk: range | np.ndarray) -> None:
        index = np.arange(chunk.start, chunk.stop) if isinstance(chunk, range) else chunk
        index = index if targets.wanted is None else index[targets.wanted[index]]
        if not index.size:
            return
        label = None if targets.label is None else targets.label[index]
        probe = job.placement.probe(targets.coords(index), label)
        sites = job.sites(probe, None if targets.covariates is None else targets.covariates[index])
        for items, outcome in chunk_solver(probe, sites):
            rows = index.take(items)
            for name in outcome.keys() - (set() if keep_datum else {"datum"}):
                array = outcome[name]
                with lock:
                    if name not in stored:
                        stored[name] = np.empty((targets.size, *array.shape[1:]), array.dtype)
                _as_items(stored[name])[rows] = _as_items(np.asarray(array))

    if targets.wanted is not None and not targets.wanted.any():
        outcome = run_chunks(
            job, chunk_solver, Targets(targets.coords(np.arange(1)), targets.covariates), False, keep_datum
        )
        stored = {name: np.empty((targets.size, *a.shape[1:]), a.dtype) for name, a in outcome.items()}
    threads = threads_of(job.execution)
    # Equal chunks, a whole number of them for each thread.
    rounds = -(-targets.size // (chunk_solver.chunk_size * threads))
    chunks = targets.chunks(job.execution.chunk_size or max(1024, -(-targets.size // (rounds * threads))))
    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        try:
            for _ in tracked(pool.map(answer, chunks), len(chunks), progress):
                pass
        finally:
            pool.shutdown(cancel_futures=True)
    return blanked(stored, targets.wanted)


def blanked(stored: dict[str, np.ndarray], wanted: Bool[np.ndarray, " t"] | None) -> Outcome:
    """The arrays, with the targets that are not `wanted` marked in place."""
    if wanted is not None:
        for name, array in stored.items():
            array[~wanted] = _masked_value(name, array)
    return dict(stored)


def _as_items(array: np.ndarray) -> np.ndarray:
    """One opaque item a target, which NumPy scatters much faster than rows."""
    flat = array.reshape(len(array), -1)
    return flat[:, 0] if flat.shape[1] == 1 else np.ascontiguousarray(flat).view(f"V{flat[0].nbytes}")[:, 0]


def _masked_value(name: str, array: Array) -> float | np.uint8:
    if name == "status":
        return np.uint8(Status.MASKED)
    return np.nan if jnp.issubdtype(array.dtype, jnp.floating) else -1


def _run_traced(job: Job, targets: Targets) -> Outcome:
    wanted, index = targets.wanted, targets.index
    index = index if index.size else np.arange(1)
    label = None if targets.label is None else targets.label[index]
    coords, covariates, known = _without_gaps(job, targets.coords(index), take(targets.covariates, index))
    probe = job.placement.probe(coords, label)
    sites = job.sites(probe, covariates)
    if isinstance(job, PatchedJob):
        outcome = answer_patched(job, probe, sites)
    elif job.is_global:
        batch = dense_batch(job, job.size)
        entries = job.size * (job.size + min(batch, len(index)))
        outcome = answer_job(job, FromAll(batch), (job.probes(), sites), entries)
    else:
        rest = job.pools, probe, job.known_neighbors(probe), sites
        answer = FromNeighbors(job.execution)
        if type(job.predictor) is Kriging:
            outcome = answer_job(job, answer, rest, len(index) * job.width**2)
        else:
            outcome = answer(job.predictor, job.table, job.present, rest)
    outcome = outcome if known is None else _masked(outcome, known)
    if wanted is None:
        return outcome
    source = np.maximum(np.cumsum(wanted) - 1, 0)
    return _masked({name: array[source] for name, array in outcome.items()}, wanted)


def _without_gaps(
    job: Job, coords: Array, covariates: Float[Array, "t c"] | None
) -> tuple[Float[Array, "t d"], Float[Array, "t c"] | None, Bool[Array, " t"] | None]:
    """The targets with any traced NaN replaced, or it would reach every gradient; and which had none."""
    if not is_traced(coords, covariates):
        return coords, covariates, None
    known = jnp.isfinite(coords if covariates is None else jnp.hstack([coords, covariates])).all(axis=1)
    if is_traced(coords):
        coords = jnp.where(known[:, None], coords, job.placement.origin[None])
    if covariates is not None:
        covariates = jnp.where(known[:, None], covariates, job.covariate_centre[None])
    return coords, covariates, known


def _masked(outcome: Outcome, wanted: Array) -> Outcome:
    return {k: jnp.where(per_target(wanted, a), a, _masked_value(k, a)) for k, a in outcome.items()}


def global_system(job: Job) -> tuple[Observations, Factored]:
    """The table of a job that uses all its data, and its factored system."""
    if job.is_traced:
        return job.table, factorize(job.predictor, job.table, rows_of(job.table, job.present), job.probes())
    return factored_job(job)
