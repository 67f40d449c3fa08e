"""The compiled programs of a plain call, and their placement on devices."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, Literal, TypeAlias, TypeVar

import jax
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from krigax.base.arrays import is_traced, precision
from krigax.base.caches import made_once
from krigax.base.typing import Tree
from krigax.runtime.programs.executables import Options
from krigax.runtime.programs.program import QUICK, TUNED, Program
from krigax.runtime.turns import out_of_turn

Devices: TypeAlias = tuple[jax.Device, ...]
_Result = TypeVar("_Result")
_SHARDED, _SHARED = PartitionSpec("targets"), PartitionSpec()
# What a program consists of: operations on large arrays, many on small ones, or one native function.
Steps: TypeAlias = Literal["large", "small", "native"]
_LIBRARY, _SKIPPED = "xla_cpu_experimental_ynn_fusion_type", "xla_disable_hlo_passes"
# The library that XLA hands work to is best at products alone, and a native function cannot call it.
_LARGE: Options = {**TUNED, _LIBRARY: "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}
_OPTIONS: dict[Steps, Options] = {
    "large": _LARGE,
    # A small operation gains nothing from being divided, and each part would be one more kernel to compile.
    "small": {
        **_LARGE,
        _SKIPPED: "cpu-parallel-task-assigner,tree_reduction_rewriter,reshape-mover",
        "xla_backend_optimization_level": 1,
    },
    # Moved out of the loop over jitters, a matrix would be stored whole, though only a triangle is read.
    "native": {**TUNED, _LIBRARY: "", _SKIPPED: "while-loop-invariant-code-motion"},
}


def mesh_of(devices: Devices) -> Mesh:
    return Mesh(np.array(devices), ("targets",))


def replicate(tree: Tree, devices: Devices) -> Tree:
    """Return the tree with a copy of its arrays on each device."""
    return jax.device_put(tree, devices[0] if len(devices) == 1 else NamedSharding(mesh_of(devices), _SHARED))


@made_once
def compiled(
    function: Callable[..., _Result], devices: Devices, steps: Steps, shared: int = 0
) -> Callable[..., _Result]:
    """Return `function` compiled for these devices. Any thread may call it, and gets NumPy arrays.

    Past the first `shared`, arguments are split among the devices by their leading axis. A native function
    has no dispatch, and XLA's thread pool leaves it alone.
    """
    whole = steps == "native"

    def reading_all(*args: PyTree) -> tuple[_Result, list[jax.Array]]:
        # Returning an element of each argument keeps any from being optimised away: see `_native`.
        return function(*args), [leaf.ravel()[:1] != 0 for leaf in jax.tree.leaves(args) if whole]

    def program(*args: PyTree) -> tuple[_Result, list[jax.Array]]:
        local = _native(reading_all) if whole else reading_all
        if len(devices) == 1:
            return local(*args)
        specs = (_SHARED,) * shared + (_SHARDED,) * (len(args) - shared)
        return jax.shard_map(
            local, mesh=mesh_of(devices), in_specs=specs, out_specs=_SHARDED, check_vma=False
        )(*args)

    kernel = Program(program, options=_OPTIONS[steps])

    def call(*args: PyTree) -> _Result:
        with precision("float64"):
            result = kernel(*args)[0]
        with out_of_turn():
            if devices[0].platform != "cpu":
                return jax.device_get(result)
            # `device_get` starts all the copies at once, which on a CPU only adds to their cost.
            return jax.tree.map(np.asarray, result)

    return call


def side_by_side(
    function: Callable[..., _Result], members: Sequence[tuple[PyTree, ...]], devices: Devices, most: int
) -> Iterator[tuple[int, _Result]]:
    """Yield the number of each member, and `function` of its arguments.

    Members of the same types run in one call under `vmap`, up to `most` of them on each device.
    """
    flat, alike = [jax.tree.flatten(member) for member in members], dict[Hashable, list[int]]()
    for number, (leaves, tree) in enumerate(flat):
        types = tuple((np.shape(leaf), np.result_type(leaf)) for leaf in leaves)
        alike.setdefault((tree, types), []).append(number)
    for numbers in alike.values():
        used = devices[: len(numbers)]
        calls = -(-len(numbers) // (most * len(used)))
        share = -(-len(numbers) // (calls * len(used)))
        # Few sizes are compiled, and at most a fifth of a call is padding.
        step = 1 << max(0, share.bit_length() - 3)
        size, kernel = (
            min(most, share + -share % step) * len(used),
            compiled(_Mapped(function), used, "large"),
        )
        for start in range(0, len(numbers), size):
            some = numbers[start : start + size]
            padded = [flat[number][0] for number in some + some[-1:] * (size - len(some))]
            stacked = jax.tree.unflatten(flat[some[0]][1], map(np.stack, zip(*padded, strict=True)))
            results, tree = jax.tree.flatten(kernel(*stacked))
            for place, number in enumerate(some):
                yield number, jax.tree.unflatten(tree, [result[place] for result in results])


@dataclass(frozen=True)
class _Mapped(Generic[_Result]):
    function: Callable[..., _Result]

    def __call__(self, *members: PyTree) -> _Result:
        return jax.vmap(self.function)(*members)


def _native(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Ask XLA to compile `function`, loops and all, to one CPU function.

    XLA aborts if such a function lies inside a loop that it wants to treat likewise, or has an argument that
    it does not read. So this is for our own outermost programs only, never for code under a user's `jit`.
    """
    jitted = jax.jit(function)
    return lambda *args: set_xla_metadata(jitted(*args), xla_cpu_small_call="true", inlineable="false")


def call_tuned(function: Callable[..., _Result], *args: PyTree) -> _Result:
    """Call a function as a `Program`, or directly if its arguments are traced."""
    return (function if is_traced(args) else tuned(function))(*args)


@made_once
def tuned(
    function: Callable[..., _Result], static: tuple[int, ...] = (), brief: bool = False
) -> Program[_Result]:
    """Return the one `Program` of a function.

    `brief` is for work so small that compiling it well would cost more than it saves.
    """
    return Program(function, static, QUICK if brief else TUNED)
