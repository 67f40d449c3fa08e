"""A function as one JAX operation, which stays whole under `grad` and `vmap`.

That gives two things that JAX's own wrappers do not. The function is traced for plain arrays, so its loops
and branches need not know how a user's mesh types them. And a `vmap` can run it a few members at a time,
its derivatives too, in whatever order the user nests the transformations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.core import ShapedArray, eval_jaxpr
from jax.extend.core import ClosedJaxpr, Effects, JaxprEqn, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir
from jax.interpreters import partial_eval as pe
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from krigax.base.arrays import is_traced

if TYPE_CHECKING:
    from jax._src.interpreters.batching import AxisData

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
Arrays: TypeAlias = list[jax.Array]
# A function from arrays to a list of arrays.
Flat: TypeAlias = Callable[..., Arrays]
# From a function that takes the members in turn, which arguments are batched, and the arguments.
Shortcut: TypeAlias = Callable[[Callable[[], Arrays], Sequence[bool], Sequence[jax.Array]], Arrays]

_NO_MESH = AbstractMesh((), ())


class _Staged(Primitive):
    multiple_results = True

    def is_high(self, *kinds: ShapedArray, **parameters: object) -> bool:
        """Return False: JAX need not expand the function's operations early, since `_lower` does that."""
        return False


_staged = _Staged("krigax_staged")


@dataclass(frozen=True, eq=False)
class InTurn:
    """How `vmap` runs a staged function: `group` members at a time."""

    group: int
    large: tuple[
        bool, ...
    ]  # for each argument, whether batching it gives each member large arrays of its own
    only_if_large: bool = False  # members that share all their large arrays run side by side
    shortcut: Shortcut | None = None
    # The same function, which works out again what the forward pass would have to keep for every member.
    afresh: Flat | None = None

    def __repr__(self) -> str:
        return f"InTurn({self.group})"


@contextmanager
def without_mesh() -> Iterator[None]:
    """Return a context in which new arrays belong to no mesh, and products have their full precision."""
    with jax.sharding.use_abstract_mesh(_NO_MESH), jax.default_matmul_precision("highest"):
        yield


def merged(chosen: Sequence[bool], given: Sequence[_Item], others: Sequence[_Item]) -> list[_Item]:
    """Return `others` with the `given` items in the chosen places."""
    remaining = iter(given)
    return [next(remaining) if is_chosen else other for other, is_chosen in zip(others, chosen, strict=True)]


def stage(
    function: Callable[..., _Result], arrays: Sequence[jax.Array], rule: InTurn | None = None
) -> _Result:
    """Return ``function(*arrays)``, computed by one operation. With no rule, concrete leaves stay so."""
    found: list[tuple[list[PyTree], list[bool], jax.tree_util.PyTreeDef]] = []

    def flat(*given: jax.Array) -> Arrays:
        leaves, structure = jax.tree.flatten(function(*given))
        traced = [rule is not None or is_traced(leaf) for leaf in leaves]
        found.append((merged(traced, [None] * len(leaves), leaves), traced, structure))
        return list(compress(leaves, traced))

    results = _bind(flat, arrays, rule)
    leaves, traced, structure = found[0]
    rebuilt: _Result = jax.tree.unflatten(structure, merged(traced, results, leaves))
    return rebuilt


def _plain(array: jax.Array | ShapedArray) -> jax.ShapeDtypeStruct:
    kind = array if isinstance(array, ShapedArray) else jax.typeof(array)
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)


def _bind(function: Flat, arrays: Sequence[jax.Array], rule: InTurn | None) -> Arrays:
    with without_mesh():
        jaxpr = jax.make_jaxpr(lambda *given: function(*given))(*map(_plain, arrays))
    if is_traced(jaxpr.consts):
        # What the function closes over becomes further arguments, of which a shortcut knows nothing.
        count, rule = (
            len(arrays),
            rule and InTurn(rule.group, rule.large + (True,) * len(jaxpr.consts), rule.only_if_large),
        )
        opened = [*arrays, *jaxpr.consts]
        return _bind(lambda *given: eval_jaxpr(jaxpr.jaxpr, given[count:], *given[:count]), opened, rule)
    # Within `shard_map`, the results differ between devices if any argument does.
    varying = [jax.typeof(array).manual_axis_type.varying for array in arrays]
    every = frozenset().union(*varying)
    arrays = [
        lax.pcast(array, tuple(every - axes), to="varying") if every - axes else array
        for array, axes in zip(arrays, varying, strict=True)
    ]
    return list(_staged.bind(*arrays, jaxpr=jaxpr, rule=rule))


@_staged.def_effectful_abstract_eval
def _types(*kinds: ShapedArray, jaxpr: ClosedJaxpr, rule: InTurn | None) -> tuple[list[ShapedArray], Effects]:
    """Return the results' types. On a mesh they are not split, and vary as the arguments do."""
    meshed = [kind for kind in kinds if not kind.sharding.mesh.empty]
    if not meshed:
        return list(jaxpr.out_avals), jaxpr.effects
    like = max(meshed, key=lambda kind: len(kind.manual_axis_type.varying))
    whole = NamedSharding(like.sharding.mesh, PartitionSpec())
    return [
        like.update(shape=kind.shape, dtype=kind.dtype, weak_type=kind.weak_type, sharding=whole)
        for kind in jaxpr.out_avals
    ], jaxpr.effects


@_staged.def_impl
def _run(*arrays: jax.Array, jaxpr: ClosedJaxpr, rule: InTurn | None) -> Arrays:
    if all(jax.typeof(array).sharding.mesh.empty for array in arrays):
        return list(jaxpr_as_fun(jaxpr)(*arrays))
    with jax.disable_jit(False):
        return list(jax.jit(partial(_staged.bind, jaxpr=jaxpr, rule=rule))(*arrays))


def _lower(
    context: mlir.LoweringRuleContext, *values: mlir.ir.Value, jaxpr: ClosedJaxpr, rule: InTurn | None
) -> Sequence[mlir.ir.Value]:
    inner = context.replace(avals_in=jaxpr.in_avals, avals_out=jaxpr.out_avals)
    with without_mesh():
        results: Sequence[mlir.ir.Value] = mlir.lower_fun(jaxpr_as_fun(jaxpr))(inner, *values)
    if inner.tokens_out is not None:
        context.set_tokens_out(inner.tokens_out)
    return results


def _jvp(
    primals: Sequence[jax.Array],
    tangents: Sequence[jax.Array | ad.Zero],
    jaxpr: ClosedJaxpr,
    rule: InTurn | None,
) -> tuple[Arrays, list[jax.Array | ad.Zero]]:
    """Return the results and their tangents, from one operation for each, of which the second is linear."""
    moving, count = [not isinstance(tangent, ad.Zero) for tangent in tangents], len(primals)
    real = [jnp.issubdtype(kind.dtype, jnp.inexact) for kind in jaxpr.out_avals]
    structures = []

    def of_moving(at: Sequence[jax.Array], *moved: jax.Array) -> tuple[Arrays, Arrays]:
        results = jaxpr_as_fun(jaxpr)(*merged(moving, moved, at))
        return list(compress(results, real)), results

    def forward(*at: jax.Array) -> Arrays:
        _, linear, results = jax.linearize(partial(of_moving, at), *compress(at, moving), has_aux=True)
        kept, structure = jax.tree.flatten(linear)
        structures.append(structure)
        return [*results, *kept]

    def along(*given: jax.Array) -> Arrays:
        return list(jax.tree.unflatten(structures[0], given[count:split])(*given[split:]))

    def afresh(*given: jax.Array) -> Arrays:
        at = given[:count]
        return list(
            jax.jvp(partial(of_moving, at), tuple(compress(at, moving)), given[split:], has_aux=True)[1]
        )

    rule = rule and InTurn(rule.group, rule.large, True)
    found = _bind(forward, primals, rule)
    results, arguments = found[: len(real)], [*primals, *found[len(real) :]]
    split = len(arguments)
    arguments += [tangent for tangent in tangents if not isinstance(tangent, ad.Zero)]
    rule = rule and replace(rule, large=rule.large + (False,) * (len(arguments) - count), afresh=afresh)
    none = [ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results]
    return results, merged(real, _bind(along, arguments, rule), none)


def _transpose(
    cotangents: Sequence[jax.Array | ad.Zero],
    *arguments: jax.Array | ad.UndefinedPrimal,
    jaxpr: ClosedJaxpr,
    rule: InTurn | None,
) -> list[jax.Array | None]:
    """Return the cotangents of the arguments in which the operation is linear."""
    linear = list(map(ad.is_undefined_primal, arguments))
    known, used = [not part for part in linear], [not isinstance(part, ad.Zero) for part in cotangents]
    kinds, count = [part.aval for part in arguments if isinstance(part, ad.UndefinedPrimal)], sum(known)
    plain = list(map(_plain, kinds))

    def transposed(function: Flat, *given: jax.Array) -> Arrays:
        def of_linear(*steps: jax.Array) -> Arrays:
            every = merged(linear, steps, merged(known, given[:count], [None] * len(known)))
            return list(compress(function(*every), used))

        return list(jax.linear_transpose(of_linear, *plain)(list(given[count:])))

    if rule is not None:
        large = (*compress(rule.large, known), *[False] * sum(used))
        rule = InTurn(rule.group, large, True, afresh=rule.afresh and partial(transposed, rule.afresh))
    given = [part for part in (*arguments, *cotangents) if not isinstance(part, ad.UndefinedPrimal | ad.Zero)]
    found = _bind(partial(transposed, jaxpr_as_fun(jaxpr)), given, rule)
    placed = [
        jax.reshard(part, kind.sharding) if any(kind.sharding.spec) else part
        for part, kind in zip(found, kinds, strict=True)
    ]
    return merged(linear, placed, [None] * len(linear))


def _batch(
    axis: AxisData,
    arrays: Sequence[jax.Array],
    positions: Sequence[int | None],
    jaxpr: ClosedJaxpr,
    rule: InTurn | None,
) -> tuple[Arrays, Sequence[int | None]]:
    """Return the results for a batch, and the position of the batch's axis in each."""
    batched = [position is not None for position in positions]
    if not any(batched):
        return _staged.bind(*arrays, jaxpr=jaxpr, rule=rule), [None] * len(jaxpr.out_avals)
    arrays = [
        array if at is None else jnp.moveaxis(array, at, 0)
        for array, at in zip(arrays, positions, strict=True)
    ]
    function, axes = jaxpr_as_fun(jaxpr), [0 if is_batched else None for is_batched in batched]
    if rule is not None and (not rule.only_if_large or any(compress(rule.large, batched))):
        return _in_turn(function, arrays, batched, rule), [0] * len(jaxpr.out_avals)

    def side_by_side(*given: jax.Array) -> Arrays:
        return _bind(jax.vmap(function, tuple(axes)), given, None)

    sharding = jax.typeof(next(compress(arrays, batched))).sharding
    if not sharding.spec[0]:
        return side_by_side(*arrays), [0] * len(jaxpr.out_avals)
    # The batch is split over an explicit mesh, so each device takes its own members.
    split, names = PartitionSpec(sharding.spec[0]), set(jax.tree.leaves(sharding.spec[0]))
    specs = tuple(split if is_batched else PartitionSpec() for is_batched in batched)
    placed = [
        jax.reshard(array, NamedSharding(sharding.mesh, spec))
        for array, spec in zip(arrays, specs, strict=True)
    ]
    shared = jax.shard_map(
        side_by_side, mesh=sharding.mesh, in_specs=specs, out_specs=split, axis_names=names
    )
    return shared(*placed), [0] * len(jaxpr.out_avals)


def _in_turn(function: Flat, arrays: Arrays, batched: Sequence[bool], rule: InTurn) -> Arrays:
    """Return the stacked results of the members, which are run `rule.group` at a time."""
    members, alone = list(compress(arrays, batched)), rule.afresh or function

    def of_member(own: Arrays) -> Arrays:
        given = merged(batched, own, arrays)
        # Staged again, it takes turns under a further `vmap` as well.
        return alone(*given) if rule.group > 1 else _bind(alone, given, replace(rule, afresh=None))

    def in_turn() -> Arrays:
        size = members[0].shape[0]
        group = rule.group if rule.group > 1 and isinstance(size, int) else None
        if group is not None and size <= group:
            return list(jax.vmap(of_member)(members))
        # The backward pass then works each member out again, and keeps nothing of the others.
        return list(lax.map(jax.checkpoint(of_member), members, batch_size=group))

    with jax.default_matmul_precision("highest"):
        return in_turn() if rule.shortcut is None else rule.shortcut(in_turn, batched, arrays)


def _prune(used: list[bool], *rest: list[bool] | JaxprEqn) -> tuple[list[bool], JaxprEqn | None]:
    """Return which arguments the used results need, and the operation that computes only those results."""
    equation = rest[-1]  # newer releases of JAX pass a further list before it
    assert isinstance(equation, JaxprEqn)
    closed, rule = equation.params["jaxpr"], equation.params["rule"]
    if not any(used) and not closed.effects:
        return [False] * len(equation.invars), None
    # On a mesh, the arguments give the results their types. A rule's functions take all the arguments.
    on_mesh = any(
        isinstance(atom.aval, ShapedArray) and not atom.aval.sharding.mesh.empty for atom in equation.invars
    )
    keep_all = on_mesh or (rule is not None and (rule.afresh or rule.shortcut) is not None)

    if rule is not None:
        afresh, shortcut = rule.afresh, rule.shortcut
        rule = replace(
            rule,
            afresh=afresh and (lambda *given: list(compress(afresh(*given), used))),
            shortcut=shortcut and partial(_pruned_shortcut, shortcut, used, closed),
        )
    pruned, needed = pe.dce_jaxpr(closed.jaxpr, used, instantiate=keep_all)
    rule = rule and replace(rule, large=tuple(compress(rule.large, needed)))
    return needed, equation.replace(
        invars=list(compress(equation.invars, needed)),
        outvars=list(compress(equation.outvars, used)),
        params={"jaxpr": ClosedJaxpr(pruned, closed.consts), "rule": rule},
        effects=pruned.effects,
    )


def _pruned_shortcut(
    shortcut: Shortcut,
    used: list[bool],
    whole: ClosedJaxpr,
    in_turn: Callable[[], Arrays],
    batched: Sequence[bool],
    arrays: Sequence[jax.Array],
) -> Arrays:
    """Return the used results of a shortcut that was written for all of them."""
    size = next(compress(arrays, batched)).shape[0]

    def with_blanks() -> Arrays:
        return merged(
            used, in_turn(), [jnp.zeros((size, *kind.shape), kind.dtype) for kind in whole.out_avals]
        )

    return list(compress(shortcut(with_blanks, batched, arrays), used))


mlir.register_lowering(_staged, _lower)
ad.primitive_jvps[_staged] = _jvp
ad.primitive_transposes[_staged] = _transpose
batching.fancy_primitive_batchers[_staged] = _batch
pe.dce_rules[_staged] = _prune
