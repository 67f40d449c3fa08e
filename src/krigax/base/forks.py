"""A forked process inherits JAX's thread pools without their threads, and would wait on them for ever."""

import os
import sys

_inherited_jax = False


def jax_has_started() -> bool:
    # Not `backends_are_initialized()`: its lock may be held by a thread that a fork left behind.
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def _note_fork() -> None:
    global _inherited_jax
    _inherited_jax = jax_has_started()


def refuse_forked_jax() -> None:
    if _inherited_jax:
        raise RuntimeError(
            "this process was forked after JAX had started, and JAX cannot run in it: start workers with "
            'multiprocessing.get_context("spawn"), or give all the fields to one call as values (n, r)'
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
