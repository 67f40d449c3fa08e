"""Calls within a user's mesh of devices: inside `shard_map`, or on arrays split over explicit axes."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from itertools import compress
from typing import TypeVar

import jax
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from krigax.base.arrays import is_traced
from krigax.base.typing import Tree
from krigax.engine.staging import merged, stage, without_mesh

_Result = TypeVar("_Result")
# How the user split the targets of the call that is being traced.
_split: ContextVar[NamedSharding | None] = ContextVar("split", default=None)


def call_on_mesh(function: Callable[..., _Result], arguments: Mapping[str, PyTree]) -> _Result:
    """Return `function(arguments)`, traced for plain arrays if they belong to a mesh that types them."""
    traced = {name: value for name, value in arguments.items() if _holds_tracer(value)}
    leaves, structure = jax.tree.flatten(traced)
    chosen = list(map(is_traced, leaves))
    arrays = list(compress(leaves, chosen))
    meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(array).sharding.mesh for array in arrays)]
    if not (arrays and any(mesh.manual_axes or mesh.explicit_axes for mesh in meshes)):
        with nullcontext() if meshes[0].empty else _outside_mesh():
            return function(arguments)
    targets = arguments.get("targets")
    split = _split_of(targets) if isinstance(targets, jax.core.Tracer) else None

    def of_arrays(*given: jax.Array) -> _Result:
        token = _split.set(split)
        try:
            with _outside_mesh():
                return function({**arguments, **jax.tree.unflatten(structure, merged(chosen, given, leaves))})
        finally:
            _split.reset(token)

    def like_targets(leaf: PyTree) -> PyTree:
        is_by_target = (
            split is not None and is_traced(leaf) and leaf.shape[:1] == jax.typeof(targets).shape[:1]
        )
        return jax.reshard(leaf, split) if is_by_target else leaf

    return jax.tree.map(like_targets, stage(of_arrays, arrays))


def over_target_shards(answer: Callable[[Tree], _Result], targets: Tree) -> _Result:
    """Return `answer(targets)`, of which each device computes its own rows if the user split the targets."""
    split, count = _split.get(), jax.tree.leaves(targets)[0].shape[0]
    if split is None:
        return answer(targets)
    names = set(jax.tree.leaves(split.spec[0]))
    if count % math.prod(split.mesh.shape[name] for name in names):
        return answer(targets)
    mesh = split.mesh.abstract_mesh.update_axis_types(dict.fromkeys(split.mesh.explicit_axes, AxisType.Auto))
    return jax.shard_map(
        answer, mesh=mesh, in_specs=split.spec, out_specs=split.spec, axis_names=names, check_vma=False
    )(targets)


def _holds_tracer(argument: PyTree) -> bool:
    """Return whether an argument is traced, without flattening those for which that has a cost.

    JAX would sort the names of a user's columns, which may be of mixed types, and copy a site to the device.
    """
    return is_traced(
        [*argument.values()] if isinstance(argument, dict) else getattr(argument, "_leaves", argument)
    )


def _split_of(targets: jax.core.Tracer) -> NamedSharding | None:
    """Return how the rows of the targets are split over explicit axes, or None if they are not."""
    sharding = jax.typeof(targets).sharding
    if targets.ndim == 0 or not sharding.spec[0]:
        return None
    return NamedSharding(sharding.mesh, PartitionSpec(sharding.spec[0]))


@contextmanager
def _outside_mesh() -> Iterator[None]:
    """Return a context in which krigax's own programs are not spread over the user's current mesh."""
    # `jax.set_mesh(None)` does this, but refuses to under a transformation.
    from jax._src.mesh import empty_concrete_mesh
    from jax._src.sharding_impls import _internal_use_concrete_mesh

    with _internal_use_concrete_mesh(empty_concrete_mesh), without_mesh():
        yield
