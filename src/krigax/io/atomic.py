"""Writing that never leaves half a file, and never replaces an input."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from krigax.base.typing import FilePath
from krigax.io.scratch import scratch_beside

# Files that are part of an input although the user named only one of them.
_COMPANIONS = {
    ".shp": (".dbf", ".shx", ".prj", ".cpg"),
    ".rst": (".rdc",),
    ".asc": (".prj",),
    ".grd": (".prj",),
}


class WriteError(OSError):
    """A failed write, in words that name the user's file and not the scratch one."""

    def __str__(self) -> str:
        return str(self.strerror)


def check_writable(path: FilePath, inputs: Iterable[FilePath] = ()) -> Path:
    """Refuse a path that cannot be written, or that is one of `inputs` under any name."""
    path = Path(path).expanduser()
    target = Path(os.path.realpath(path))
    if not os.path.isdir(target.parent):
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist; create it first")
    present = os.path.exists(target)
    if present and not target.is_file():
        raise ValueError(f"cannot write {path}: it is a folder or a device; name a file")
    if not os.access(target.parent, os.W_OK) or (present and not os.access(target, os.W_OK)):
        raise ValueError(f"cannot write {path}: it or its folder is read-only; choose another place")
    for source in with_companions(inputs) if present else ():
        if os.path.exists(source) and target.samefile(source):
            raise ValueError(f"writing {path} would replace the input {source}; choose another output name")
    return path


@contextmanager
def atomic_write(path: FilePath, inputs: Iterable[FilePath] = ()) -> Iterator[Path]:
    """Give a scratch path with the same ending beside `path`, and rename it once the block succeeds."""
    path = check_writable(path, inputs)
    target = Path(os.path.realpath(path))
    try:
        with scratch_beside(target, path.suffix) as scratch:
            yield scratch
            with scratch.open("r+b") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
    except WriteError:
        raise
    except OSError as error:
        kept = "; the old file is unchanged" if target.exists() else ""
        raise WriteError(error.errno, f"cannot write {path}: {error.strerror or error}{kept}") from None


def listed(inputs: Iterable[FilePath]) -> list[FilePath]:
    """The paths as a list. A single path becomes a list of one."""
    return [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)


def with_companions(inputs: Iterable[FilePath]) -> Iterator[Path]:
    """Yield each input, and the files that may go with it, such as the table of a shapefile."""
    for given in listed(inputs):
        source = Path(given).expanduser()
        yield source
        if ":" in source.name:  # a sheet or layer, as in farm.gpkg:fields
            yield Path(str(source).rpartition(":")[0])
        yield from (source.with_suffix(suffix) for suffix in _COMPANIONS.get(source.suffix.lower(), ()))
