"""The `krigax` command. Only `steps` imports the library, and only once a command runs."""

import atexit
import gc
import os
import sys
from importlib.metadata import version

from krigax.cli.app import app
from krigax.cli.interrupts import exit_on_interrupt


def main() -> None:
    exit_on_interrupt()
    # OpenBLAS's threads spin while they wait: on a busy machine a small solve took 50 times as long.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and tracing make many objects and little garbage: collecting took a fifth of a short run.
    gc.set_threshold(1_000_000, 20, 100)
    atexit.register(gc.freeze)
    if _xarray_imports_dask() and not any(".zarr" in argument.lower() for argument in sys.argv):
        # That takes a second, and only a Zarr output has a use for it.
        vars(sys)["modules"].setdefault("dask", None)
    app(prog_name="krigax")


def _xarray_imports_dask() -> bool:
    """Later releases look in `sys.modules`, and would trip over a hidden Dask."""
    return tuple(int(part) for part in version("xarray").split(".")[:2] if part.isdecimal()) <= (2026, 9)
