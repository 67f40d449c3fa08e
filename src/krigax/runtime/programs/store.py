"""The folder where compiled programs are kept between runs. Its files are run, so it must be private."""

import hashlib
import os
import re
import stat
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

FOLDER_VARIABLE = "KRIGAX_CACHE_DIR"
MOST_BYTES = 2**29
_FORMAT = b"krigax compiled 1\n"
# Entries, those that a killed writer left unfinished, and those of release 0.1.0. Nothing else is deleted.
_DELETABLE = re.compile(r"[0-9a-f]{64}\.\w+|jit_.*-[0-9a-f]{64}-cache")
_DISK_BLOCK = 4096


@dataclass(frozen=True)
class Store:
    """Byte strings stored by key. A failure of the disk is never an error: the entry is then absent."""

    folder: Path

    def read(self, key: str) -> bytes | None:
        """Return what this user stored under the key, or None if it is missing, damaged or not private."""
        path = self._path(key)
        flags = sum(getattr(os, name, 0) for name in ("O_RDONLY", "O_BINARY", "O_NOFOLLOW", "O_NONBLOCK"))
        try:
            with open(os.open(path, flags), "rb") as file:
                status = os.fstat(file.fileno())
                if not (
                    stat.S_ISREG(status.st_mode) and _is_private(status) and status.st_size <= MOST_BYTES
                ):
                    return None
                header, content = file.read(len(_header(key, b""))), file.read()
        except OSError:
            return None
        if header != _header(key, content):
            return None
        with suppress(OSError):
            os.utime(path)
        return content

    def write(self, key: str, content: bytes) -> None:
        """Store the content atomically, so that any number of processes can write at once."""
        with suppress(OSError):
            handle, scratch = tempfile.mkstemp(prefix=f"{key}.", dir=self.folder)
            try:
                with open(handle, "wb") as file:
                    file.write(_header(key, content) + content)
                os.replace(scratch, self._path(key))
            finally:
                Path(scratch).unlink(missing_ok=True)
            self._prune()

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.bin"

    def _prune(self) -> None:
        """Delete the entries that were used longest ago, until the rest fit in `MOST_BYTES`."""
        entries = []
        for entry in os.scandir(self.folder):
            if _DELETABLE.fullmatch(entry.name):
                with suppress(OSError):
                    status = entry.stat(follow_symlinks=False)
                    entries.append((status.st_mtime_ns, max(status.st_size, _DISK_BLOCK), entry.path))
        total = 0
        for _, size, path in sorted(entries, reverse=True):
            total += size
            if total > MOST_BYTES:
                with suppress(OSError):
                    os.unlink(path)


def user_store() -> Store | None:
    """Return this user's store, or None if it is turned off or no private folder can be made for it."""
    chosen = os.environ.get(FOLDER_VARIABLE)
    if chosen is not None and chosen.lower() in ("", "off"):
        return None
    try:
        folder = (Path(chosen).expanduser() if chosen else _user_caches() / "krigax") / "compiled"
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home.
        return None
    usable = stat.S_ISDIR(status.st_mode) and _is_private(status) and os.access(folder, os.W_OK)
    return Store(folder) if usable else None


def _user_caches() -> Path:
    configured = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return configured if configured.is_absolute() else Path.home() / ".cache"


def _is_private(status: os.stat_result) -> bool:
    return os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o077)


def _header(key: str, content: bytes) -> bytes:
    """Return the format's name, and a checksum that ties the content to its key."""
    return _FORMAT + hashlib.sha256(key.encode() + content).digest()
