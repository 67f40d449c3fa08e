"""`krigax sample`."""

import shutil
from pathlib import Path
from typing import Annotated

import krigax as kx
from krigax.cli.flags.declarations import Argument
from krigax.cli.flags.files import Output
from krigax.cli.messages import wrote

_NAMES = (
    "One file: aquifer_heads, aquifer_log_t, auburn_soil, basin_wells, german_pm10, maricopa_moisture or "
    "puerto_rico_rainfall. A folder of files: hills, network, plume or valley."
)


def sample(name: Annotated[str, Argument("NAME", _NAMES)], output: Output = None) -> None:
    """Copy a sample data set to NAME.csv or to the folder NAME, or else to -o."""
    from krigax.io.atomic import atomic_write

    source = kx.sample_path(name.removesuffix(".csv"))
    if source.is_dir():
        folder = output or Path(source.name)
        copies = {file: _unless_changed(file, folder / file.name) for file in sorted(source.iterdir())}
        folder.mkdir(exist_ok=True)
    else:
        path = output or Path()
        copies = {source: _unless_changed(source, path / source.name) if path.is_dir() else path}
    for file, path in copies.items():
        with atomic_write(path, [file]) as scratch:
            shutil.copyfile(file, scratch)
    wrote(*copies.values())


def _unless_changed(source: Path, path: Path) -> Path:
    """Return the path of a sample's copy, or raise if a different file is there."""
    if path.exists() and path.read_bytes() != source.read_bytes():
        fix = f"to replace it, give -o {path}" if source.parent.name == "samples" else "give another -o"
        raise ValueError(f"{path} exists and is not the sample; {fix}")
    return path
