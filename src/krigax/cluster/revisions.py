"""Numbered revisions of the method, so that a store is finished by the same method that began it.

Whenever a change to krigax alters the map of some inputs, `revision_of` must give them a new number.
"""

from dataclasses import replace

from krigax.cluster.tile_task import TileTask
from krigax.cluster.tiled import TiledRun
from krigax.conditioning.site import Site
from krigax.problem.choice import without_patches


def revision_of(run: TiledRun) -> int:
    """Return the last revision that changed the map of these inputs."""
    problem, strategies = run.problem, {group.job.strategy for group in run.whole.groups}
    if problem.is_default:
        return 5  # the default's fit corrects its curvature by secants, and takes its last step
    if "patches" in strategies or problem.job.has_gaps:
        return 2  # one model of the survey, overlapping patches, and each field with its own gaps
    return 1


def as_revision(run: TiledRun, revision: int) -> TiledRun:
    """Return the run as an earlier revision made it, or unchanged if that cannot be reproduced.

    Only revision 1 can be, for a given model and data without gaps: it used a search in place of patches.
    """
    problem = run.problem
    if revision > 1 or problem.is_default or problem.job.has_gaps:
        return run
    site = Site(replace(problem, job=without_patches(problem.job)), run.site.labels)
    return replace(run, site=site, whole=TileTask(site.problem, site.solution.groups, run.grid.size))
