"""Sums over all pairs of points by lag class, streamed in compact blocks."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from krigax.base.arrays import precision
from krigax.base.typing import Array
from krigax.geometry.neighbors.slots import compact_blocks
from krigax.runtime.execution import Execution, on_cpu
from krigax.runtime.programs.program import Program
from krigax.variograms.lag_classes import LagClasses, bucket

BLOCK = 64
# On an accelerator, blocks are large enough to give millions of pairs a step.
_WIDE_BLOCK = 2048
# The most partial sums that an accelerator keeps, so that few pairs add to the same one.
_WIDE_TOTALS = 2**20


class PairSums(NamedTuple):
    """For each class: the pairs, and the sums of their distances, their terms and the terms' squares."""

    pairs: np.ndarray
    distance: np.ndarray
    term: np.ndarray
    square: np.ndarray


def pair_sums(points: np.ndarray, values: np.ndarray, classes: LagClasses, robust: bool = False) -> PairSums:
    """The sums over all pairs of points, for each lag class. Rows with a gap are left out.

    A pair's term is half the product of its differences in the first and last columns of `values`. With
    `robust` it is the square root of the absolute difference.
    """
    rows = np.column_stack([points, values])[~np.isnan(values).any(axis=1)]
    ndim, count = points.shape[1], int(classes.count)
    if len(rows) < 2:
        return PairSums(*np.zeros((4, count)))
    block = BLOCK if on_cpu(Execution()) else min(_WIDE_BLOCK, bucket(len(rows), 2 * BLOCK))
    used = -(-len(rows) // block)
    padded = np.full((bucket(used, 32 * BLOCK // block) * block, rows.shape[1]), np.nan)
    padded[: len(rows)] = np.concatenate(compact_blocks(rows, ndim, block))
    blocks = padded.reshape(-1, block, rows.shape[1]).transpose(0, 2, 1)
    low, high = np.nanmin(blocks[:used, :ndim], axis=2), np.nanmax(blocks[:used, :ndim], axis=2)
    workers = min(os.cpu_count() or 1, 1 + used // 16)

    def worker_sums(worker: int) -> np.ndarray:
        with precision("float64"):
            on_device, rule = jax.device_put((blocks, classes))
            total = np.zeros((4, bucket(count + 1, 64)))
            for first in range(worker, used, workers):
                gap = np.maximum(0, np.maximum(low[first:] - high[first], low[first] - high[first:]))
                near = first + np.flatnonzero((gap * gap).sum(axis=1) <= classes.longest_lag**2)
                partners = np.resize(near, len(blocks))
                total += np.asarray(
                    block_sums(on_device, partners, len(near), rule, ndim, total.shape[1], robust)
                )
            return total

    with ThreadPoolExecutor(workers) as pool:
        return PairSums(*np.sum(list(pool.map(worker_sums, range(workers))), axis=0)[:, :count])


@partial(Program, static=(4, 5, 6), options={"xla_cpu_prefer_vector_width": 512})
def block_sums(
    blocks: Array, partners: Array, count: Array, classes: LagClasses, ndim: int, size: int, robust: bool
) -> Array:
    """The sums (4, size) over the pairs between block `partners[0]` and the first `count` partners."""
    first = blocks[partners[0]]
    block = blocks.shape[-1]
    upper = jnp.arange(block)[:, None] < jnp.arange(block)[None, :]

    def pairs(step: Array) -> tuple[Array, Array, Array]:
        other = jax.lax.optimization_barrier(blocks[partners[step]])
        change = [a[:, None] - b[None, :] for a, b in zip(first, other, strict=True)]
        middle = [(a[:, None] + b[None, :]) / 2 for a, b in zip(first[:ndim], other[:ndim], strict=True)]
        distance, index = classes.classify(change[:ndim], middle)
        term = jnp.sqrt(abs(change[-1])) if robust else change[ndim] * change[-1] / 2
        counted = (index >= 0) & (index < classes.count) & (distance >= 0) & (upper | (step > 0))
        return jnp.where(counted, index, size - 1).astype(jnp.int32), distance, term

    def add_in_turn(step: Array, totals: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        # The scatter is a scalar loop: the barrier keeps the arithmetic out of it, and a complex
        # number carries two sums for the price of one.
        index, distance, term = jax.lax.optimization_barrier([part.ravel() for part in pairs(step)])
        parts = jax.lax.complex(jnp.ones_like(distance), distance), jax.lax.complex(term, term * term)
        return tuple(
            total.at[index].add(part, mode="promise_in_bounds", wrap_negative_indices=False)
            for total, part in zip(totals, parts, strict=True)
        )

    def add_at_once(step: Array, totals: jax.Array) -> jax.Array:
        # A GPU adds real numbers atomically. Adjacent pairs go to different totals, to avoid contention.
        index, distance, term = pairs(step)
        parts = jnp.stack([jnp.ones_like(distance), distance, term, term * term], axis=-1)
        return totals.at[jnp.arange(block)[None] % len(totals), index].add(parts, mode="promise_in_bounds")

    if block > BLOCK:
        lanes = max(1, min(block, _WIDE_TOTALS // size))
        return jax.lax.fori_loop(0, count, add_at_once, jnp.zeros((lanes, size, 4))).sum(axis=0).T
    counts, terms = jax.lax.fori_loop(0, count, add_in_turn, (jnp.zeros(size, complex),) * 2)
    return jnp.stack([counts.real, counts.imag, terms.real, terms.imag])
