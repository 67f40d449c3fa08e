"""The one place that chooses a job's strategy, and says why."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias

from krigax.geometry.placement import Placement
from krigax.geometry.search import Neighbors, Search
from krigax.problem.job import Job, StrategyName
from krigax.problem.neighborhoods import boundary_search, refuse_oversize, search_for, sees_all

# "given" is a covariance as it stands, "default" the automatic model, and "local" one of Thesing's rules.
ModelKind: TypeAlias = Literal["given", "default", "local"]

LARGEST_DEFAULT_DENSE = 1000
LARGEST_DEFAULT_SCREENED = 250
# The neighbours of a target in time, or in more than three dimensions, if no search is asked for.
WIDE_NEIGHBORS = 96


class Choice(NamedTuple):
    strategy: StrategyName
    reason: str
    # One for each pool. Under patches, they serve a likelihood and the joint distribution of the errors.
    searches: list[Search]


def choose(
    neighbors: Sequence[Neighbors | None],
    sizes: Sequence[int],
    placement: Placement,
    screened: bool,
    model: ModelKind,
) -> Choice:
    """Return the strategy for pools of these `sizes`, with its reason and a search for each pool.

    The variables' pools come first, each with its `neighbors`, and then those of the boundary conditions.
    """
    limit = LARGEST_DEFAULT_SCREENED if screened else LARGEST_DEFAULT_DENSE
    few, asked = model == "given" and sum(sizes) <= limit, any(search is not None for search in neighbors)
    is_wide = placement.timed or len(placement.origin) > 3
    if is_wide and not few:
        neighbors = [WIDE_NEIGHBORS if search is None else search for search in neighbors]
    searches = [search_for(search, few, len(placement.origin), placement.geographic) for search in neighbors]
    searches += [boundary_search(searches[0], sizes[0], few or neighbors[0] is not None)] * (
        len(sizes) - len(searches)
    )
    strategy: StrategyName = "nearest"
    if screened:
        reason = "barriers or no-flow lines hide different data from each target"
    elif model == "local":
        reason = "Thesing's rules identify a model in each neighbourhood"
    elif model == "given" and all(map(sees_all, searches, sizes)):
        strategy = "dense"
        reason = (
            "the search takes all the data" if asked else f"one system holds up to {limit:,} observations"
        )
    elif asked:
        reason = "a search was asked for"
    elif is_wide:
        axes = "in space and time" if placement.timed else "in more than three dimensions"
        reason = f"past {limit:,} observations {axes}, each target takes {WIDE_NEIGHBORS} neighbours"
    elif model == "default":
        strategy, reason = (
            "patches",
            "the default follows the local variance, and overlapping patches leave no seams",
        )
    else:
        strategy, reason = (
            "patches",
            f"past {limit:,} observations, patches cost less than one system and leave no seams",
        )
    if is_wide and any(search.sectors > 1 or search.anisotropy is not None for search in searches):
        raise ValueError(
            "a Search takes no sectors and no anisotropy with times, or in more than three dimensions"
        )
    refuse_oversize(searches, sizes, strategy == "dense")
    return Choice(strategy, reason, searches)


def without_patches(job: Job) -> Job:
    """Return the job with one set of weights for each target, for work that cannot blend patches.

    A job of patches then takes all the data if they are few, and otherwise the nearest.
    """
    if job.strategy != "patches":
        return job
    if job.size > LARGEST_DEFAULT_DENSE:
        return replace(job, strategy="nearest")
    return replace(job, strategy="dense", pools=tuple(replace(pool, search=Search()) for pool in job.pools))
