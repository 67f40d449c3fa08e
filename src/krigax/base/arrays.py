"""Concrete and traced arrays, and the precision that a call runs in."""

import operator
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import reduce, wraps
from types import ModuleType
from typing import ParamSpec, overload

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree

from krigax.base.forks import refuse_forked_jax
from krigax.base.messages import Message, Option
from krigax.base.typing import Array, DTypeLike, DTypeName, Scalar, ScalarLike, Tree

_Arguments = ParamSpec("_Arguments")
# These are asked about very often, and an exact type is much quicker to test than a tracer is.
_NEVER_TRACED = frozenset(
    {np.ndarray, np.float64, np.float32, np.int64, np.bool_, float, int, bool, type(None)}
)


def is_traced(*trees: PyTree) -> bool:
    """Whether any leaf is under a JAX transformation."""
    if _NEVER_TRACED.issuperset(map(type, trees)):
        return False
    kinds = set(map(type, jax.tree.leaves(trees, is_leaf=_is_plain_list)))
    return not kinds <= _NEVER_TRACED and any(issubclass(kind, jax.core.Tracer) for kind in kinds)


def _is_plain_list(node: PyTree) -> bool:
    # Walking a long list of numbers leaf by leaf would cost more than kriging it.
    return isinstance(node, list) and len(node) > 10_000


def certainly(condition: bool | np.bool_ | Bool[Array, "..."]) -> bool:
    """Whether any element is known to be true. A traced condition is unknown, so it gives False."""
    return not is_traced(condition) and bool(np.any(condition))


def violated(rule: bool | np.bool_ | Bool[Array, "..."]) -> bool:
    """Whether any element is known to be false, as a comparison with NaN is. A traced rule gives False."""
    return not is_traced(rule) and not np.all(rule)


def concrete(array: Scalar | None) -> np.ndarray | None:
    """The numbers on the host; None if they are traced, or absent."""
    return None if array is None or is_traced(array) else np.asarray(array)


def known(tree: Tree) -> Tree | None:
    """The tree itself, or None if any leaf is traced."""
    return None if is_traced(tree) else tree


def concrete_only(check: Callable[_Arguments, None]) -> Callable[_Arguments, None]:
    """Decorate a check so that it is skipped if any of its arguments is traced."""

    @wraps(check)
    def guarded(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> None:
        if not is_traced(arguments, keywords):
            check(*arguments, **keywords)

    return guarded


def refuse_traced(message: str, *trees: PyTree) -> None:
    if is_traced(*trees):
        raise ValueError(message)


def refuse_symbolic(what: str, *sizes: object) -> None:
    """Refuse sizes that `jax.export` has left open, where `what` needs to know them."""
    if not all(isinstance(size, int | np.integer) for size in sizes):
        raise ValueError(
            f"{what} cannot be symbolic: export with a fixed number, and pad with NaN. Only the number of "
            "targets of a prediction, and the size of a batch, may be left open"
        )


def without_gradient_where(blank: Bool[Array, "..."], array: Array) -> Array:
    """Return the array, of which the `blank` entries pass no derivative on, not even a NaN."""
    return jnp.where(blank, jax.lax.stop_gradient(array), array) if is_traced(array) else array


def constant(tree: Tree) -> Tree:
    """The tree with its gradient stopped. Concrete arrays are returned as they are, on the host."""
    return jax.lax.stop_gradient(tree) if is_traced(tree) else tree


def namespace(*trees: PyTree) -> ModuleType:
    """`jax.numpy` for traced input, else NumPy, which compiles nothing."""
    return jnp if is_traced(*trees) else np


@contextmanager
def precision(dtype: DTypeLike, *inputs: PyTree) -> Iterator[None]:
    """A context for computing in `dtype`, which leaves JAX's global x64 flag as it is.

    Raises if float64 is asked for and a transformation has already rounded the `inputs` to float32.
    """
    refuse_forked_jax()
    if dtype_name(dtype) == "float64" and is_traced(*inputs) and not jax.config.read("jax_enable_x64"):
        raise ValueError(
            Message(
                "under jit, vmap or grad with x64 off, JAX has already rounded the inputs to float32: call "
                'jax.config.update("jax_enable_x64", True) first, or pass ',
                Option("dtype", "float32"),
            )
        )
    if is_traced(*inputs):
        with jax.default_matmul_precision("highest"):
            yield
    else:
        with jax.enable_x64(True), jax.core.eval_context(), jax.default_matmul_precision("highest"):
            yield


def in_full_precision(rule: Callable[_Arguments, Tree]) -> Callable[_Arguments, Tree]:
    """Decorate a rule for a derivative, which JAX may trace after the call has left its `precision`."""

    @wraps(rule)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Tree:
        with jax.default_matmul_precision("highest"):
            return rule(*arguments, **keywords)

    return call


def dtype_name(dtype: DTypeLike) -> DTypeName:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in ("float32", "float64"):
        raise ValueError(f'dtype must be "float64" or "float32", not {dtype!r}')
    return "float32" if name == "float32" else "float64"


def cast(tree: Tree, dtype: DTypeLike) -> Tree:
    """Every floating leaf as `dtype`; concrete leaves become NumPy arrays."""

    def convert(leaf: Scalar) -> Array:
        if isinstance(leaf, np.ndarray | np.generic):  # the usual case, with tests that are much quicker
            return np.asarray(leaf, dtype if leaf.dtype.kind == "f" else None)
        array = namespace(leaf).asarray(leaf)
        return array.astype(dtype, copy=False) if jnp.issubdtype(array.dtype, jnp.floating) else array

    return jax.tree.map(convert, tree)


def to_host(tree: Tree) -> Tree:
    """The tree with its concrete leaves copied to NumPy. Traced leaves are left as they are."""
    return jax.tree.map(lambda leaf: leaf if is_traced(leaf) else np.array(leaf)[()], tree)


def added(terms: Iterable[Array]) -> Array:
    """The sum of one or more arrays."""
    return reduce(operator.add, terms)


@overload
def take(array: Array, rows: Int[Array, "..."]) -> Array: ...
@overload
def take(array: None, rows: Int[Array, "..."]) -> None: ...
def take(array: Array | None, rows: Int[Array, "..."]) -> Array | None:
    """Rows of an array, either of them traced or not; None stays None."""
    return None if array is None else namespace(array, rows).asarray(array).take(rows, axis=0)


def safe_sqrt(squared: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """A square root whose gradient at 0 is 0, not NaN."""
    xp = namespace(squared) if isinstance(squared, np.ndarray | np.generic) else jnp
    positive = ~(squared <= 0)
    return xp.where(positive, xp.sqrt(xp.where(positive, squared, 1)), 0)


def parameter(name: str, value: ScalarLike | None) -> Float[Array, ""]:
    """One finite number, checked, as a pytree leaf: a float64 scalar, or a tracer if it is traced."""
    if isinstance(value, jax.Array) and is_traced(value) and value.ndim == 0:
        return value * 1.0
    if is_traced(value) or isinstance(value, str | bool) or value is None or np.ndim(value):
        raise ValueError(f"{name} must be one number, not {value!r}")
    try:
        number = np.asarray(value, np.float64)[()]
    except (TypeError, OverflowError):
        raise ValueError(f"{name} must be one number, not {value!r}") from None
    if not np.isfinite(number):
        raise ValueError(f"{name} must be finite, not {value!r}")
    return number


def whole_number(name: str, value: object, least: int) -> int:
    """The value as an int, after checking that it is an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)
