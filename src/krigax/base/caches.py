"""A cache that several threads may fill at once."""

from collections.abc import Callable
from functools import cache, wraps
from threading import RLock
from typing import ParamSpec, TypeVar, cast

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def made_once(make: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Decorate a quick function so that all calls with equal arguments return one and the same object.

    With `functools.cache` alone, threads that arrive together get an object each. If that is a program, each
    of them then compiles it.
    """
    cached, lock = cast(Callable[_Arguments, _Result], cache(make)), RLock()

    @wraps(make)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        with lock:
            return cached(*arguments, **keywords)

    return call
