"""`krigax sample`."""

import shutil
from pathlib import Path
from typing import Annotated

import krigax as kx
from krigax.cli.flags.declarations import Argument
from krigax.cli.flags.files import Output
from krigax.cli.messages import wrote

_NAMES = "aquifer_heads, aquifer_log_t, auburn_soil, basin_wells, maricopa_moisture or puerto_rico_rainfall."


def sample(name: Annotated[str, Argument("NAME", _NAMES)], output: Output = None) -> None:
    """Copy a sample data set to NAME.csv, or to -o."""
    from krigax.io.atomic import atomic_write

    source = kx.sample_path(name.removesuffix(".csv"))
    path = output or Path()
    if path.is_dir():
        path /= source.name
        if path.exists() and path.read_bytes() != source.read_bytes():
            raise ValueError(f"{path} exists and is not the sample; to replace it, give -o {path}")
    with atomic_write(path, [source]) as scratch:
        shutil.copyfile(source, scratch)
    wrote(path)
