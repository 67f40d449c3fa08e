"""Realizations of a prior, read at the data and at the targets."""

from __future__ import annotations

from collections import deque
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import lax
from jaxtyping import Float, Int, UInt32

from krigax.base.arrays import is_traced, safe_sqrt
from krigax.base.typing import Array
from krigax.engine.sequential import predicted, predicted_at_once
from krigax.runtime.buckets import pad_rows
from krigax.runtime.execution import Execution, devices_of, on_cpu, threads_of
from krigax.runtime.kernels import Devices, call_tuned, compiled, replicate
from krigax.runtime.threads import for_any_thread
from krigax.uncertainty.normals import Keys
from krigax.uncertainty.prior import MOST_EXACT, Drawn, Prior, drawing_devices
from krigax.uncertainty.weights import Weights

_NOISE_STREAM = 2**20
# A block stays in the nearest cache, and a slab of blocks is one call's work.
_TARGETS_A_BLOCK, _TARGETS_A_SLAB = 128, 2**14
# Realizations that follow a path together on a CPU. With more, a field of a usual size outgrows the cache.
_SIDE_BY_SIDE = 16


class Layout(eqx.Module):
    """The nodes that stand for the data, and for the points of each target."""

    data: Int[Array, " n"]
    noise: Float[Array, " n"] | None
    targets: Int[Array, "slabs blocks t q"]
    weights: Weights | None  # if they are kept

    @classmethod
    def of(
        cls,
        data: int,
        noise: Float[Array, " n"] | None,
        targets: Int[np.ndarray, "t q"],
        weights: Weights | None,
        prior: Prior,
        execution: Execution,
    ) -> "Layout":
        size, threaded = len(targets), _is_threaded(prior, execution)
        slabs, block = (-(-size // _TARGETS_A_SLAB), _TARGETS_A_BLOCK) if threaded else (1, size)
        padded = pad_rows((targets, weights), size + -size % (slabs * block))
        parts = jax.tree.map(lambda array: array.reshape(slabs, -1, block, array.shape[1]), padded)
        layout = cls(np.arange(data, dtype=np.int32), noise, *parts)
        return layout if is_traced(layout, prior) else replicate(layout, drawing_devices(execution))


class Streams(NamedTuple):
    """A choice of realizations: those with these numbers, of one field, under one key."""

    key: UInt32[Array, " 2"]
    field: UInt32[Array, " 1"]
    numbers: UInt32[Array, " r"]


class _Group(NamedTuple):
    """Some realizations of the prior, and their values at the data."""

    drawn: Drawn
    at_data: Float[Array, "n r"]


def draw_at(
    prior: Prior, layout: Layout, streams: Streams, targets: int, execution: Execution
) -> tuple[Float[Array, "n r"], Float[Array, "t r"]]:
    """Return realizations at the data and at the targets.

    If the weights are kept, the kriging of each realization is subtracted from it at the targets.
    """
    if _is_threaded(prior, execution) and not is_traced(layout, streams):
        return _in_threads(prior, layout, streams, targets, execution)
    if not (on_cpu(execution) or is_traced(prior, layout, streams)):
        return _on_devices(prior, layout, streams, drawing_devices(execution))
    at_data, at_targets = call_tuned(_at_once, prior, layout, streams)
    return at_data, at_targets[:targets]


def _is_threaded(prior: Prior, execution: Execution) -> bool:
    return len(prior.site) > MOST_EXACT and on_cpu(execution) and not is_traced(prior)


@jax.jit
def _at_once(
    prior: Prior, layout: Layout, streams: Streams
) -> tuple[Float[Array, "n r"], Float[Array, "t r"]]:
    """Return what `draw_at` does, from one compiled program, with padding after the targets."""
    group = _draw_group(prior, layout, streams)
    slabs = lax.map(partial(_read_slab, prior, layout, group), np.arange(len(layout.targets)))
    return group.at_data, slabs.reshape(-1, len(streams.numbers))


def _on_devices(
    prior: Prior, layout: Layout, streams: Streams, devices: Devices
) -> tuple[Float[Array, "n r"], Float[Array, "t r"]]:
    """Return what `draw_at` does, from one wide program in which each device draws some realizations."""
    count = len(streams.numbers)
    numbers = np.resize(streams.numbers, (len(devices), -(-count // len(devices))))
    found = compiled(_of_device, devices, "large", 3)(prior, layout, streams[:2], numbers)
    at_data, at_targets = (np.concatenate(list(parts), axis=1)[:, :count] for parts in found)
    return at_data, at_targets


def _of_device(
    prior: Prior, layout: Layout, key_and_field: tuple[Array, Array], numbers: UInt32[Array, "1 r"]
) -> tuple[Float[Array, "1 n r"], Float[Array, "1 t r"]]:
    group = _draw_group(prior, layout, Streams(*key_and_field, numbers[0]))
    nodes, weights = jax.tree.map(lambda part: part[0, 0], (layout.targets, layout.weights))
    drawn = _mean_at(prior, group, nodes)
    drawn = drawn if weights is None else drawn - predicted_at_once(group.at_data, *weights)
    return group.at_data[None], drawn[None]


def _mean_at(prior: Prior, group: _Group, nodes: Int[Array, "t q"]) -> Float[Array, "t r"]:
    return prior.at(group.drawn, nodes.ravel()).reshape(*nodes.shape, -1).mean(axis=1)


def _in_threads(
    prior: Prior, layout: Layout, streams: Streams, targets: int, execution: Execution
) -> tuple[Float[np.ndarray, "n r"], Float[np.ndarray, "t r"]]:
    """Return what `draw_at` does, computed in host threads.

    Each host thread follows the path for a few realizations, and then all share the reading of them.
    """
    device = devices_of(execution)[:1]
    draw, read = compiled(_draw_group, device, "native"), compiled(_read_slab, device, "native")
    (slabs, blocks, block, _), count = layout.targets.shape, len(streams.numbers)
    at_data, at_targets = np.empty((len(layout.data), count)), np.empty((targets, count))

    @for_any_thread
    def draw_from(start: int) -> _Group:
        some_streams = streams._replace(numbers=np.resize(streams.numbers[start:], _SIDE_BY_SIDE))
        group = draw(prior, layout, some_streams)
        _copy_what_fits(group.at_data, at_data[:, start:])
        return group

    @for_any_thread
    def fill(start: int, group: _Group, slab: int) -> None:
        part = read(prior, layout, group, np.int32(slab))
        _copy_what_fits(part, at_targets[slab * blocks * block :, start:])

    starts, threads = range(0, count, _SIDE_BY_SIDE), threads_of(execution)
    with ThreadPoolExecutor(threads) as workers:
        ahead, filling = deque(workers.submit(draw_from, start) for start in starts[:threads]), []
        for number, start in enumerate(starts, threads):
            group = ahead.popleft().result()
            ahead.extend(workers.submit(draw_from, later) for later in starts[number : number + 1])
            filling += [workers.submit(fill, start, group, slab) for slab in range(slabs)]
        for task in filling:
            task.result()
    return at_data, at_targets


def _copy_what_fits(padded: Array, corner: np.ndarray) -> None:
    shared = tuple(map(slice, map(min, padded.shape, corner.shape)))
    corner[shared] = padded[shared]


def _draw_group(prior: Prior, layout: Layout, streams: Streams) -> _Group:
    """Draw these realizations, and read them at the data with measurement error added."""
    keys = Keys(streams.key[:1], streams.key[1:]).fold(streams.field).fold(streams.numbers)
    drawn = prior.draw(keys)
    at_data = prior.at(drawn, layout.data)
    if layout.noise is not None:
        at_data += safe_sqrt(layout.noise)[:, None] * keys.fold(_NOISE_STREAM).normals(layout.data)
    return _Group(drawn, at_data)


def _read_slab(prior: Prior, layout: Layout, group: _Group, slab: Int[Array, ""]) -> Float[Array, "t r"]:
    """Return the realizations at one slab of targets, less their kriging if the weights are kept."""

    def of_block(block: Int[Array, ""]) -> Float[Array, "t r"]:
        nodes, weights = jax.tree.map(lambda part: part[slab, block], (layout.targets, layout.weights))
        drawn = _mean_at(prior, group, nodes)
        return drawn if weights is None else drawn - predicted(group.at_data, *weights)

    return lax.map(of_block, np.arange(layout.targets.shape[1])).reshape(-1, group.at_data.shape[1])
