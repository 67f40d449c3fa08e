"""Loading the executable of a call from the store, or else compiling it and storing it."""

import pickle
import secrets
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from operator import attrgetter
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.extend.mlir.passmanager import PassManager
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from krigax.base.imports import collection_paused
from krigax.base.stacks import on_a_large_stack
from krigax.runtime.memory import release_freed_memory
from krigax.runtime.programs.ahead import start_ahead
from krigax.runtime.programs.keys import lowered_key, source_key
from krigax.runtime.programs.notice import CompileNotice
from krigax.runtime.programs.store import Store, user_store

Options = Mapping[str, str | int | bool]
_NOTICE = CompileNotice()
_unknown_options: set[str] = set()


class ArrayType(NamedTuple):
    """The type of one array, with its sharding unless it is on the default device."""

    shape: tuple[int, ...]
    dtype: np.dtype
    weak_type: bool
    sharding: jax.sharding.Sharding | None


class Call(NamedTuple):
    """Everything that determines a compiled program."""

    function: Callable[..., PyTree]
    static: tuple[tuple[int, object], ...]  # the position and value of each static argument
    tree: PyTreeDef  # the structure of the other arguments
    leaves: tuple[ArrayType, ...]
    options: Options
    device: jax.Device
    description: object  # from an `Inspection`; None if the call must be traced to be identified


class Executable(NamedTuple):
    """Machine code from the leaves of the arguments to those of the result, and the result's structure."""

    compiled: jax.stages.Compiled
    result: PyTreeDef


def executable_for(call: Call) -> Executable:
    """Return the executable of a call, from the store if it is there.

    The store holds machine code under the key of its lowered text. The source key of a call leads to that
    key, so an edit of the package recompiles only the programs that it changes.
    """
    store = user_store()
    types = [(leaf.shape, leaf.dtype, leaf.weak_type, _placement(leaf.sharding)) for leaf in call.leaves]
    settings = types, dict(call.options)
    shortcut = store and source_key(call.device, call.description, settings)
    if store and shortcut and (found := _load_without_tracing(store, shortcut, call)):
        return found
    # An executable from JAX's own cache cannot be serialised again, so a random name keeps ours out of it.
    suffix = "" if store is None else f"_{secrets.token_hex(8)}"
    with collection_paused():
        traced, result = on_a_large_stack(lambda: _trace(call, suffix))
        lowered = on_a_large_stack(traced.lower)
    _drop_source_locations(lowered)
    text = "" if store is None else lowered.as_text().replace(suffix, "")
    key = store and lowered_key(call.device, traced, text, settings)
    if not (store and key):
        with _NOTICE.compiling(will_be_stored=False):
            return Executable(_compile(lowered, call.options), result)
    if (compiled := _load(store, key, call)) is None:
        with _NOTICE.compiling(will_be_stored=True):
            compiled = _compile(lowered, call.options)
        release_freed_memory()  # or the copies that storing makes would add to the compiler's peak
        _save(store, key, compiled, "lapack" in text)
    if shortcut:
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            store.write(shortcut, pickle.dumps((key, result.unflatten(range(result.num_leaves)))))
    return Executable(compiled, result)


def with_static(
    function: Callable[..., PyTree], static: tuple[tuple[int, object], ...], *others: PyTree
) -> PyTree:
    """Call a function with its static arguments put back in their places among the others."""
    arguments = list(others)
    for position, value in static:
        arguments.insert(position, value)
    return function(*arguments)


def _placement(sharding: jax.sharding.Sharding | None) -> tuple[str, list[int]] | None:
    """Return a sharding in words, with the numbers of its devices."""
    if sharding is None:
        return None
    mesh = getattr(sharding, "mesh", None)
    ids = sorted(map(attrgetter("id"), sharding.device_set)) if mesh is None else mesh.device_ids.tolist()
    return repr(sharding), ids


def _trace(call: Call, suffix: str) -> tuple[jax.stages.Traced, PyTreeDef]:
    """Return the call traced as a function of flat lists of arrays, and the structure of its result."""
    results = []

    def flat(*leaves: jax.Array) -> list[jax.Array]:
        arguments = call.tree.unflatten(leaves)
        outputs, result = jax.tree.flatten(with_static(call.function, call.static, *arguments))
        results.append(result)
        return outputs

    flat.__name__ = getattr(call.function, "__name__", "program") + suffix
    types = [
        jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, weak_type=leaf.weak_type, sharding=leaf.sharding)
        for leaf in call.leaves
    ]
    return jax.jit(flat).trace(*types), results[0]


def _drop_source_locations(lowered: jax.stages.Lowered) -> None:
    """Remove each operation's place in the Python source, which XLA would copy, store and load with it."""
    if (module := lowered.compiler_ir()) is not None:
        PassManager.parse("builtin.module(strip-debuginfo)", module.context).run(module.operation)


def _compile(lowered: jax.stages.Lowered, options: Options) -> jax.stages.Compiled:
    """Return the compiled program. Options only affect speed, so any that this XLA refuses are left out."""
    start_ahead()
    while True:
        known = {name: value for name, value in options.items() if name not in _unknown_options}
        try:
            return lowered.compile(known or None)  # type: ignore[arg-type]  # XLA takes integers too
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            refused = {name for name in known if name in str(error)}
            if not refused:
                raise
            _unknown_options.update(refused)


def _save(store: Store, key: str, compiled: jax.stages.Compiled, uses_lapack: bool) -> None:
    try:
        code, _, result = serialize(compiled)
        devices = [device.id for device in compiled.runtime_executable().local_devices()]  # type: ignore[union-attr]
    except (ValueError, NotImplementedError, TypeError, pickle.PicklingError, jax.errors.JaxRuntimeError):
        return
    store.write(key, zlib.compress(pickle.dumps((code, result.num_leaves, devices, uses_lapack)), 1))


def _load_without_tracing(store: Store, shortcut: str, call: Call) -> Executable | None:
    if (content := store.read(shortcut)) is None:
        return None
    key, example = pickle.loads(content)
    compiled = _load(store, key, call)
    return None if compiled is None else Executable(compiled, jax.tree.structure(example))


def _load(store: Store, key: str, call: Call) -> jax.stages.Compiled | None:
    if (content := store.read(key)) is None:
        return None
    code, outputs, ids, uses_lapack = pickle.loads(zlib.decompress(content))
    if uses_lapack:
        _load_lapack()
    start_ahead()
    client = call.device.client
    devices = {device.id: device for device in client.devices()}
    arguments, result = jax.tree.structure(((0,) * len(call.leaves), {})), jax.tree.structure([0] * outputs)
    try:
        return deserialize_and_load(code, arguments, result, client, [devices[number] for number in ids])
    except (KeyError, jax.errors.JaxRuntimeError):
        return None


@cache
def _load_lapack() -> None:
    """Make JAX load LAPACK. It does so on first lowering a routine, a step that a stored program skips."""
    jax.jit(lambda matrix: jax.lax.linalg.cholesky(matrix, symmetrize_input=False)).lower(
        np.eye(2, dtype="f")
    )
