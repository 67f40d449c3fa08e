"""The flag `--device`, which every command that computes takes."""

import inspect
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Annotated

from krigax.cli.flags.checks import FlagValue, choice, refuse
from krigax.cli.flags.declarations import flag

Device = Annotated[str | None, flag("cpu|gpu", "Where to compute. Default: every GPU, or else the CPU.")]


def with_device_flag(command: Callable[..., None]) -> Callable[..., None]:
    """Return the command with the further flag `--device`."""

    @wraps(command)
    def run(device: str | None, **given: FlagValue) -> None:
        if getattr(given.get("cluster"), "scheduler", None) is not None:
            refuse("does not combine with --scheduler, whose workers choose their own", device=device)
        with _running_on(None if device is None else choice("--device", device, ("cpu", "gpu"))):
            command(**given)

    signature = inspect.signature(command)
    added = inspect.Parameter("device", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Device)
    vars(run)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), added])
    return run


@contextmanager
def _running_on(platform: str | None) -> Iterator[None]:
    """Make this platform JAX's default in every thread, and in any worker that the run starts."""
    if platform is None:
        yield
        return
    if platform == "cpu" and "jax" not in sys.modules:
        # JAX then never opens a card, of whose memory it would claim most.
        os.environ["JAX_PLATFORMS"] = "cpu"
    import jax

    try:
        jax.local_devices(backend=platform)
    except RuntimeError as error:
        raise ValueError(
            f"--device {platform}, but JAX finds no {platform.upper()}. Check the driver and JAX_PLATFORMS, "
            f"and for a card install the cuda extra: pip install '.[cuda]'. JAX says: {error}"
        ) from None
    before = jax.default_device.value
    jax.config.update("jax_default_device", platform)
    try:
        yield
    finally:
        jax.config.update("jax_default_device", before)
