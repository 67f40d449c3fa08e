"""Control over what a user's `vmap` does to a computation."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jaxtyping import PyTree

from krigax.base.typing import Array, Tree

_Result = TypeVar("_Result")


@custom_vmap
def everywhere(condition: Array) -> Array:
    """Whether it holds throughout, for every member of a `vmap` too: a `cond` on this runs one branch."""
    return jnp.all(condition)


@everywhere.def_vmap
def _for_all_members(size: int, batched: list[bool], condition: Array) -> tuple[Array, bool]:
    return everywhere(condition), False


def over(function: Callable[[Tree], _Result], members: Tree, group: int) -> _Result:
    """`function` of each member, `group` at a time."""
    return lax.map(function, members, batch_size=group if group > 1 else None)


def with_vmap_rule(
    function: Callable[..., _Result], shortcut: Callable[..., _Result] | None, group: int
) -> Callable[..., _Result]:
    """`function`, which `vmap` runs on `group` members at a time. Its derivatives are batched as usual.

    `shortcut(otherwise, batched, *arguments)` may find the batch's result faster than `otherwise()` does.
    """
    ruled = custom_vmap(function)

    @ruled.def_vmap
    def over_batch(
        size: int, batched: Sequence[PyTree[bool]], *arguments: PyTree
    ) -> tuple[_Result, PyTree[bool]]:
        member, members = _of_some(ruled if group == 1 else function, arguments, jax.tree.leaves(batched))

        def in_turn() -> _Result:
            return over(lambda own: member(*own), members, group)

        result = in_turn() if shortcut is None else shortcut(in_turn, batched, *arguments)
        return result, jax.tree.map(lambda _: True, result)

    def derivative(primals: tuple, tangents: tuple) -> tuple[_Result, _Result]:
        changes = jax.tree.leaves(tangents)
        moving = [not isinstance(change, SymbolicZero) for change in changes]
        moved, at = _of_some(function, primals, moving)
        return jax.jvp(moved, at, [change for change, own in zip(changes, moving, strict=True) if own])

    # A custom rule for vmap has no reverse mode, so derivatives go round it.
    smooth = jax.custom_jvp(lambda *arguments: ruled(*arguments))
    smooth.defjvp(derivative, symbolic_zeros=True)
    return smooth


def _of_some(
    function: Callable[..., _Result], arguments: tuple, chosen: Sequence[bool]
) -> tuple[Callable[..., _Result], list[Array]]:
    """`function` as one of the chosen leaves of its arguments, and those leaves."""
    leaves, structure = jax.tree.flatten(arguments)

    def of_chosen(*given: Array) -> _Result:
        supply = iter(given)
        merged = [next(supply) if own else leaf for leaf, own in zip(leaves, chosen, strict=True)]
        return function(*jax.tree.unflatten(structure, merged))

    return of_chosen, [leaf for leaf, own in zip(leaves, chosen, strict=True) if own]
