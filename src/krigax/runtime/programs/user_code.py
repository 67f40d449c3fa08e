"""Telling whether a user's code still computes what it did when a program was compiled from it.

Such code can read globals and mutable objects, so only tracing it again can tell.
"""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from threading import Lock

import jax
import numpy as np
from jaxtyping import PyTree

from krigax.models.model import Structure
from krigax.runtime.programs.inspection import Inspection
from krigax.runtime.programs.keys import constant_digests, digest

_LOCK = Lock()


def tracing_version(version: object) -> AbstractContextManager[None]:
    """Return a context in which an inner `jax.jit` reuses only what it traced for the same `version`."""
    if version is None:
        return nullcontext()
    with _LOCK:
        return _user_context()(version)


@cache
def _user_context() -> Callable[[object], AbstractContextManager[None]]:
    """Making this context has JAX trace every jitted function again, so it waits until it is needed."""
    return jax.make_user_context(None)


def version_of(code: Inspection, call: Callable[..., PyTree], arguments: PyTree) -> str:
    """Return a digest that changes whenever the user's code in `call(*arguments)` would trace differently."""
    if not code.has_other_user_code:
        # A formula alone traces in milliseconds, where the whole call can take a second. If it fails
        # alone, as it may with stacked parameters, the whole call decides whether that is an error.
        with suppress(Exception):
            nodes = jax.tree.leaves(arguments, is_leaf=lambda node: type(node) in code.user_structures)
            return digest([_formula_digest(node) for node in nodes if type(node) in code.user_structures])
    with tracing_version(object()):
        return _trace_digest(call, *arguments)


def _formula_digest(structure: Structure) -> tuple[object, ...]:
    covariance = _trace_digest(Structure.covariance, structure, np.ones(()))
    return covariance, structure._smooth, structure._orders


def _trace_digest(function: Callable[..., PyTree], *arguments: PyTree) -> str:
    # JAX remembers the trace of a function that it has seen, so it is given a new one.
    traced = jax.make_jaxpr(lambda *given: function(*given))(*arguments)
    # A callback prints with its address, which differs in each trace.
    return digest(re.sub(r" at 0x\w+", "", str(traced)), constant_digests(traced))
