"""`jax.jit` for a plain call, with a memory that outlasts the process."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from threading import Lock
from typing import Generic, TypeVar

import jax
from jaxtyping import ArrayLike, PyTree

from krigax.runtime.programs.executables import Call, Executable, Leaf, Options, executable_for

Result = TypeVar("Result")

# The older loop emitters vectorise across the batch; level 2 compiles in half the time, to no slower code.
TUNED: Options = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 2,
}
# For programs that take longer to compile than they ever run.
QUICK: Options = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}

# Each takes hundreds of memory maps, and a Linux process crashes at 65,530. The rest are read again.
MOST_IN_MEMORY = 64
_FINDING = Lock()


@dataclass
class _Slot:
    executable: Executable | None = None
    filling: Lock = field(default_factory=Lock)


@lru_cache(MOST_IN_MEMORY)
def slot_of(program: "Program[Result]", key: Hashable) -> _Slot:
    return _Slot()


class Program(Generic[Result]):
    """A function of pytrees, compiled once for each type of its arguments, however many threads call it.

    The arguments at the positions `static` are compiled in. `options` are for XLA on a CPU. Under a
    transformation it is an ordinary `jit`, and part of the user's program.
    """

    def __init__(
        self, function: Callable[..., Result], static: tuple[int, ...] = (), options: Options = TUNED
    ) -> None:
        self.function, self.static, self.options = function, static, options
        self.jitted = jax.jit(function, static_argnums=static)

    def __call__(self, *arguments: PyTree) -> Result:
        leaves, structure = jax.tree.flatten(
            tuple(a for n, a in enumerate(arguments) if n not in self.static)
        )
        if _is_debugged() or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self.jitted(*arguments)
        default = _default_device()
        static = tuple((position, arguments[position]) for position in self.static)
        types = tuple(_type_of(leaf, default) for leaf in leaves)
        key = static, structure, types, default, jax.enable_x64.value, jax.default_matmul_precision.value
        with _FINDING:
            slot = slot_of(self, key)
        with slot.filling:
            if slot.executable is None:
                placed = (leaf.sharding.device_set for leaf in types if leaf.sharding is not None)
                device = min(next(placed, [default]), key=lambda device: device.id)
                options = self.options if device.platform == "cpu" else {}
                slot.executable = executable_for(
                    Call(self.function, static, structure, types, options, device)
                )
        return slot.executable.result.unflatten(slot.executable.compiled(*leaves))


def _is_debugged() -> bool:
    return any(getattr(jax.config, name) for name in ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs"))


def _default_device() -> jax.Device:
    chosen = jax.default_device.value
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def _type_of(leaf: ArrayLike, default: jax.Device) -> Leaf:
    kind = jax.typeof(leaf)
    if isinstance(leaf, jax.Array) and leaf.committed and leaf.sharding.device_set != {default}:
        return Leaf(kind.shape, kind.dtype, kind.weak_type, leaf.sharding)
    return Leaf(kind.shape, kind.dtype, kind.weak_type, None)
