"""Running any job, in patches or not."""

import numpy as np

from krigax.base.arrays import is_traced, take
from krigax.engine.outcome import Outcome
from krigax.runtime import run as unpatched
from krigax.runtime.job import Job
from krigax.runtime.patches import Patched, PatchedJob, answer_patched
from krigax.runtime.targets import Targets


def run(job: Job, targets: Targets, progress: bool | None = False) -> Outcome:
    if not isinstance(job, PatchedJob):
        return unpatched.run(job, targets, progress)
    if not job.is_traced and not is_traced(targets.places, targets.covariates):
        return unpatched.run_chunks(job, Patched(job, targets.size), targets, progress, False)  # type: ignore[arg-type]
    index = np.arange(targets.size) if targets.wanted is None else np.flatnonzero(targets.wanted)
    index = index if index.size else np.arange(1)
    coords, covariates, known = unpatched._without_gaps(
        job, targets.coords(index), take(targets.covariates, index)
    )
    probe = job.placement.probe(coords, take(targets.label, index))
    outcome = answer_patched(job, probe, job.sites(probe, covariates))
    outcome = outcome if known is None else unpatched._masked(outcome, known)
    if targets.wanted is None:
        return outcome
    source = np.maximum(np.cumsum(targets.wanted) - 1, 0)
    return unpatched._masked({name: array[source] for name, array in outcome.items()}, targets.wanted)
