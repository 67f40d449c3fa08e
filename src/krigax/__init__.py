"""Fast, differentiable kriging on JAX."""

import re as _re
import time as _time
from importlib import import_module as _import_module
from pathlib import Path as _Path

from krigax.base.imports import collection_paused as _collection_paused

__version__ = "0.2.0"
# A file changed after this may not be the code that runs: see `runtime.programs.keys`.
_IMPORTED = _time.time()

# Names are loaded on first use, so that `krigax --help` does not pay for JAX.
_STUB = _Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")
_HOMES = {name: module for module, name in _re.findall(r"from (\S+) import (\w+)", _STUB)}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'krigax' has no attribute {name!r}")
    with _collection_paused():
        return getattr(_import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
