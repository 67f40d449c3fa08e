"""What a conditioned site will do for a prediction, and why."""

from __future__ import annotations

from dataclasses import dataclass

import jax
import numpy as np

from krigax.conditioning.site import Site
from krigax.models.intrinsic import Intrinsic
from krigax.problem.targets import numbers_an_estimate
from krigax.runtime.execution import devices_of, threads_of
from krigax.strategies.catalogue import strategy_of
from krigax.strategies.fields import jobs_of

_SEES = {
    "dense": "each target sees all the data",
    "nearest": "each target sees the neighbours that a search finds",
    "patches": "each target blends the few patches that cover it",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Plan:
    """How predictions are computed. It prints as a short table.

    Attributes
    ----------
    strategy : "dense", "nearest" or "patches". Fields that differ in it are joined by "and".
    reason : why that strategy was chosen.
    observations, fields : the rows of data and boundary conditions, and the columns of values.
    systems : how many kriging systems there are; None where that depends on the targets.
    size : the most observations in one of them.
    device : where they are solved.
    memory : roughly the bytes that the data and the work take, beside the libraries and any result.
    """

    strategy: str
    reason: str
    observations: int
    fields: int
    systems: int | None
    size: int
    device: str
    memory: int
    _model: str
    _bytes_a_target: int
    _targets: int | None = None

    def __repr__(self) -> str:
        systems = "one for each distinct neighbourhood" if self.systems is None else f"{self.systems:,}"
        memory = f"about {_in_units(self.memory)} for the work, and "
        if self._targets is None:
            memory += f"{self._bytes_a_target:,} bytes a target for a result"
        else:
            memory += f"{_in_units(self._targets * self._bytes_a_target)} for the result"
        rows = {
            "strategy": f"{self.strategy}: {_SEES.get(self.strategy, 'each field has that of its own data')}",
            "why": self.reason,
            "model": self._model,
            "data": f"{self.observations:,} observations of {self.fields:,} field{'s' * (self.fields > 1)}",
            "targets": None if self._targets is None else f"{self._targets:,}",
            "systems": f"{systems}, of {'' if self.systems == 1 else 'up to '}{self.size:,} observations",
            "device": self.device,
            "memory": memory,
        }
        return "\n".join(f"{name:9} {text}" for name, text in rows.items() if text is not None)


def plan_of(site: Site, targets: int | None = None) -> Plan:
    """The plan, for which no model need be fitted."""
    problem, job = site.problem, site.problem.job
    with site.working():
        groups = site.solved.groups if site.solved else [strategy_of(part) for part in jobs_of(problem)]
        counts, sizes, entries = zip(*(group.systems for group in groups), strict=True)
    devices, fields, itemsize = (
        devices_of(job.execution),
        job.table.values.shape[1],
        np.dtype(job.dtype).itemsize,
    )
    where = f"{len(devices)} x {devices[0].device_kind}" if len(devices) > 1 else devices[0].device_kind
    threads = threads_of(job.execution)
    held = sum(
        getattr(leaf, "size", 1) for leaf in jax.tree.leaves((problem, [group.job.table for group in groups]))
    )
    strategy = " and ".join(sorted({group.job.strategy for group in groups}))
    alone = "a field with gaps is treated as it would be alone"
    return Plan(
        strategy=strategy,
        reason=problem.reason if strategy == job.strategy else f"{problem.reason}, but {alone}",
        observations=job.size,
        fields=fields,
        systems=None if None in counts else sum(counts),
        size=max(sizes),
        device=f"{where}, with {threads} host thread{'s' * (threads > 1)}, in {job.dtype}",
        memory=8 * held + itemsize * max(entries),
        _model=_about_model(site),
        _bytes_a_target=itemsize * fields * numbers_an_estimate(problem),
        _targets=targets,
    )


def _about_model(site: Site) -> str:
    problem = site.problem
    if not isinstance(problem.model, Intrinsic):
        return "as given"
    if not problem.is_default:
        return "identified in each neighbourhood"
    return "the default, fitted to " + ("each field" if problem.primary.values.shape[1] > 1 else "the survey")


def _in_units(count: int) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{max(1, round(count / 1e6))} MB"
