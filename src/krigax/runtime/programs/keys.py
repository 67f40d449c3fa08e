"""The keys under which compiled programs are stored. A key covers everything that could change its program.

A call that involves only krigax's code is keyed by a digest of the package's source and the qualified names
of what it calls, so it is found without tracing. Any other call is keyed by its lowered text, which holds the
user's formulas and all that they read.
"""

import hashlib
import os
import platform
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cache
from importlib import metadata
from itertools import chain
from pathlib import Path

import jax
import jaxlib
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import ArrayLike

import krigax
from krigax.runtime.programs.inspection import LIBRARIES, PLAIN_TYPES

_PACKAGE = Path(krigax.__file__).parent


def source_key(device: jax.Device, description: object, *settings: object) -> str | None:
    """Return the key of a call with this description, or None if only tracing can identify it."""
    if description is None or (source := _source_digest()) is None:
        return None
    config = sorted(item for item in jax.config.values.items() if isinstance(item[1], (*PLAIN_TYPES, Enum)))
    return digest("call", _platform(device), source, _library_versions(), config, description, settings)


def lowered_key(device: jax.Device, traced: jax.stages.Traced, text: str, *settings: object) -> str | None:
    """Return the key of a lowered program, or None if it calls back into this process.

    The lowered `text` leaves out the arguments that the program does not read and, in recent JAX, its larger
    constants, so those are added.
    """
    if "callback" in text:
        return None
    jaxpr = traced.jaxpr.jaxpr
    arguments_read = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1]
    result_types = [(aval.shape, aval.dtype, aval.weak_type) for aval in traced.jaxpr.out_avals]
    constants = constant_digests(traced.jaxpr)
    return digest("program", _platform(device), text, constants, arguments_read, result_types, settings)


def digest(*parts: object) -> str:
    """Return the SHA-256 of the parts' `repr`."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def constant_digests(jaxpr: ClosedJaxpr) -> list[bytes]:
    """Return a digest of each array that a traced function holds, at any depth."""
    return [hashlib.sha256(_bytes_of(constant)).digest() for constant in _constants(jaxpr)]


def _constants(traced: ClosedJaxpr | Jaxpr) -> Iterator[ArrayLike]:
    yield from getattr(traced, "consts", ())
    jaxpr = getattr(traced, "jaxpr", traced)
    atoms = chain(jaxpr.outvars, *(equation.invars for equation in jaxpr.eqns))
    yield from (atom.val for atom in atoms if isinstance(atom, Literal) and np.ndim(atom.val))
    for parameter in (value for equation in jaxpr.eqns for value in equation.params.values()):
        for inner in parameter if isinstance(parameter, tuple) else (parameter,):
            if isinstance(inner, ClosedJaxpr | Jaxpr):
                yield from _constants(inner)


def _bytes_of(constant: ArrayLike) -> bytes:
    if isinstance(constant, jax.Array) and jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key):
        constant = jax.random.key_data(constant)
    return np.asarray(constant).tobytes()


def _platform(device: jax.Device) -> tuple[object, ...]:
    versions = sys.version, jax.__version__, jaxlib.__version__, device.client.platform_version
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    return versions, flags, device.platform, device.device_kind, device.id, _processor()


@cache
def _processor() -> tuple[object, ...]:
    """Return the processor's model, instruction sets and count of cores, which machine code depends on."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        with open("/proc/cpuinfo", encoding="utf-8", errors="replace") as file:
            first_core = file.read(2**14).split("\n\n")[0].splitlines()
    except OSError:
        first_core = []
    wanted = ("vendor", "cpu family", "model", "flags", "features", "cpu implementer", "cpu part", "isa")
    details = [line for line in first_core if line.lower().startswith(wanted)]
    return platform.machine(), cores, details or (platform.node(), platform.processor())


@cache
def _library_versions() -> list[str]:
    return [
        getattr(sys.modules.get(name), "__version__", "") or _installed_version(name) for name in LIBRARIES
    ]


def _installed_version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return ""


def _source_digest() -> str | None:
    """Return a digest of the package, or None if its files are unreadable or newer than the import."""
    try:
        source, paths = _read_source()
        changed = max(max(status.st_mtime, status.st_ctime) for status in map(os.stat, paths))
    except (OSError, ValueError):
        return None
    return source if changed < krigax._IMPORTED else None


@cache
def _read_source() -> tuple[str, list[Path]]:
    paths, source = sorted(_PACKAGE.rglob("*.py")), hashlib.sha256()
    for path in paths:
        source.update(path.relative_to(_PACKAGE).as_posix().encode() + b"\0" + path.read_bytes() + b"\0")
    return source.hexdigest(), paths
