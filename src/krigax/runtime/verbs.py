"""What surrounds every call of a verb: its device, and that device's memory."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial, wraps
from typing import ParamSpec, TypeVar

import jax

from krigax.base.forks import refuse_forked_jax
from krigax.runtime.execution import Execution, devices_of
from krigax.runtime.memory import within_memory

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def verb(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Decorate a public function so that all its work follows its keyword `execution`.

    A method follows the `_execution` of its object.
    """

    @wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        stated = getattr(arguments[0], "_execution", None) if arguments else None
        execution = keywords.get("execution", stated)
        if not isinstance(execution, Execution | None):
            raise ValueError(f"execution must be a krigax.Execution, not {execution!r}")
        return run_with(execution or Execution(), partial(function, *arguments, **keywords))

    return call


def run_with(execution: Execution, work: Callable[[], _Result]) -> _Result:
    """Return `work()`, with the first device that was asked for as JAX's default, and within its memory."""
    refuse_forked_jax()
    with jax.default_device(execution.devices[0]) if execution.devices else nullcontext():
        return within_memory(work, lambda: devices_of(execution)[0])
