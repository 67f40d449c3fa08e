"""Every target sees all the data: one system is inverted, and targets then cost only matrix products."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import jax
import numpy as np
from jaxtyping import Bool, PyTree

from krigax.base.typing import Array
from krigax.engine.dense.gaps import Corrected, answer_corrected
from krigax.engine.dense.inverse import Inverse, answer_dense, invert_system
from krigax.engine.fields import field_by_field
from krigax.engine.kriging import Predictor, as_kriging
from krigax.engine.observations import Observations, Sites, map_in_parts
from krigax.engine.outcome import Outcome
from krigax.geometry.neighbors.host import Probe
from krigax.problem.pose import Problem
from krigax.runtime.buckets import pad_rows, stack_bucket, system_bucket, work_bucket
from krigax.runtime.eager import Answers
from krigax.runtime.execution import devices_of, members_at_once, on_cpu, threads_of, workspace
from krigax.runtime.kernels import compiled, replicate
from krigax.runtime.memory import reduced
from krigax.strategies.dense.compact import skipping_zeros
from krigax.strategies.dense.inversion import corrected_inverse, corrected_parts, inverse_of, present_rows
from krigax.strategies.dense.validation import held_out_of_all
from krigax.strategies.strategy import ChunkSolver, HeldOut, Strategy, Systems, without_datum

# The pairs of a target and a field in one chunk, when each field has a system of its own.
_PAIRS_A_CHUNK = 2**21
_LEAST_BATCH = 16


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Dense(Strategy):
    """The strategy of global kriging, in which every target sees all the data."""

    # The table, padded like the system, and the system's inverse; None until they are prepared.
    inverted: tuple[Observations, Inverse | Corrected] | None = None

    @classmethod
    def shared_parts(cls, problem: Problem, fields: np.ndarray) -> list[Problem]:
        return corrected_parts(problem, fields)

    @property
    def systems(self) -> Systems:
        job = self.job
        count = 1 if job.predictor.shares_weights else job.table.values.shape[1]
        return Systems(count, job.size, job.size * (4 * job.size + 2 * self._batch(job.size)))

    def prepared(self) -> Dense:
        """Return the strategy with its system inverted.

        Fields with systems of their own are not inverted in advance, as the inverses would not fit in memory.
        """
        job = self.job
        if (
            self.inverted is not None
            or not job.predictor.shares_weights
            or (job.is_traced and job.has_gaps is not False)
        ):
            return self
        return replace(self, inverted=corrected_inverse(job)[:2] if job.has_gaps else inverse_of(job))

    def chunk_solver(self, total: int) -> ChunkSolver:
        job, devices, inverted = self.job, devices_of(self.job.execution), self.prepared().inverted
        if inverted is None:
            return self._for_models_of_their_own(total)
        size = system_bucket(job.size)
        batch = self._batch(size)
        if not on_cpu(job.execution):
            batch = work_bucket(reduced(-(-total // (threads_of(job.execution) * len(devices)))), batch)
        batch *= len(devices)
        answer = self._in_batches(_from_inverse, inverted, batch)
        solver = ChunkSolver(answer, batch * max(1, 2**22 // (batch * size)))
        table, inverse = inverted
        return skipping_zeros(job, table, inverse, total, solver) if isinstance(inverse, Inverse) else solver

    def traced(self, probe: Probe, sites: Sites) -> Outcome:
        job, batch = self.job, self._batch(self.job.size)
        if self.inverted is not None:
            return _in_parts(job.predictor, *self.inverted, sites, batch)
        entries = job.size * (job.size + min(batch, len(probe.points)))
        return self._for_every_field(_InvertAndAnswer(batch), (job.trial_sites(), sites), entries)

    def held_out(self, hidden: HeldOut, progress: bool | None) -> Outcome:
        inverted = (
            None
            if self.job.is_traced or self.job.fields_apart or not hidden.singly
            else self.prepared().inverted
        )
        return held_out_of_all(self.job, hidden, inverted)

    def _batch(self, size: int) -> int:
        """Return the number of targets in one matrix product.

        On a CPU they are few enough that the product's working memory is reused, and not mapped afresh.
        """
        if on_cpu(self.job.execution):
            return reduced(max(128, min(1024, 2**19 // size)), _LEAST_BATCH)
        fields = self.job.table.values.shape[1] if self.job.predictor.shares_weights else 0
        return max(_LEAST_BATCH, min(reduced(2**16), workspace(self.job.execution) // (64 * (size + fields))))

    def _in_batches(
        self, function: Callable[..., Outcome], arguments: tuple[Observations, PyTree], batch: int
    ) -> Callable[[Probe, Sites], Answers]:
        """Return a function that calls ``function(predictor, *arguments, sites)`` on equal batches."""
        devices = devices_of(self.job.execution)
        kernel, shared = (
            compiled(function, devices, "large", 3),
            replicate((self.job.predictor, *arguments), devices),
        )

        def answer(probe: Probe, sites: Sites) -> Answers:
            count = len(probe.points)
            for start in range(0, count, batch):
                items = np.minimum(np.arange(start, start + batch), count - 1)
                yield items, kernel(*shared, sites[items])

        return answer

    def _for_models_of_their_own(self, total: int) -> ChunkSolver:
        """Return the solver for fields that each have their own model.

        Each call inverts every field's system again, so the calls are few and long.
        """
        job, devices, size = self.job, len(devices_of(self.job.execution)), stack_bucket(self.job.size)
        most = max(1024, 4 * job.size, _PAIRS_A_CHUNK // job.table.values.shape[1])
        calls = threads_of(job.execution) * devices
        share = -(-total // (calls * -(-total // (calls * most))))
        length = reduced(-(-max(share, min(total, 1024)) // 256) * 256, _LEAST_BATCH) * devices
        batch = self._batch(size)
        function = _EachField(_InvertAndAnswer(batch), members_at_once(job.execution, size * (size + batch)))
        arguments = pad_rows(job.table, size), (np.arange(size) < job.size, job.trial_sites())
        return ChunkSolver(self._in_batches(function, arguments, length), length)


def _from_inverse(
    predictor: Predictor, table: Observations, inverse: Inverse | Corrected, sites: Sites
) -> Outcome:
    if isinstance(inverse, Corrected):
        return answer_corrected(as_kriging(predictor), table, inverse, sites)
    return answer_dense(as_kriging(predictor), table, inverse, sites)


@partial(jax.jit, static_argnames="batch")
def _in_parts(
    predictor: Predictor, table: Observations, inverse: Inverse | Corrected, sites: Sites, batch: int
) -> Outcome:
    """Answer any number of targets, differentiably and in bounded memory."""
    return without_datum(map_in_parts(partial(_from_inverse, predictor, table, inverse), sites, batch))


@dataclass(frozen=True)
class _InvertAndAnswer:
    """An `engine.fields.Answer`, given the trial sites and the targets."""

    batch: int

    def __call__(
        self,
        predictor: Predictor,
        table: Observations,
        present: Bool[Array, " n"] | None,
        rest: tuple[Sites, Sites],
    ) -> Outcome:
        inverse = invert_system(predictor, table, present_rows(table, present), rest[0])
        return _in_parts(predictor, table, inverse, rest[1], self.batch)


@dataclass(frozen=True)
class _EachField:
    """A function that inverts and answers the system of each field, `group` fields at a time."""

    answer: _InvertAndAnswer
    group: int

    def __call__(
        self, predictor: Predictor, table: Observations, rest: tuple[Array, Sites], sites: Sites
    ) -> Outcome:
        present, trial_sites = rest
        return field_by_field(self.answer, self.group, predictor, table, present, (trial_sites, sites))
