"""Importing large packages quickly."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collection_paused() -> Iterator[None]:
    """Pause the garbage collector, which would scan a new package's objects several times and free none."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def finish_importing_xarray() -> None:
    """If xarray is in use, have it import what it does for its first array, such as Dask.

    That takes a fifth of a second, which is best spent while waiting for something else.
    """
    if "xarray" in sys.modules:
        import xarray

        xarray.Variable("node", [0.0])
