"""Control over what a user's `vmap` and `grad` do to a computation."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from krigax.base.arrays import added, in_full_precision
from krigax.base.typing import Array, Tree
from krigax.engine.staging import Arrays, InTurn, merged, stage

_Result = TypeVar("_Result")
_Shared = TypeVar("_Shared")


@custom_vmap
def everywhere(condition: Array) -> Array:
    """Return whether the condition holds throughout, and for every member of a `vmap`.

    The result is never batched, so a `cond` on it runs only one branch.
    """
    return jnp.all(condition)


@everywhere.def_vmap
def _for_all_members(size: int, batched: list[bool], condition: Array) -> tuple[Array, bool]:
    return everywhere(condition), False


def over(function: Callable[[Tree], _Result], members: Tree, group: int) -> _Result:
    """Map `function` over the members, `group` at a time."""
    return lax.map(function, members, batch_size=group if group > 1 else None)


def with_vmap_rule(
    function: Callable[..., _Result],
    shortcut: Callable[..., _Result] | None,
    group: int,
    large: int | None = None,
) -> Callable[..., _Result]:
    """Wrap `function` so that `vmap` runs it, and its derivatives, on `group` members at a time.

    `shortcut(otherwise, batched, *arguments)` may find the batch's result faster than `otherwise()` does.
    Derivatives run side by side if none of the first `large` arguments is batched.
    """

    def call(*arguments: PyTree) -> _Result:
        leaves, structure = jax.tree.flatten(arguments)
        results: list[PyTreeDef] = []

        def of_leaves(*given: Array) -> _Result:
            result = function(*jax.tree.unflatten(structure, given))
            results.append(jax.tree.structure(result))
            return result

        def flat_shortcut(
            in_turn: Callable[[], Arrays], batched: Sequence[bool], given: Sequence[Array]
        ) -> Arrays:
            if shortcut is None or not all(
                isinstance(size, int) for leaf in given for size in jnp.shape(leaf)
            ):
                return in_turn()
            flags, members = jax.tree.unflatten(structure, batched), jax.tree.unflatten(structure, given)
            return jax.tree.leaves(
                shortcut(lambda: jax.tree.unflatten(results[0], in_turn()), flags, *members)
            )

        count = len(jax.tree.leaves(arguments[:large]))
        is_large = tuple(place < count for place in range(len(leaves)))
        return stage(of_leaves, leaves, InTurn(group, is_large, shortcut=shortcut and flat_shortcut))

    return call


def pointwise(
    function: Callable[[_Shared, Tree], _Result], group: int = 1
) -> Callable[[_Shared, Tree], _Result]:
    """Wrap a `function(shared, targets)` in which each row of the result depends on one target alone.

    A `vmap` over the targets becomes one call with more targets. A derivative with respect to them takes one
    forward pass for each of their arrays, which must be flat. Neither repeats the work on what is shared.
    Any other `vmap` runs `group` members at a time.
    """

    def as_more_targets(
        inner: Callable[[_Shared, Tree], PyTree],
        otherwise: Callable[[], PyTree],
        batched: Sequence[PyTree[bool]],
        shared: _Shared,
        targets: Tree,
    ) -> PyTree:
        if any(jax.tree.leaves(batched[0])):
            return otherwise()
        pairs = zip(jax.tree.leaves(targets), jax.tree.leaves(batched[1]), strict=True)
        size = next(len(leaf) for leaf, mapped in pairs if mapped)

        def joined(leaf: Array, mapped: bool) -> Array:
            leaf = leaf if mapped else jnp.broadcast_to(leaf, (size, *leaf.shape))
            return leaf.reshape(-1, *leaf.shape[2:])

        result = inner(shared, jax.tree.map(joined, targets, batched[1]))
        return jax.tree.map(lambda leaf: leaf.reshape(size, -1, *leaf.shape[1:]), result)

    def with_rule(inner: Callable[[_Shared, Tree], PyTree]) -> Callable[[_Shared, Tree], PyTree]:
        return with_vmap_rule(inner, lambda *given: as_more_targets(with_rule(inner), *given), group, 1)

    def with_slopes(varying: Sequence[bool], shared: _Shared, targets: Tree) -> tuple[_Result, list[_Result]]:
        of_varying, at = _as_function_of(partial(function, shared), (targets,), varying)

        def along(direction: Array) -> tuple[_Result, _Result]:
            steps = [jnp.full_like(leaf, step) for leaf, step in zip(at, direction, strict=True)]
            result, slope = jax.jvp(of_varying, at, steps)
            return result, jax.tree.map(lambda part: None if part.dtype == jax.dtypes.float0 else part, slope)

        result, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(at)))
        return result, [jax.tree.map(itemgetter(axis), slopes) for axis in range(len(at))]

    @in_full_precision
    def derivative(primals: tuple, tangents: tuple) -> tuple[_Result, _Result]:
        of_shared, of_targets = (jax.tree.leaves(part) for part in tangents)
        if any(map(_is_nonzero, of_shared)):
            return _jvp_of_nonzero(with_rule(function), primals, tangents)
        result, slopes = with_rule(partial(with_slopes, list(map(_is_nonzero, of_targets))))(*primals)
        steps = list(filter(_is_nonzero, of_targets))

        def change(leaf: Array, *parts: Array | None) -> Array:
            if not jnp.issubdtype(leaf.dtype, jnp.floating):
                return np.zeros(leaf.shape, jax.dtypes.float0)
            # A target with no answer must not spoil the derivatives of what it shares with the others.
            finite = (jnp.where(jnp.isfinite(part), part, 0) for part in parts if part is not None)
            return added(
                part * step.reshape(-1, *[1] * (leaf.ndim - 1)).astype(leaf.dtype)
                for part, step in zip(finite, steps, strict=True)
            )

        return result, jax.tree.map(change, result, *slopes)

    differentiable = jax.custom_jvp(lambda *arguments: with_rule(function)(*arguments))
    differentiable.defjvp(derivative, symbolic_zeros=True)
    return differentiable


def _is_nonzero(tangent: Array | SymbolicZero) -> bool:
    return not isinstance(tangent, SymbolicZero)


def _jvp_of_nonzero(
    function: Callable[..., _Result], primals: tuple, tangents: tuple
) -> tuple[_Result, _Result]:
    """Return the `jvp` of `function` with respect to the leaves whose tangents are not symbolic zeros."""
    changes = jax.tree.leaves(tangents)
    moved, at = _as_function_of(function, primals, list(map(_is_nonzero, changes)))
    return jax.jvp(moved, at, list(filter(_is_nonzero, changes)))


def _as_function_of(
    function: Callable[..., _Result], arguments: tuple, chosen: Sequence[bool]
) -> tuple[Callable[..., _Result], list[Array]]:
    """Return `function` as a function of only the chosen leaves of its arguments, and those leaves."""
    leaves, structure = jax.tree.flatten(arguments)

    def of_chosen(*given: Array) -> _Result:
        return function(*jax.tree.unflatten(structure, merged(chosen, given, leaves)))

    return of_chosen, [leaf for leaf, is_chosen in zip(leaves, chosen, strict=True) if is_chosen]


def zeros(shapes: Tree) -> Tree:
    """Return zeros of these shapes and types, for a branch or a step that has nothing to compute."""
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
