"""The accelerator's schedule: a job's data stay on the device, and one wide program searches and solves.

Only targets go to the device, and only their answers come back. Jobs of one shape, such as those of many
fields or folds, run side by side in the same call.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import PyTree

from krigax.engine.observations import Sites
from krigax.engine.outcome import Outcome
from krigax.geometry.neighbors.host import Probe
from krigax.runtime.buckets import repeat_last, work_bucket
from krigax.runtime.eager import Answers
from krigax.runtime.execution import Execution, devices_of, workspace
from krigax.runtime.kernels import compiled, replicate, side_by_side

Located: TypeAlias = tuple[Probe, Sites]
_MOST_TARGETS = 2**21


class DeviceWork(NamedTuple):
    """A job as a function of arrays, which are padded so that similar jobs have the same shapes."""

    # From the bytes that its steps may use, the arrays and the targets, to an outcome. It must be hashable.
    answer: Callable[[int, PyTree, Located], Outcome]
    arrays: PyTree
    held: int  # about the bytes that the whole call holds, whatever the targets
    per_target: int  # and those that it holds for each target


def chunk_size_of(work: DeviceWork, execution: Execution) -> int:
    """Return the most targets for one call. Half the workspace is for them, and half for the steps."""
    each = max(1, min(_MOST_TARGETS, workspace(execution) // (2 * work.per_target)))
    return len(devices_of(execution)) << (each.bit_length() - 1)


def chunk_answerer(work: DeviceWork, execution: Execution) -> Callable[[Probe, Sites], Answers]:
    """Return a function that answers a chunk of targets, which the devices share."""
    devices = devices_of(execution)
    kernel = compiled(_WithRoom(work.answer, _rounded(workspace(execution) // 2)), devices, "large", 1)
    placed = replicate(work.arrays, devices)

    def answer(probe: Probe, sites: Sites) -> Answers:
        count = len(probe.points)
        rows = work_bucket(-(-count // len(devices)), max(count, _MOST_TARGETS)) * len(devices)
        outcome = kernel(placed, repeat_last((probe, sites), rows))
        yield np.arange(count), {name: array[:count] for name, array in outcome.items()}

    return answer


def answer_together(
    members: Sequence[tuple[DeviceWork, Located]], execution: Execution
) -> Iterator[tuple[int, Outcome]]:
    """Yield the number and the outcome of each job at its own targets, which must fit in one chunk."""
    counts = [len(probe.points) for _, (probe, _) in members]
    rows = work_bucket(max(counts), max(*counts, _MOST_TARGETS))
    for answer in dict.fromkeys(work.answer for work, _ in members):
        numbers = [number for number, (work, _) in enumerate(members) if work.answer == answer]
        chosen = [members[number] for number in numbers]
        size = max(work.held + work.per_target * rows for work, _ in chosen)
        most = max(1, workspace(execution) // (2 * size))
        room = _rounded(workspace(execution) // (2 * min(most, len(chosen))))
        arguments = [(work.arrays, repeat_last(located, rows)) for work, located in chosen]
        for place, outcome in side_by_side(_WithRoom(answer, room), arguments, devices_of(execution), most):
            yield numbers[place], {name: array[: counts[numbers[place]]] for name, array in outcome.items()}


def _rounded(room: int) -> int:
    """Return a power of two, so that similar calls share a program."""
    return 1 << max(0, room.bit_length() - 1)


@dataclass(frozen=True)
class _WithRoom:
    answer: Callable[[int, PyTree, Located], Outcome]
    room: int

    def __call__(self, arrays: PyTree, targets: Located) -> Outcome:
        return self.answer(self.room, arrays, targets)
