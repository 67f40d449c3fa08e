"""The `krigax` command, and `read_survey`, which does the same work on files for Python.

`app` lists the `commands`, which declare their `flags`. A command calls the `steps`, which turn files and
flags into the library's arguments, then calls the library, and hands the result to `output`.

Only `app` imports typer. Only `steps` and `output` import the library, and a command imports them as it runs.
"""

import atexit
import gc
import os


def main() -> None:
    """Run the command line as a process of its own."""
    from krigax.base.stacks import on_a_large_stack
    from krigax.cli.app import app
    from krigax.cli.interrupts import exit_on_interrupt

    exit_on_interrupt()
    # OpenBLAS's threads spin while they wait: on a busy machine a small solve took 50 times as long.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # JAX would record a Python stack for each operation that it lowers, which nobody here will read.
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    # Importing and tracing make many objects and little garbage: collecting took a fifth of a short run.
    gc.set_threshold(1_000_000, 20, 100)
    atexit.register(gc.freeze)
    on_a_large_stack(lambda: app(prog_name="krigax"))
