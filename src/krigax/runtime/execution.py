"""Where and how a run is computed. No choice here changes the answer beyond rounding."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import jax

from krigax.base.arrays import whole_number
from krigax.base.checks import check_choice
from krigax.engine.solvers.solver import Solver
from krigax.geometry.neighbors.tree import HOST_ROOM
from krigax.runtime.memory import reduced

# Past this, one matrix alone fills the vector units and a tile no longer fits the cache.
_LARGEST_TUNED = 96
# A derivative keeps several matrices for each system, so its tile leaves the cache sooner.
_LARGEST_TUNED_DERIVATIVE = 64
_HOST_WORKSPACE = 2**26
# The memory that the accelerator's schedule assumes of a device that does not state its own, such as a CPU.
_NOMINAL_CARD = 40 * 2**30
# What a search in JAX holds for each pair of a target and a candidate.
PAIR_BYTES = 64
SCHEDULE_VARIABLE = "KRIGAX_SCHEDULE"
_SCHEDULES = ("auto", "cpu", "gpu")


@dataclass(frozen=True, kw_only=True)
class Execution:
    """How a run is computed.

    Parameters
    ----------
    solver : "tuned" keeps the batch on the last axis, and is the default on a CPU. "plain" is `vmap` of the
        platform's Cholesky: the reference, and the default on accelerators.
    search : "host" uses SciPy's k-d tree, and is the default on a CPU. "device" uses one in JAX, as
        accelerators and traced coordinates do. A search by radius alone is on the host, unless it is traced.
    devices : JAX devices to shard the targets over. The default is every accelerator, or one CPU device.
    chunk_size : the targets handled at once. The default follows the neighbourhood and the device's memory.
    threads : host threads that search and feed chunks. The default is one a core, and at least two on an
        accelerator, so that transfers overlap its work. Many fields get a few more.
    schedule : whose programs run, whatever the device. "cpu" has many small steps that fit a cache, and "gpu"
        a few wide ones. "auto" follows the variable `KRIGAX_SCHEDULE` if it is set, and otherwise the device.
    """

    solver: Literal["auto", "tuned", "plain"] = "auto"
    search: Literal["auto", "host", "device"] = "auto"
    devices: Sequence[jax.Device] | None = None
    chunk_size: int | None = None
    threads: int | None = None
    schedule: Literal["auto", "cpu", "gpu"] = "auto"

    def __post_init__(self) -> None:
        check_choice("schedule", self.schedule, _SCHEDULES)
        # The variable is read here, so that it is part of the key of each program that is compiled for this.
        if self.schedule == "auto" and (chosen := os.environ.get(SCHEDULE_VARIABLE, "").strip().lower()):
            check_choice(SCHEDULE_VARIABLE, chosen, _SCHEDULES)
            object.__setattr__(self, "schedule", chosen)
        check_choice("solver", self.solver, ("auto", "tuned", "plain"))
        check_choice("search", self.search, ("auto", "host", "device"))
        for name in ("chunk_size", "threads"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), 1)
        if self.devices is not None:
            object.__setattr__(self, "devices", tuple(self.devices))
            if not self.devices or not all(isinstance(device, jax.Device) for device in self.devices):
                raise ValueError("devices must be a list of JAX devices, such as jax.devices()")


def devices_of(execution: Execution) -> tuple[jax.Device, ...]:
    """Return the devices that were asked for, or else every accelerator, or else one CPU device.

    `jax.default_device` is a way to ask, too.
    """
    chosen = jax.default_device.value
    local = [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)
    return tuple(execution.devices or (local[:1] if local[0].platform == "cpu" else local))


def on_cpu(execution: Execution) -> bool:
    """Return whether the run follows the CPU's schedule, and not the accelerator's."""
    return _device_is_cpu(execution) if execution.schedule == "auto" else execution.schedule == "cpu"


def _device_is_cpu(execution: Execution) -> bool:
    return devices_of(execution)[0].platform == "cpu"


def searches_on_device(execution: Execution) -> bool:
    return not on_cpu(execution) if execution.search == "auto" else execution.search == "device"


def solver_for(execution: Execution, width: int) -> Solver:
    """Return the solver for systems of this many rows."""
    tuned = on_cpu(execution) and width <= _LARGEST_TUNED
    return Solver(("tuned" if tuned else "plain") if execution.solver == "auto" else execution.solver)


def steps_of(execution: Execution, solver: Solver) -> Literal["native", "large"]:
    """Return how a program of tiles is compiled: to one native function, unless it must call LAPACK."""
    return "native" if on_cpu(execution) and _device_is_cpu(execution) and solver.name == "tuned" else "large"


def threads_of(execution: Execution) -> int:
    """Return the number of host threads to use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return execution.threads or max(cores, 1 if on_cpu(execution) else 2)


def host_memory() -> int | None:
    """Return the machine's memory in bytes, or None if the system does not tell."""
    if "SC_PHYS_PAGES" not in getattr(os, "sysconf_names", ()):
        return None
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def workspace(execution: Execution) -> int:
    """Return the bytes that one kernel call may use."""
    limit = (devices_of(execution)[0].memory_stats() or {}).get("bytes_limit")
    if limit is None and on_cpu(execution):
        return reduced(_HOST_WORKSPACE)
    limit = limit or min(_NOMINAL_CARD, (host_memory() or _NOMINAL_CARD) // 2)
    return reduced(limit // (4 * threads_of(execution)))


def pairs_at_once(execution: Execution) -> int:
    """Return how many pairs of a target and a candidate a search in JAX compares in one step."""
    return HOST_ROOM if on_cpu(execution) else workspace(execution) // PAIR_BYTES


def tile_bytes(width: int, fields: int = 1) -> int:
    """Return about the bytes that an accelerator holds for each system that it is solving."""
    return 64 * width * (width + fields)


def tile_size(execution: Execution, solver: Solver, width: int, traced: bool = False) -> int:
    """Return how many systems are solved side by side.

    A traced program pays a dispatch for each step, so it takes more.
    """
    if not on_cpu(execution):
        return max(1, min(2**18, workspace(execution) // (2 * tile_bytes(width))))
    # Not a power of two, whose strides would collide in the cache.
    return (120 if traced else 48) if width <= _LARGEST_TUNED else 8 if solver.name == "tuned" else 1


def solver_for_derivatives(execution: Execution, width: int) -> tuple[Solver, int]:
    """Return the solver and the tile size for traced systems that are mostly run for their derivatives."""
    if execution.solver == "auto" and on_cpu(execution) and width > _LARGEST_TUNED_DERIVATIVE:
        return Solver("plain"), 1
    solver = solver_for(execution, width)
    return solver, tile_size(execution, solver, width, traced=True)


def patches_at_once(execution: Execution, width: int) -> int:
    """Return how many patches, or visits to them, to work on side by side."""
    return 1 if on_cpu(execution) else max(2, workspace(execution) // tile_bytes(width, width))


def members_at_once(execution: Execution, entries: int) -> int:
    """Return how many fields or members of a batch to work on side by side, if each has this many entries."""
    return 1 if on_cpu(execution) else max(1, workspace(execution) // (64 * entries))
