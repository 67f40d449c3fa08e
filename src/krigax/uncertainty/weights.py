"""The weights of a moving search, solved once and kept for every realization."""

from dataclasses import replace
from typing import NamedTuple

from jaxtyping import Float, Int

from krigax.base.arrays import is_traced
from krigax.base.typing import Array
from krigax.engine.kriging import WithWeights
from krigax.engine.outcome import Outcome
from krigax.geometry.search import count_limit
from krigax.runtime.job import Job
from krigax.runtime.run import run
from krigax.runtime.targets import Targets

# Past this many, they are solved again for each batch of realizations.
_MOST_WEIGHTS = 2**26


class Weights(NamedTuple):
    rows: Int[Array, "*t k"]
    shares: Float[Array, "*t k"]  # 0 in an empty slot


def can_keep_weights(job: Job, targets: Targets) -> bool:
    moving = not job.is_global and all(count_limit(pool.search) for pool in job.pools)
    traced = job.is_traced or is_traced(targets.places, targets.covariates)
    return moving and not traced and targets.size * job.width <= _MOST_WEIGHTS


def run_for_weights(job: Job, targets: Targets) -> tuple[Outcome, Weights]:
    """The outcome at every target, and the weights of those that are wanted."""
    outcome = run(replace(job, predictor=WithWeights(job.predictor.setting, job.kriging)), targets)
    wanted = slice(None) if targets.wanted is None else targets.wanted
    return outcome, Weights(outcome.pop("rows")[wanted], outcome.pop("weights")[wanted])
