"""Sums over all pairs of points by lag class, streamed in compact blocks."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from krigax.base.arrays import precision
from krigax.base.caches import made_once
from krigax.base.typing import Array
from krigax.geometry.neighbors.slots import compact_blocks
from krigax.runtime.buckets import pad_rows
from krigax.runtime.execution import Execution, devices_of, on_cpu, threads_of
from krigax.runtime.kernels import Devices, compiled, replicate
from krigax.runtime.memory import reduced
from krigax.runtime.programs.program import Program
from krigax.runtime.threads import in_threads
from krigax.variograms.lag_classes import LagClasses, bucket

BLOCK = 64
# On an accelerator, blocks are large enough to give millions of pairs a step.
_WIDE_BLOCK, _WIDE_STEPS_A_CALL = 2048, 64
# The most partial sums that an accelerator keeps, so that few pairs add to the same one.
_WIDE_TOTALS = 2**20


class PairSums(NamedTuple):
    """For each class: the pairs, and the sums of their distances, their terms and the terms' squares."""

    pairs: np.ndarray
    distance: np.ndarray
    term: np.ndarray
    square: np.ndarray


def pair_sums(
    points: np.ndarray, values: np.ndarray, classes: LagClasses, execution: Execution, robust: bool = False
) -> PairSums:
    """Return the sums over all pairs of points, for each lag class. Rows with a gap are left out.

    A pair's term is half the product of its differences in the first and last columns of `values`. With
    `robust` it is the square root of the absolute difference.
    """
    rows = np.column_stack([points, values])[~np.isnan(values).any(axis=1)]
    ndim, count = points.shape[1], int(classes.count)
    if len(rows) < 2:
        return PairSums(*np.zeros((4, count)))
    narrow, devices = on_cpu(execution), devices_of(execution)
    block = BLOCK if narrow else reduced(min(_WIDE_BLOCK, bucket(len(rows), 2 * BLOCK)), BLOCK)
    used = -(-len(rows) // block)
    padded = np.full((bucket(used, 32 * BLOCK // block) * block, rows.shape[1]), np.nan)
    padded[: len(rows)] = np.concatenate(compact_blocks(rows, ndim, block))
    blocks = padded.reshape(-1, block, rows.shape[1]).transpose(0, 2, 1)
    low, high = np.nanmin(blocks[:used, :ndim], axis=2), np.nanmax(blocks[:used, :ndim], axis=2)
    form = ndim, bucket(count + 1, 64), robust

    def near(first: int) -> Int[np.ndarray, " partners"]:
        """Return this block, and the later ones that may hold a point within reach of it."""
        gap = np.maximum(0, np.maximum(low[first:] - high[first], low[first] - high[first:]))
        return first + np.flatnonzero((gap * gap).sum(axis=1) <= classes.longest_lag**2)

    if narrow:
        workers = min(max(threads_of(execution), len(devices)), 1 + used // 16)

        def of_worker(worker: int) -> np.ndarray:
            on_device, rule = jax.device_put((blocks, classes), devices[worker % len(devices)])
            total = np.zeros((4, form[1]))
            for partners in map(near, range(worker, used, workers)):
                listed = np.resize(partners, len(blocks))
                total += np.asarray(block_sums(on_device, listed, len(partners), rule, *form))
            return total

        parts = in_threads(of_worker, range(workers), workers, False)
    else:
        pairs = np.array([(first, other) for first in range(used) for other in near(first)], np.int32)
        step = min(_WIDE_STEPS_A_CALL, bucket(-(-len(pairs) // len(devices)), 1)) * len(devices)
        kernel = _wide_kernel(devices, *form)

        def of_call(start: int) -> np.ndarray:
            return np.sum(kernel(*shared, pad_rows(pairs[start : start + step], step, -1)), axis=0)

        with precision("float64"):
            shared = replicate((blocks, classes), devices)
        parts = in_threads(of_call, range(0, len(pairs), step), 1, False)
    return PairSums(*np.sum(parts, axis=0)[:, :count])


def _pairs(
    first: Array, other: Array, are_one: Array, classes: LagClasses, ndim: int, size: int, robust: bool
) -> tuple[Array, Array, Array]:
    """Return the class, distance and term of each pair between two blocks. The last class is for none."""
    upper = jnp.arange(first.shape[-1])[:, None] < jnp.arange(first.shape[-1])[None, :]
    change = [a[:, None] - b[None, :] for a, b in zip(first, other, strict=True)]
    middle = [(a[:, None] + b[None, :]) / 2 for a, b in zip(first[:ndim], other[:ndim], strict=True)]
    distance, index = classes.classify(change[:ndim], middle)
    term = jnp.sqrt(abs(change[-1])) if robust else change[ndim] * change[-1] / 2
    counted = (index >= 0) & (index < classes.count) & (distance >= 0) & (upper | ~are_one)
    return jnp.where(counted, index, size - 1).astype(jnp.int32), distance, term


@partial(Program, static=(4, 5, 6), options={"xla_cpu_prefer_vector_width": 512})
def block_sums(
    blocks: Array, partners: Array, count: Array, classes: LagClasses, ndim: int, size: int, robust: bool
) -> Float[Array, "4 size"]:
    """Return the sums over the pairs between block `partners[0]` and the first `count` partners."""
    first = blocks[partners[0]]

    def add(step: jax.Array, totals: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        other = jax.lax.optimization_barrier(blocks[partners[step]])
        pairs = _pairs(first, other, step == 0, classes, ndim, size, robust)
        # The scatter is a scalar loop: the barrier keeps the arithmetic out of it, and a complex
        # number carries two sums for the price of one.
        index, distance, term = jax.lax.optimization_barrier([part.ravel() for part in pairs])
        parts = jax.lax.complex(jnp.ones_like(distance), distance), jax.lax.complex(term, term * term)
        return tuple(
            total.at[index].add(part, mode="promise_in_bounds", wrap_negative_indices=False)
            for total, part in zip(totals, parts, strict=True)
        )

    counts, terms = jax.lax.fori_loop(0, count, add, (jnp.zeros(size, complex),) * 2)
    return jnp.stack([counts.real, counts.imag, terms.real, terms.imag])


def sums_at_once(
    ndim: int, size: int, robust: bool, blocks: Array, classes: LagClasses, pairs: Int[Array, "steps 2"]
) -> Float[Array, "1 4 size"]:
    """Return the sums over these pairs of blocks, in a fixed number of wide steps. -1 is a spare pair."""
    block = blocks.shape[-1]
    lanes = max(1, min(block, _WIDE_TOTALS // size))

    def add(totals: jax.Array, pair: jax.Array) -> tuple[jax.Array, None]:
        first, other = blocks[pair[0]], blocks[pair[1]]
        index, distance, term = _pairs(first, other, pair[0] == pair[1], classes, ndim, size, robust)
        parts = jnp.stack([jnp.ones_like(distance), distance, term, term * term], axis=-1)
        # A GPU adds real numbers atomically. Adjacent pairs go to different totals, to avoid contention.
        at = jnp.arange(block)[None] % lanes, jnp.where(pair[0] < 0, size - 1, index)
        return totals.at[at].add(parts, mode="promise_in_bounds"), None

    return jax.lax.scan(add, jnp.zeros((lanes, size, 4)), jnp.asarray(pairs))[0].sum(axis=0).T[None]


@made_once
def _wide_kernel(devices: Devices, ndim: int, size: int, robust: bool) -> Callable[..., Array]:
    return compiled(partial(sums_at_once, ndim, size, robust), devices, "large", 2)
