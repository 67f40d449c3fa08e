"""What every strategy offers, and how its work reaches an executor."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Int

from krigax.base.arrays import is_traced, precision
from krigax.base.typing import Array, Tree
from krigax.engine.fields import Answer, answer_fields
from krigax.engine.kriging import Predictor
from krigax.engine.observations import Sites
from krigax.engine.outcome import Outcome, gap_in
from krigax.engine.status import Status
from krigax.geometry.neighbors.host import Probe
from krigax.problem.job import Job
from krigax.problem.pose import Problem
from krigax.runtime.eager import Answers, run_in_chunks
from krigax.runtime.execution import members_at_once
from krigax.runtime.progress import tracked
from krigax.runtime.targets import Targets, at_all_targets
from krigax.runtime.traced import run_traced
from krigax.strategies.wide import DeviceWork, Located, answer_together, chunk_answerer, chunk_size_of


class ChunkSolver(NamedTuple):
    """A function that answers chunks of concrete targets from any thread, and the size of chunk it wants."""

    answer: Callable[[Probe, Sites], Answers]
    chunk_size: int


class HeldOut(NamedTuple):
    """Data to be estimated, each without the rows of its own fold."""

    targets: Targets  # the predicted variable's sites, labelled by their folds
    labels: Int[Array, " n"]  # the fold of each row of the table; -1 for a row that is never hidden
    folds: int
    by_site: bool  # leave-one-out was asked for
    singly: bool  # each fold hides one datum, and changes nothing else


class Systems(NamedTuple):
    """The kriging systems of a job."""

    number: int | None  # None where it depends on the targets
    size: int
    entries: int  # about the most numbers that the work on them holds at once


@dataclass(frozen=True)
class Strategy:
    """A job, with whatever has been indexed or factored for it. Each subclass is a pytree."""

    job: Job

    @classmethod
    def shared_parts(cls, problem: Problem, fields: np.ndarray) -> list[Problem]:
        """Return problems of the fields among these that gain from being solved together, despite gaps."""
        return []

    @property
    def systems(self) -> Systems:
        """The count and size of the job's kriging systems."""
        raise NotImplementedError

    @property
    def runs_in_one_pass(self) -> bool:
        """Whether `run` gives just what the solver answers."""
        return True

    def prepared(self) -> Self:
        """Return the strategy with everything that does not depend on the targets indexed and factored."""
        return self

    def chunk_solver(self, total: int) -> ChunkSolver:
        """Return the solver for a call that is not traced, whose chunks hold `total` targets in all."""
        raise NotImplementedError

    def device_work(self) -> DeviceWork | None:
        """Return the job as one wide program, if its execution asks for that; it replaces `chunk_solver`."""
        return None

    def solver_for(self, total: int) -> ChunkSolver:
        """Return the solver that the job's execution asks for, in a call that is not traced."""
        work, execution = self.device_work(), self.job.execution
        if work is None:
            return self.chunk_solver(total)
        return ChunkSolver(chunk_answerer(work, execution), chunk_size_of(work, execution))

    def traced(self, probe: Probe, sites: Sites) -> Outcome:
        """Return the outcome at all the targets, in JAX alone."""
        raise NotImplementedError

    def held_out(self, hidden: HeldOut, progress: bool | None) -> Outcome:
        """Return the outcome at each datum, from the other folds."""
        return type(self)(self.job.labelled(hidden.labels)).run(hidden.targets, progress)

    def for_nodes(self, rows_of: Callable[[Job], list[np.ndarray]]) -> Self:
        """Return the strategy with only the rows that `rows_of` picks, if distant data play no part in it."""
        return self

    def with_job(self, job: Job) -> Self:
        """Return a copy for a job with the same rows, keeping all that has been indexed or factored."""
        other = copy.copy(self)
        object.__setattr__(other, "job", job)
        return other

    def using(self, predictor: Predictor) -> Self:
        """Return a copy with another predictor, keeping all that has been indexed or factored."""
        return self.with_job(replace(self.job, predictor=predictor))

    def run(self, targets: Targets, progress: bool | None = False, total: int | None = None) -> Outcome:
        """Return the outcome at every target, as arrays (targets, ...).

        They may be some of a run's `total`.
        """
        job = self.job
        if job.is_traced or is_traced(targets.places, targets.covariates):
            stand_in = job.placement.origin, job.covariate_centre
            ready = self
            if targets.is_symbolic:  # they are answered in blocks, which must not each factor the system
                with precision(job.dtype, self):
                    ready = self.prepared()
            outcome = run_traced(lambda some: ready.traced(*job.located(some)), targets, _blank, stand_in)
            return job.predictor.expanded(outcome)
        return self.run_chunks(self.solver_for(total or targets.size), targets, progress)

    def run_chunks(
        self, solver: ChunkSolver, targets: Targets, progress: bool | None, keep_datum: bool = False
    ) -> Outcome:
        """Return the outcome from a solver that the caller keeps.

        With `keep_datum`, the outcome's `datum` is the row that each target lies on, or -1.
        """

        def answer(chunk: Targets) -> Answers:
            answers = solver.answer(*self.job.located(chunk))
            # A loop here would hold each outcome while the next is computed.
            return answers if keep_datum else starmap(lambda items, own: (items, without_datum(own)), answers)

        outcome = run_in_chunks(answer, targets, _blank, solver.chunk_size, self.job.execution, progress)
        return self.job.predictor.expanded(outcome)

    def _for_every_field(self, answer: Answer[Tree], rest: Tree, entries: int) -> Outcome:
        """Return `answer` for all the fields. `entries` is the size of one field's largest arrays."""
        job, group = self.job, members_at_once(self.job.execution, entries)
        return answer_fields(answer, job.fields_apart, group, job.predictor, job.table, job.present, rest)


def run_together(
    members: Sequence[tuple[Strategy, Targets]], progress: bool | None
) -> Iterator[tuple[int, Outcome]]:
    """Yield the number and the outcome of each strategy at its own targets, none of which may be traced.

    Those whose targets make one chunk of a wide program share its calls.
    """
    execution, shared, alone = members[0][0].job.execution, dict[int, tuple[DeviceWork, Located]](), []
    for number, (strategy, targets) in enumerate(members):
        work, index = strategy.device_work() if strategy.runs_in_one_pass else None, targets.index
        if work is None or not 0 < index.size <= (execution.chunk_size or chunk_size_of(work, execution)):
            alone.append(number)
        else:
            shared[number] = work, strategy.job.located(targets.picked(index))
    numbers = list(shared)
    answers = answer_together(list(shared.values()), execution) if shared else iter(())
    for place, outcome in tracked(answers, len(shared), progress):
        strategy, targets = members[numbers[place]]
        whole = at_all_targets(without_datum(outcome), targets, _blank)
        yield numbers[place], strategy.job.predictor.expanded(whole)
    for number in alone:
        yield number, members[number][0].run(members[number][1])


def without_datum(outcome: Outcome) -> Outcome:
    return {name: array for name, array in outcome.items() if name != "datum"}


def _blank(name: str, array: Array) -> float | np.uint8:
    """Return what the array of this name holds for a target that is not computed."""
    return np.uint8(Status.MASKED) if name == "status" else gap_in(array)
