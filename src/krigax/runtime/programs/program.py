"""A counterpart of `jax.jit` whose compiled programs are kept on disk between runs."""

import os
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from threading import Lock
from typing import Generic, TypeVar
from weakref import WeakValueDictionary

import jax
import numpy as np
from jaxtyping import ArrayLike, PyTree

from krigax.runtime.memory import failures, release_freed_memory
from krigax.runtime.programs.executables import (
    ArrayType,
    Call,
    Executable,
    Options,
    executable_for,
    with_static,
)
from krigax.runtime.programs.inspection import Inspection
from krigax.runtime.programs.user_code import tracing_version, version_of

Result = TypeVar("Result")

_COMMON: Options = {
    "xla_cpu_use_fusion_emitters": False,  # XLA's older loop emitters vectorise across the batch
    # XLA would compile a program in 32 parts, each with a cost of its own, however few the cores.
    "xla_cpu_parallel_codegen_split_count": min(os.cpu_count() or 1, 32),
}
# Level 2 compiles twice as fast as 3, and runs as fast.
TUNED: Options = {**_COMMON, "xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 2}
# For programs that take longer to compile than they ever run.
QUICK: Options = {**_COMMON, "xla_backend_optimization_level": 0}

# A program takes hundreds of memory maps, and a Linux process crashes at 65,530. Older ones are loaded again.
MOST_IN_MEMORY = 64
_LOOKUP_LOCK = Lock()
_USUAL_TYPES = frozenset(map(np.dtype, ("float64", "float32", "int64", "int32", "bool")))


@dataclass
class _Entry:
    """What is known of one program for one type of its arguments."""

    code: Inspection | None = None
    executable: Executable | None = None
    lock: Lock = field(default_factory=Lock)
    # For a call with a user's code: the version of that code in the latest call, and the arrays it returned.
    version: str | None = None
    results: WeakValueDictionary[int, jax.Array] = field(default_factory=WeakValueDictionary)


@lru_cache(MOST_IN_MEMORY)
def cache_entry(program: "Program[Result]", key: Hashable) -> _Entry:
    return _Entry()


class Program(Generic[Result]):
    """A function of pytrees, compiled once for each type of its arguments, however many threads call it.

    The arguments at the positions `static` are compiled in. `options` are for XLA on a CPU. Unlike `jax.jit`,
    it notices when a user's code in the call has changed. Under a JAX transformation it is an ordinary `jit`,
    and part of the user's program.
    """

    def __init__(
        self, function: Callable[..., Result], static: tuple[int, ...] = (), options: Options = TUNED
    ) -> None:
        self.function, self.static, self.options = function, static, options
        self.jitted = jax.jit(function, static_argnums=static)

    def __call__(self, *arguments: PyTree) -> Result:
        dynamic = tuple([value for position, value in enumerate(arguments) if position not in self.static])
        leaves, tree = jax.tree.flatten(dynamic)
        if _is_debugging() or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self.jitted(*arguments)
        default = _default_device()
        static = tuple([(position, arguments[position]) for position in self.static])
        types = tuple([_type_of(leaf, default) for leaf in leaves])
        context = default, jax.enable_x64.value, jax.default_matmul_precision.value, failures()
        key = static, tree, types, context
        with _LOOKUP_LOCK:
            entry = holder = cache_entry(self, key)
        if (code := entry.code) is None or not code.is_current():
            code = entry.code = Inspection(self.function, static, tree)
        version = None
        if code.has_user_code:
            # A loop that feeds results back in, such as an optimiser's, is checked at its first step only.
            if not any(id(leaf) in entry.results for leaf in leaves):
                entry.version = version_of(code, partial(with_static, self.function, static), dynamic)
            version = entry.version
            with _LOOKUP_LOCK:
                holder = cache_entry(self, (key, version))
        with holder.lock:
            if holder.executable is None:
                device = _first_device(types, default)
                options = self.options if device.platform == "cpu" else {}
                # Sizes that were reduced for lack of memory show only when the call is traced.
                description = None if failures() else code.description
                call = Call(self.function, static, tree, types, options, device, description)
                with tracing_version(version):
                    holder.executable = executable_for(call)
                release_freed_memory()
        results = holder.executable.compiled(*leaves)
        if version is not None:
            entry.results = WeakValueDictionary({id(array): array for array in results})
        return holder.executable.result.unflatten(results)


def _first_device(types: tuple[ArrayType, ...], default: jax.Device) -> jax.Device:
    """Return the first of the devices that hold the arguments."""
    placed = (leaf.sharding.device_set for leaf in types if leaf.sharding is not None)
    return min(next(placed, [default]), key=lambda device: device.id)


def _is_debugging() -> bool:
    return any(getattr(jax.config, name) for name in ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs"))


def _default_device() -> jax.Device:
    chosen = jax.default_device.value
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def _type_of(leaf: ArrayLike, default: jax.Device) -> ArrayType:
    if isinstance(leaf, np.ndarray | np.generic) and leaf.dtype in _USUAL_TYPES and jax.enable_x64.value:
        return ArrayType(leaf.shape, leaf.dtype, False, None)  # much quicker than asking JAX
    kind = jax.typeof(leaf)
    if isinstance(leaf, jax.Array) and leaf.committed and leaf.sharding.device_set != {default}:
        return ArrayType(kind.shape, kind.dtype, kind.weak_type, leaf.sharding)
    return ArrayType(kind.shape, kind.dtype, kind.weak_type, None)
