"""An executable for a call: read from the store, or else compiled and put there."""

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
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from krigax.runtime.programs.keys import call_key, program_key
from krigax.runtime.programs.notice import Notice
from krigax.runtime.programs.store import Store, user_store

Options = Mapping[str, str | int | bool]
_NOTICE = Notice()
_unknown_options: set[str] = set()


class Leaf(NamedTuple):
    """The type of one array, and where it is if not on the default device."""

    shape: tuple[int, ...]
    dtype: np.dtype
    weak_type: bool
    sharding: jax.sharding.Sharding | None


class Call(NamedTuple):
    """All that decides a program."""

    function: Callable[..., PyTree]
    static: tuple[tuple[int, object], ...]  # by position
    structure: PyTreeDef  # of the other arguments
    leaves: tuple[Leaf, ...]
    options: Options
    device: jax.Device


class Executable(NamedTuple):
    """From the leaves of the arguments to those of the result."""

    compiled: jax.stages.Compiled
    result: PyTreeDef


def executable_for(call: Call) -> Executable:
    store = user_store()
    placing = [_placing(leaf.sharding) for leaf in call.leaves]
    types = [leaf[:3] for leaf in call.leaves]
    key = store and call_key(call.device, *call[:3], types, placing, dict(call.options))
    if store and key and (found := _by_call(store, key, call)):
        return found
    # An executable from JAX's own cache has lost its machine code when stored again, so ours must miss there.
    suffix = "" if store is None else f"_{secrets.token_hex(8)}"
    traced, result = _traced(call, suffix)
    lowered = traced.lower()
    text = "" if store is None else lowered.as_text().replace(suffix, "")
    program = store and program_key(call.device, traced, text, types, placing, dict(call.options))
    if not (store and program):
        with _NOTICE.waiting(kept=False):
            return Executable(_compiled(lowered, call.options), result)
    if (compiled := _loaded(store, program, call)) is None:
        with _NOTICE.waiting(kept=True):
            compiled = _compiled(lowered, call.options)
        _keep(store, program, compiled, "lapack" in text)
    if key:
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            store.write(key, pickle.dumps((program, result.unflatten(range(result.num_leaves)))))
    return Executable(compiled, result)


def _placing(sharding: jax.sharding.Sharding | None) -> tuple[str, list[int]] | None:
    if sharding is None:
        return None
    mesh = getattr(sharding, "mesh", None)
    ids = sorted(map(attrgetter("id"), sharding.device_set)) if mesh is None else mesh.device_ids.tolist()
    return repr(sharding), ids


def _traced(call: Call, suffix: str) -> tuple[jax.stages.Traced, PyTreeDef]:
    results = []

    def flat(*leaves: jax.Array) -> list[jax.Array]:
        arguments = list(call.structure.unflatten(leaves))
        for position, value in call.static:
            arguments.insert(position, value)
        outputs, result = jax.tree.flatten(call.function(*arguments))
        results.append(result)
        return outputs

    flat.__name__ = getattr(call.function, "__name__", "program") + suffix
    types = [
        jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, weak_type=leaf.weak_type, sharding=leaf.sharding)
        for leaf in call.leaves
    ]
    return jax.jit(flat).trace(*types), results[0]


def _compiled(lowered: jax.stages.Lowered, options: Options) -> jax.stages.Compiled:
    """Options only tune, and XLA's come and go: those that this version refuses are left out."""
    while True:
        known = {name: value for name, value in options.items() if name not in _unknown_options}
        try:
            return lowered.compile(known or None)  # type: ignore[arg-type]  # XLA takes integers too
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            refused = {name for name in known if name in str(error)}
            if not refused:
                raise
            _unknown_options.update(refused)


def _keep(store: Store, key: str, compiled: jax.stages.Compiled, uses_lapack: bool) -> None:
    try:
        code, _, result = serialize(compiled)
        devices = [device.id for device in compiled.runtime_executable().local_devices()]  # type: ignore[union-attr]
    except (ValueError, NotImplementedError, TypeError, pickle.PicklingError, jax.errors.JaxRuntimeError):
        return
    store.write(key, zlib.compress(pickle.dumps((code, result.num_leaves, devices, uses_lapack)), 1))


def _by_call(store: Store, key: str, call: Call) -> Executable | None:
    if (content := store.read(key)) is None:
        return None
    program, example = pickle.loads(content)
    compiled = _loaded(store, program, call)
    return None if compiled is None else Executable(compiled, jax.tree.structure(example))


def _loaded(store: Store, key: str, call: Call) -> jax.stages.Compiled | None:
    if (content := store.read(key)) is None:
        return None
    code, outputs, ids, uses_lapack = pickle.loads(zlib.decompress(content))
    if uses_lapack:
        _load_lapack()
    client = call.device.client
    devices = {device.id: device for device in client.devices()}
    arguments, result = jax.tree.structure(((0,) * len(call.leaves), {})), jax.tree.structure([0] * outputs)
    try:
        return deserialize_and_load(code, arguments, result, client, [devices[number] for number in ids])
    except (KeyError, jax.errors.JaxRuntimeError):
        return None


@cache
def _load_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers one, and a stored program would call them unfound."""
    jax.jit(lambda matrix: jax.lax.linalg.cholesky(matrix, symmetrize_input=False)).lower(
        np.eye(2, dtype="f")
    )
