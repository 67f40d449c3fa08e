"""The compiled programs of a plain call, and their placement on devices."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from krigax.base.arrays import is_traced, precision
from krigax.engine.dense.kriging import answer_dense
from krigax.engine.tiles import answer_tiles
from krigax.runtime.programs.program import TUNED, Program

_SHARDED, _SHARED = PartitionSpec("targets"), PartitionSpec()


def mesh_of(devices: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(devices), ("targets",))


def replicate(tree: Any, devices: tuple[Any, ...]) -> Any:
    return jax.device_put(tree, devices[0] if len(devices) == 1 else NamedSharding(mesh_of(devices), _SHARED))


@cache
def tiles_kernel(devices: tuple[Any, ...], whole: bool) -> Callable[..., Any]:
    """`answer_tiles` with its tiles split over the devices."""

    def answer(predictor: Any, table: Any, rows: Any, targets: Any, counts: Any, *fields: Any) -> Any:
        return answer_tiles(predictor, table, rows, targets, counts[0], *fields)

    return compiled(answer, devices, whole, shared=2)


@cache
def dense_kernel(devices: tuple[Any, ...], answer: Callable[..., Any] = answer_dense) -> Callable[..., Any]:
    """`answer(predictor, table, prepared, targets)` with its targets split over the devices."""
    return compiled(answer, devices, False, shared=3)


def compiled(
    function: Callable[..., Any], devices: tuple[Any, ...], whole: bool, shared: int = 0
) -> Callable[..., Any]:
    """Jit for these devices; past the first `shared`, arguments are split among them by their leading axis.

    `whole` makes it one native function, which XLA's thread pool leaves alone and which has no dispatch.
    """

    def reading_all(*args: Any) -> Any:
        # Returning an element of each argument keeps any from being optimised away: see `_native`.
        return function(*args), [leaf.ravel()[:1] != 0 for leaf in jax.tree.leaves(args) if whole]

    def program(*args: Any) -> Any:
        local = _native(reading_all) if whole else reading_all
        if len(devices) == 1:
            return local(*args)
        specs = (_SHARED,) * shared + (_SHARDED,) * (len(args) - shared)
        return jax.shard_map(
            local, mesh=mesh_of(devices), in_specs=specs, out_specs=_SHARDED, check_vma=False
        )(*args)

    # The library that XLA hands work to is best at products alone, and a native function cannot call it.
    library = "" if whole else "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"
    kernel = Program(program, options={**TUNED, "xla_cpu_experimental_ynn_fusion_type": library})
    return lambda *args: jax.device_get(kernel(*args)[0])


def _native(function: Callable[..., Any]) -> Callable[..., Any]:
    """Ask XLA to compile `function`, loops and all, to one CPU function.

    XLA aborts if such a function lies inside a loop that it wants to treat likewise, or has an argument that
    it does not read. So this is for our own outermost programs only, never for code under a user's `jit`.
    """
    jitted = jax.jit(function)
    return lambda *args: set_xla_metadata(jitted(*args), xla_cpu_small_call="true", inlineable="false")


def call_tuned(function: Callable[..., Any], *args: Any) -> Any:
    """Call a function as a `Program`; under a transformation, as it is."""
    return (function if is_traced(args) else tuned(function))(*args)


tuned = cache(Program)


@contextmanager
def calling(batched_lapack: bool = False) -> Iterator[None]:
    """The state that a worker thread needs to call a kernel. `batched_lapack` needs nothing more."""
    with precision("float64"):
        yield
