"""Answering a chunk of concrete targets for fields that have gaps or models of their own."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import numpy as np
from jaxtyping import Float, PyTree

from krigax.base.typing import Array
from krigax.engine.dense.gaps import Corrected, answer_corrected, correct, gap_rows
from krigax.engine.fields import field_by_field
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Observations, Sites
from krigax.engine.outcome import Outcome
from krigax.geometry.neighbors.cells import NeighborSets
from krigax.geometry.neighbors.host import Probe
from krigax.runtime.buckets import pad_rows, stack_bucket
from krigax.runtime.chunk_solvers import Answers, Global, Moving, dense_batch, factored_job
from krigax.runtime.execution import members_at_once, threads_of
from krigax.runtime.job import Job
from krigax.runtime.kernels import call_tuned
from krigax.runtime.traced import FromAll

# Of a target and a field.
_PAIRS_AT_ONCE = 2**18
_PAIRS_A_CHUNK = 2**21


def gap_patterns(values: Float[Array, "n r"]) -> list[np.ndarray]:
    """The fields (columns), grouped by the rows that they lack."""
    groups: dict[bytes, list[int]] = {}
    for field, gaps in enumerate(np.packbits(np.isnan(values), axis=0).T):
        groups.setdefault(gaps.tobytes(), []).append(field)
    return [np.array(group) for group in groups.values()]


def corrected_job(job: Job) -> tuple[Observations, Corrected, Array]:
    """The padded table, the system corrected for each field's gaps, and the fields that this serves."""
    table, whole = factored_job(job)
    corrected, served = call_tuned(correct, job.predictor, whole, gap_rows(job.table.values))
    return table, corrected, served


class GlobalCorrected(Global):
    """One model: factors once, and corrects for each field's gaps."""

    def _prepare(self, job: Job) -> tuple[Callable[..., Outcome], Observations, PyTree]:
        return answer_corrected, *corrected_job(job)[:2]


@dataclass(frozen=True)
class _EachFromAll:
    batch: int
    group: int

    def __call__(
        self, kriging: Kriging, table: Observations, prepared: tuple[Array, Sites], targets: Sites
    ) -> Outcome:
        return field_by_field(
            FromAll(self.batch), self.group, kriging, table, prepared[0], (prepared[1], targets)
        )


class GlobalFields(Global):
    """A model for each field. Their factors would not all fit in memory, so each call makes them again."""

    def __init__(self, job: Job, total: int) -> None:
        super().__init__(job, total)
        most = max(1024, 4 * job.size, _PAIRS_A_CHUNK // job.table.values.shape[1])
        calls = threads_of(job.execution) * len(self.devices)
        share = -(-total // (calls * -(-total // (calls * most))))
        self.chunk_size = self.batch = -(-max(share, min(total, 1024)) // 256) * 256 * len(self.devices)

    def _prepare(self, job: Job) -> tuple[Callable[..., Outcome], Observations, PyTree]:
        size = stack_bucket(job.size)
        batch = dense_batch(job, size)
        answer = _EachFromAll(batch, members_at_once(job.execution, size * (size + batch)))
        return answer, pad_rows(job.table, size), (np.arange(size) < job.size, job.probes())


class MovingFields(Moving):
    """Searches once for each pattern of gaps, and solves the fields' neighbourhoods side by side."""

    def __init__(self, job: Job, total: int) -> None:
        super().__init__(job, total)
        values = job.table.values
        self.chunk_size = max(256, min(self.chunk_size, _PAIRS_A_CHUNK // values.shape[1]))
        self.patterns = [(fields, ~np.isnan(values[:, fields[0]])) for fields in gap_patterns(values)]
        self.pools = [job.holding(held) for _, held in self.patterns]

    def _table(self) -> Observations:
        """The fields one under another."""
        table = self.job.table
        sites = jax.tree.map(partial(np.tile, reps=table.values.shape[1]), table.sites)
        return Observations(sites, table.residuals.T.reshape(-1, 1), table.values.T.reshape(-1, 1))

    def __call__(self, probe: Probe, sites: Sites) -> Answers:
        count, stored = len(probe.points), dict[str, np.ndarray]()
        waiting: dict[int, NeighborSets] = {}
        for (fields, held), pools in zip(self.patterns, self.pools, strict=True):
            sets, member = self._search_in(pools, probe)
            sets = np.where(sets < 0, -1, np.flatnonzero(held)[sets])
            for field in fields:
                waiting[field] = NeighborSets(np.where(sets < 0, -1, sets + field * self.job.size), member)
                if len(waiting) * count >= _PAIRS_AT_ONCE:
                    self._store(stored, waiting, sites)
        if waiting:
            self._store(stored, waiting, sites)
        status = np.bitwise_or.reduce(stored.pop("status"), axis=1)
        yield (
            np.arange(count),
            {name: a[:, :, 0] for name, a in stored.items() if name != "datum"} | {"status": status},
        )

    def _store(self, stored: dict[str, np.ndarray], waiting: dict[int, NeighborSets], sites: Sites) -> None:
        """Solve the waiting fields, and put their outcomes into the arrays (targets, fields, ...)."""
        fields = np.array(sorted(waiting), dtype=np.int32)
        found = [waiting.pop(field) for field in fields]
        count, sizes = len(found[0].member), [len(own.sets) for own in found]
        width = max(own.sets.shape[1] for own in found)
        sets = np.concatenate(
            [np.pad(own.sets, ((0, 0), (0, width - own.sets.shape[1])), constant_values=-1) for own in found]
        )
        member = np.concatenate(
            [own.member + start for own, start in zip(found, np.cumsum([0, *sizes]), strict=False)]
        )
        repeated = jax.tree.map(partial(np.tile, reps=len(fields)), sites)
        for items, outcome in self._answers(
            sets.astype(np.int32), member, repeated, np.repeat(fields, sizes)
        ):
            place = items % count, fields[items // count]
            for name, array in outcome.items():
                if name not in stored:
                    stored[name] = np.empty(
                        (count, self.job.table.values.shape[1], *array.shape[1:]), array.dtype
                    )
                stored[name][place] = array
