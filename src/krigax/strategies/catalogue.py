"""The strategies, by the names that `problem.choice` gives them."""

from krigax.problem.job import Job, StrategyName
from krigax.strategies.dense.strategy import Dense
from krigax.strategies.nearest.strategy import Nearest
from krigax.strategies.patches.strategy import Patches
from krigax.strategies.strategy import Strategy

STRATEGIES: dict[StrategyName, type[Strategy]] = {"dense": Dense, "nearest": Nearest, "patches": Patches}


def strategy_of(job: Job) -> Strategy:
    """Return the strategy that was chosen for the job, with nothing prepared yet."""
    return STRATEGIES[job.strategy](job)
