"""What surrounds every call of a verb: its device, that device's memory, and any mesh of the user's."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial, wraps
from typing import ParamSpec, TypeVar

import jax
from jaxtyping import PyTree

from krigax.base.forks import refuse_forked_jax
from krigax.runtime.execution import Execution, devices_of
from krigax.runtime.memory import within_memory
from krigax.runtime.meshes import call_on_mesh

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def verb(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Decorate a public function so that all its work follows its keyword `execution`.

    A method follows the `_execution` of its object.
    """

    any_call: Callable[..., _Result] = function
    positions = list(inspect.signature(function).parameters)

    @wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        stated = getattr(arguments[0], "_execution", None) if arguments else None
        execution = keywords.get("execution", stated)
        if not isinstance(execution, Execution | None):
            raise ValueError(f"execution must be a krigax.Execution, not {execution!r}")
        names = positions[: len(arguments)]
        if len(names) < len(arguments) or not keywords.keys().isdisjoint(names):
            return function(*arguments, **keywords)  # Python says what is wrong with the call

        def with_arguments(named: Mapping[str, PyTree]) -> _Result:
            return any_call(*[named[name] for name in names], **{name: named[name] for name in keywords})

        given = {**dict(zip(names, arguments, strict=True)), **keywords}
        return run_with(execution or Execution(), partial(call_on_mesh, with_arguments, given))

    return call


def run_with(execution: Execution, work: Callable[[], _Result]) -> _Result:
    """Return `work()`, with the first device that was asked for as JAX's default, and within its memory."""
    refuse_forked_jax()
    with jax.default_device(execution.devices[0]) if execution.devices else nullcontext():
        return within_memory(work, lambda: devices_of(execution)[0])
