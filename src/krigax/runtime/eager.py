"""The executor of a plain call: chunks of concrete targets, shared among host threads."""

from collections.abc import Callable, Iterator
from threading import Lock
from typing import TypeAlias

import numpy as np
from jaxtyping import Int

from krigax.runtime.blas import one_blas_thread
from krigax.runtime.execution import Execution, threads_of
from krigax.runtime.memory import reduced
from krigax.runtime.targets import Arrays, Blank, Targets
from krigax.runtime.threads import in_threads

# Some of a chunk's targets, by their positions in it, and their arrays.
Answers: TypeAlias = Iterator[tuple[Int[np.ndarray, " t"], Arrays]]
_LEAST_CHUNK, _LEAST_REDUCED_CHUNK = 1024, 16


def chunk_length(total: int, most: int, execution: Execution) -> int:
    """Return the length of equal chunks of about `most` targets or fewer, as many for each thread."""
    threads = threads_of(execution)
    rounds = -(-total // (most * threads))
    length = execution.chunk_size or max(_LEAST_CHUNK, -(-total // (rounds * threads)))
    return reduced(length, _LEAST_REDUCED_CHUNK)


def run_in_chunks(
    answer: Callable[[Targets], Answers],
    targets: Targets,
    blank: Blank,
    most: int,
    execution: Execution,
    progress: bool | None,
) -> Arrays:
    """Answer the wanted targets in chunks, and return arrays (targets, ...) with `blank` for the others."""
    stored: dict[str, np.ndarray] = {}
    lock, wanted = Lock(), targets.wanted

    def store(rows: np.ndarray, arrays: Arrays) -> None:
        for name, array in arrays.items():
            with lock:
                if name not in stored:
                    stored[name] = np.empty((targets.size, *array.shape[1:]), array.dtype)
            _as_items(stored[name])[rows] = _as_items(np.asarray(array))

    def fill(index: np.ndarray) -> None:
        for items, arrays in answer(targets.picked(index)):
            store(index.take(items), arrays)
            del arrays  # or they would be held while the next ones are computed

    def fill_wanted(chunk: range | np.ndarray) -> None:
        index = np.arange(chunk.start, chunk.stop) if isinstance(chunk, range) else chunk
        index = index if wanted is None else index[wanted[index]]
        if index.size:
            fill(index)

    with one_blas_thread():
        chunks = targets.chunks(chunk_length(targets.size, most, execution))
        in_threads(fill_wanted, chunks, threads_of(execution), progress)
        if not stored:  # one answer gives the arrays their names and types
            fill(np.arange(1))
    if wanted is not None:
        for name, array in stored.items():
            array[~wanted] = blank(name, array)
    return dict(stored)


def _as_items(array: np.ndarray) -> np.ndarray:
    """Return the array as one opaque item for each target, which NumPy scatters much faster than rows."""
    flat = array.reshape(len(array), -1)
    return flat[:, 0] if flat.shape[1] == 1 else np.ascontiguousarray(flat).view(f"V{flat[0].nbytes}")[:, 0]
