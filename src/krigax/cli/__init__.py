"""The `krigax` command. Only `steps` imports the library, and only once a command runs."""

import os

from krigax.cli.app import app
from krigax.cli.interrupts import exit_on_interrupt


def main() -> None:
    exit_on_interrupt()
    # OpenBLAS's threads spin while they wait: on a busy machine a small solve took 50 times as long.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app(prog_name="krigax")
