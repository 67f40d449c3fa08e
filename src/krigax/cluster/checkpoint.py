"""A Zarr store that is filled a tile at a time, and can be resumed."""

from __future__ import annotations

import errno
import json
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TypedDict

import numpy as np
import xarray as xr

from krigax.base.notices import require, warn
from krigax.base.typing import FilePath
from krigax.cluster.tiling import Tile, Tiling
from krigax.engine.status import Status
from krigax.io.output.zarr_layout import lay_out
from krigax.io.scratch import scratch_beside

if TYPE_CHECKING:
    import zarr

VERSION = 1
# The revision is stored as one of the inputs, so that a release that predates revisions refuses the store.
_REVISION_KEY = "method"
_RECORD, _COMPLETE = "krigax_checkpoint", "complete"


class Record(TypedDict):
    """What a store was made from. A run may resume the store only if its own record is the same."""

    version: int
    tile: list[int]
    variables: list[str]
    inputs: dict[str, str]  # digests
    revision: int  # see `cluster.revisions`


def store_path(path: FilePath) -> Path:
    """Check that a store can be written at `path`, and return the absolute path, which all workers share."""
    if not isinstance(path, str | os.PathLike) or "://" in str(path) or not str(path):
        raise ValueError(f"path must name a folder on a file system, such as map.zarr, not {path!r}")
    folder = Path(path).expanduser().resolve()
    if not folder.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {folder.parent} does not exist; create it first")
    if not os.access(folder if folder.exists() else folder.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: it or its folder is read-only; choose another place")
    return folder


def read_record(path: Path) -> Record | None:
    """Return the record of the store at `path`, or None if nothing is there. Anything else is refused."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return None
    try:
        record = json.loads((path / "zarr.json").read_bytes())["attributes"][_RECORD]
        record = json.loads(record) if isinstance(record, str) else record
        version = record["version"]
    except (OSError, ValueError, LookupError, TypeError):
        raise ValueError(f"{path} exists and is not a krigax store: choose another path") from None
    if version != VERSION:
        raise ValueError(
            f"{path} has checkpoint version {version!r}, and this krigax reads {VERSION}: upgrade krigax"
        )
    method = str(record["inputs"].pop(_REVISION_KEY, "revision 1"))
    # Revision 2 wrote a digest in place of its number.
    record["revision"] = int(method.split()[1]) if re.fullmatch(r"revision \d{1,9}", method) else 2
    return record


def is_complete(path: Path) -> bool:
    """Return whether the store is marked as having all its tiles."""
    return bool(json.loads((path / "zarr.json").read_bytes())["attributes"].get(_COMPLETE))


def _lock(file: BinaryIO) -> None:
    """Take an exclusive lock on the file, or raise `OSError` if another process has it."""
    if sys.platform == "win32":
        import msvcrt

        file.seek(2**30)  # A Windows lock also blocks readers, so lock a byte past the content.
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


class Checkpoint:
    """A Zarr store that is written tile by tile. A tile's status is written last, and marks it finished."""

    def __init__(
        self, path: Path, tiling: Tiling, names: list[str], inputs: dict[str, str], revision: int
    ) -> None:
        """`names` are the variables, and `inputs` the digests of what they are computed from."""
        self.path, self.tiling = path, tiling
        self.names = sorted(names, key=lambda name: name == "status")
        self.record: Record = {
            "version": VERSION,
            "tile": list(tiling.sides[::-1]),
            "variables": sorted(names),
            "inputs": inputs,
            "revision": revision,
        }

    def create(self, template: xr.Dataset, crs: str | None) -> None:
        """Create the empty store. It is built nearby and renamed, so it never lacks its record."""
        with scratch_beside(self.path, ".zarr") as scratch:
            lay_out(scratch, template, self.tiling.sides, crs, self._attributes(complete=False))
            try:
                if self.path.is_dir():
                    self.path.rmdir()  # Windows renames nothing onto a folder, even an empty one.
                scratch.replace(self.path)
            except OSError:
                if read_record(self.path):
                    raise self._busy() from None
                raise

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The system releases the lock when the process ends, even in a crash."""
        # Every store has this file, and it is never replaced.
        with (self.path / "x" / "zarr.json").open("r+b") as file:
            try:
                _lock(file)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise self._busy() from None
                warn(f"{self.path} cannot be locked ({error.strerror}): see that no other run writes to it")
            yield

    def refuse_changes(self, record: Record) -> None:
        """Raise an error that names what has changed, if the store's record differs from this run's."""
        old, new = record["inputs"], self.record["inputs"]
        changed = sorted(name for name in old.keys() | new.keys() if old.get(name) != new.get(name))
        if record["tile"] != self.record["tile"]:
            # Masks and covariates are digested by the tile, so they would seem changed too.
            changed = [f"tile, which was {tuple(record['tile'])}"]
        if not changed and record["revision"] != self.record["revision"]:
            raise ValueError(
                f"{self.path} was begun by a release that mapped these data otherwise, and the two would "
                "not join. It still opens with xarray; for a whole map, choose another path, or delete it"
            )
        if changed or record["variables"] != self.record["variables"]:
            what = ", ".join(changed) or "the variables"
            raise ValueError(
                f"{self.path} was begun with other inputs (changed: {what}): "
                "give the same ones to resume it, or choose another path, or delete it to start again"
            )

    def is_begun(self, tile: Tile) -> bool:
        """Return whether any variable of the tile has been written."""
        return any(self._chunk(name, tile).exists() for name in self.names)

    def recover(self, tile: Tile) -> np.ndarray | None:
        """Return the status of a finished tile. For an unfinished one, delete its chunks and return None."""
        arrays, window = self._arrays(), self.tiling.window(tile)
        files = [self._file(name, tile) for name in self.names]
        if all(file.is_file() and file.stat().st_size for file in files):
            try:
                status = {name: np.asarray(arrays[name][window]) for name in self.names}["status"]
                if not (status & Status.PENDING).any():
                    return status
            except (RuntimeError, ValueError):
                pass  # A chunk was cut short, as by a loss of power.
        for file in reversed(files):
            file.unlink(missing_ok=True)
        return None

    def write(self, tile: Tile, layers: dict[str, np.ndarray]) -> None:
        """Write a tile's variables, with the status last."""
        arrays, window = self._arrays(), self.tiling.window(tile)
        for name in self.names:
            # A chunk of nothing but NaN is written too: a missing one means an unfinished tile.
            arrays[name].with_config({"write_empty_chunks": True})[window] = layers[name]

    def mark(self, complete: bool) -> None:
        """Record in the store's attributes whether it is complete."""
        group = self._group()
        if group.attrs[_COMPLETE] != complete or not isinstance(group.attrs[_RECORD], str):
            group.update_attributes(self._attributes(complete))

    def _attributes(self, complete: bool) -> dict[str, str | int]:
        """Return the store's attributes.

        The record is JSON text, since NetCDF cannot hold a mapping. Early stores have it as a mapping.
        """
        record = {name: value for name, value in self.record.items() if name != "revision"}
        if (revision := self.record["revision"]) > 1:
            record["inputs"] = self.record["inputs"] | {_REVISION_KEY: f"revision {revision}"}
        return {_RECORD: json.dumps(record), _COMPLETE: int(complete)}

    def _busy(self) -> ValueError:
        return ValueError(f"another run is writing {self.path}: wait for it to end, or choose another path")

    def _chunk(self, name: str, tile: Tile) -> Path:
        return self.path.joinpath(name, "c", *map(str, tile))

    def _file(self, name: str, tile: Tile) -> Path:
        """Return the file of a tile's chunk. With several fields it is one level deeper, for their axis."""
        chunk = self._chunk(name, tile)
        return chunk / "0" if chunk.is_dir() else chunk

    def _arrays(self) -> "dict[str, zarr.Array]":
        return dict(self._group().arrays())

    def _group(self) -> "zarr.Group":
        """Open the store for writing, after checking that it is still this run's."""
        if read_record(self.path) != self.record:
            raise ValueError(
                f"this run's store is not at {self.path}: every worker must see that folder, on a shared "
                "file system, and it must not be replaced during the run"
            )
        return require("zarr", "dask").open_group(self.path, mode="r+")
