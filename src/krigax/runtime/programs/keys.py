"""Keys for compiled programs, which cover everything that could change one.

A call that involves only krigax's own code is known by that code and its arguments, without tracing it.
Any other is known by the lowered program, which holds a user's formulas and all that they close over.
"""

import hashlib
import os
import platform
import sys
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache, partial
from importlib import metadata
from inspect import unwrap
from itertools import chain
from pathlib import Path
from types import FunctionType

import jax
import jaxlib
import numpy as np
from jax.extend.core import Jaxpr, Literal, subjaxprs
from jax.interpreters.partial_eval import dce_jaxpr
from jax.tree_util import PyTreeDef

import krigax

_PACKAGE = Path(krigax.__file__).parent
_TRACED_LIBRARIES = ("equinox", "numpy", "optax", "scipy")
_PLAIN = (type(None), bool, int, float, str, bytes)
_BUILT_IN = (*_PLAIN, tuple, list, dict, partial, FunctionType)


class _Foreign(Exception):
    """The value holds code that is not ours, or state that cannot be read."""


def call_key(device: jax.Device, *call: object) -> str | None:
    """The key of a function, its options and its arguments' types; None if only tracing can tell."""
    if (source := _source()) is None:
        return None
    try:
        words = _described(call)
    except (_Foreign, RecursionError):
        return None
    settings = sorted(item for item in jax.config.values.items() if isinstance(item[1], (*_PLAIN, Enum)))
    return _digest("call", _platform(device), source, _libraries(), settings, words)


def program_key(device: jax.Device, traced: jax.stages.Traced, text: str, *placing: object) -> str | None:
    """The key of a lowered program; None if it holds what cannot be read, or is of this process alone.

    Its `text` leaves out the arguments that it does not read and, in recent JAX, its larger constants.
    """
    if "callback" in text:
        return None
    jaxpr = traced.jaxpr.jaxpr
    try:
        constants = [hashlib.sha256(np.asarray(own).tobytes()).digest() for own in _constants(jaxpr)]
    except TypeError:
        return None
    read = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1]
    types = [(aval.shape, aval.dtype, aval.weak_type) for aval in traced.jaxpr.out_avals]
    return _digest("program", _platform(device), text, constants, read, types, placing)


def _constants(jaxpr: Jaxpr) -> Iterator[object]:
    yield from getattr(jaxpr, "consts", ())
    atoms = chain(jaxpr.outvars, *(equation.invars for equation in jaxpr.eqns))
    yield from (atom.val for atom in atoms if isinstance(atom, Literal) and np.ndim(atom.val))
    for inner in subjaxprs(jaxpr):
        yield from _constants(inner)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _platform(device: jax.Device) -> tuple[object, ...]:
    versions = sys.version, jax.__version__, jaxlib.__version__, device.client.platform_version
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    return versions, flags, device.platform, device.device_kind, device.id, _processor()


@cache
def _processor() -> tuple[object, ...]:
    """Programs use this processor's instructions, and are split for its cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        with open("/proc/cpuinfo", encoding="utf-8", errors="replace") as file:
            first = file.read(2**14).split("\n\n")[0].splitlines()
    except OSError:
        first = []
    named = ("vendor", "cpu family", "model", "flags", "features", "cpu implementer", "cpu part", "isa")
    about = [line for line in first if line.lower().startswith(named)]
    return platform.machine(), cores, about or (platform.node(), platform.processor())


@cache
def _libraries() -> list[str]:
    return [
        getattr(sys.modules.get(name), "__version__", "") or _installed(name) for name in _TRACED_LIBRARIES
    ]


def _installed(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return ""


def _source() -> str | None:
    """None if the files cannot be read, or have changed since the import and so may not be what runs."""
    try:
        digest, paths = _read_source()
        changed = max(max(about.st_mtime, about.st_ctime) for about in map(os.stat, paths))
    except (OSError, ValueError):
        return None
    return digest if changed < krigax._IMPORTED else None


@cache
def _read_source() -> tuple[str, list[Path]]:
    paths, digest = sorted(_PACKAGE.rglob("*.py")), hashlib.sha256()
    for path in paths:
        digest.update(path.read_bytes() + b"\0")
    return digest.hexdigest(), paths


def _described(value: object) -> object:
    """Nested tuples of plain values, the same in every process."""
    kind = type(value)
    if kind in _PLAIN or isinstance(value, np.dtype):
        return repr(value)
    if isinstance(value, tuple | list) and kind in _BUILT_IN:
        return kind.__name__, *map(_described, value)
    if isinstance(value, PyTreeDef):
        return _described(value.node_data()), *map(_described, value.children())
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufc":
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, jax.Device):
        return value.platform, value.id
    if isinstance(value, type):
        return _class_name(value)
    return _described(kind), *map(_described, _parts(value))


def _parts(value: object) -> Iterator[object]:
    if isinstance(value, dict):
        yield from value.items()
    elif isinstance(value, tuple):
        yield from value
    elif isinstance(value, Enum):
        yield value.value
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, FunctionType):
        code = value.__code__
        if not _is_ours(value):
            raise _Foreign
        yield from (value.__module__, code.co_qualname, code.co_firstlineno, code.co_code)
        yield from (value.__defaults__, value.__kwdefaults__)
        yield from (cell.cell_contents for cell in value.__closure__ or ())
    elif isinstance(value, jax.stages.Wrapped):
        yield unwrap(value, stop=lambda inner: inner is not value)
    elif is_dataclass(value):
        yield from (getattr(value, field.name) for field in fields(value))
    elif type(value).__module__.partition(".")[0] != "equinox" or getattr(value, "__dict__", None) != {}:
        raise _Foreign  # all but equinox's mark of a missing field


def _class_name(kind: type) -> str:
    package = kind.__module__.partition(".")[0]
    if package == "krigax":
        # A method that a user has replaced is not in our source.
        members = (member for base in kind.__mro__ for member in vars(base).values())
        if any(_is_patch(member) for member in members):
            raise _Foreign
    elif package not in ("equinox", "jax", "jaxlib", "optax") and kind not in _BUILT_IN:
        raise _Foreign
    return f"{kind.__module__}.{kind.__qualname__}"


def _is_patch(member: object) -> bool:
    function = getattr(member, "fget", None) or getattr(member, "method", None) or member
    if not isinstance(function, FunctionType) or _is_ours(function):
        return False
    # What dataclasses, named tuples and equinox write for a class.
    return not function.__name__.startswith("__") and function.__name__ not in ("_replace", "_asdict")


def _is_ours(function: FunctionType) -> bool:
    return str(function.__globals__.get("__name__")).partition(".")[0] == "krigax"
