"""The weights of a moving search, solved once and kept for every realization."""

from dataclasses import replace
from typing import NamedTuple

from jaxtyping import Float, Int

from krigax.base.arrays import is_traced
from krigax.base.typing import Array
from krigax.engine.kriging import WithWeights
from krigax.engine.outcome import Outcome
from krigax.geometry.search import count_limit
from krigax.problem.job import Job
from krigax.runtime.targets import Targets
from krigax.strategies.catalogue import strategy_of

# Past this many, they are solved again for each batch of realizations.
_MOST_WEIGHTS = 2**26


class Weights(NamedTuple):
    """The rows that each target is kriged from, and their weights."""

    rows: Int[Array, "*t k"]
    shares: Float[Array, "*t k"]  # 0 in an empty slot


def can_keep_weights(job: Job, targets: Targets) -> bool:
    """Return whether the job has a moving search whose weights are concrete and few enough to keep."""
    moving = not job.is_dense and all(count_limit(pool.search) for pool in job.pools)
    traced = job.is_traced or is_traced(targets.places, targets.covariates)
    return moving and not traced and targets.size * job.width <= _MOST_WEIGHTS


def run_for_weights(job: Job, targets: Targets) -> tuple[Outcome, Weights]:
    """Return the outcome at every target, and the weights of those that are wanted."""
    outcome = strategy_of(replace(job, predictor=WithWeights(job.predictor.setting, job.kriging))).run(
        targets
    )
    wanted = slice(None) if targets.wanted is None else targets.wanted
    return outcome, Weights(outcome.pop("rows")[wanted], outcome.pop("weights")[wanted])
