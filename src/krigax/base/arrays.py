"""Concrete and traced arrays, and the precision that a call runs in."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from krigax.base.forks import refuse_forked_jax

# A NumPy array, a JAX array or a tracer: most formulas here serve all three.
Array: TypeAlias = Any


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is under a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees, is_leaf=_is_plain_list))


def _is_plain_list(node: Any) -> bool:
    # Walking a long list of numbers leaf by leaf would cost more than kriging it.
    return isinstance(node, list) and len(node) > 10_000


def namespace(*trees: Any) -> Any:
    """`jax.numpy` for traced input, else NumPy, which compiles nothing."""
    return jnp if is_traced(*trees) else np


@contextmanager
def precision(dtype: Any, *inputs: Any) -> Iterator[None]:
    """Run in `dtype` without touching JAX's global flag."""
    refuse_forked_jax()
    if dtype_name(dtype) == "float64" and is_traced(*inputs) and not jax.config.read("jax_enable_x64"):
        raise ValueError(
            "under jit, vmap or grad with x64 off, JAX has already rounded the inputs to float32: call "
            'jax.config.update("jax_enable_x64", True) first, or pass dtype="float32"'
        )
    if is_traced(*inputs):
        with jax.default_matmul_precision("highest"):
            yield
    else:
        with jax.enable_x64(True), jax.core.eval_context(), jax.default_matmul_precision("highest"):
            yield


def dtype_name(dtype: Any) -> str:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in ("float32", "float64"):
        raise ValueError(f'dtype must be "float64" or "float32", not {dtype!r}')
    return name


def cast(tree: Any, dtype: Any) -> Any:
    """Every floating leaf as `dtype`; concrete leaves become NumPy arrays."""

    def convert(leaf: Any) -> Array:
        leaf = namespace(leaf).asarray(leaf)
        return leaf.astype(dtype, copy=False) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

    return jax.tree.map(convert, tree)


def to_host(tree: Any) -> Any:
    """NumPy arrays for a plain call; tracers pass through."""
    return jax.tree.map(lambda leaf: leaf if is_traced(leaf) else np.array(leaf)[()], tree)


def take(array: Array, rows: Array) -> Array:
    """Rows of an array, either of them traced or not; None stays None."""
    return None if array is None else namespace(array, rows).asarray(array).take(rows, axis=0)


def safe_sqrt(squared: Array) -> Array:
    """A square root whose gradient at 0 is 0, not NaN."""
    xp = namespace(squared) if isinstance(squared, np.ndarray | np.generic) else jnp
    positive = ~(squared <= 0)
    return xp.where(positive, xp.sqrt(xp.where(positive, squared, 1)), 0)


def parameter(name: str, value: Any) -> Array:
    """One number as a pytree leaf, in full precision."""
    if is_traced(value) and jnp.ndim(value) == 0:
        return value * 1.0
    if is_traced(value) or isinstance(value, str | bool) or value is None or np.ndim(value):
        raise ValueError(f"{name} must be one number, not {value!r}")
    try:
        number = np.float64(value)
    except (TypeError, OverflowError):
        raise ValueError(f"{name} must be one number, not {value!r}") from None
    if not np.isfinite(number):
        raise ValueError(f"{name} must be finite, not {value!r}")
    return number


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)
