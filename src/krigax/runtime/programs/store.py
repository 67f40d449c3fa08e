"""The folder where compiled programs are kept between runs. What it holds is run, so it is private."""

import hashlib
import os
import re
import stat
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

VARIABLE = "KRIGAX_CACHE_DIR"
MOST_BYTES = 2**29
_FORMAT = b"krigax compiled 1\n"
# Entries, those that a killed writer left unfinished, and those of release 0.1.0. Nothing else is deleted.
_OURS = re.compile(r"[0-9a-f]{64}\.\w+|jit_.*-[0-9a-f]{64}-cache")
_BLOCK = 4096


@dataclass(frozen=True)
class Store:
    """Bytes under a key. No failure of the disk is an error: the entry is then just absent."""

    folder: Path

    def read(self, key: str) -> bytes | None:
        """Only what this user wrote under this very key, and whole."""
        path = self._path(key)
        flags = sum(getattr(os, name, 0) for name in ("O_RDONLY", "O_BINARY", "O_NOFOLLOW", "O_NONBLOCK"))
        try:
            with open(os.open(path, flags), "rb") as file:
                about = os.fstat(file.fileno())
                if not (stat.S_ISREG(about.st_mode) and _is_private(about) and about.st_size <= MOST_BYTES):
                    return None
                seal, content = file.read(len(_seal(key, b""))), file.read()
        except OSError:
            return None
        if seal != _seal(key, content):
            return None
        with suppress(OSError):
            os.utime(path)
        return content

    def write(self, key: str, content: bytes) -> None:
        """Whole or not at all, so that any number of processes can write at once."""
        with suppress(OSError):
            handle, scratch = tempfile.mkstemp(prefix=f"{key}.", dir=self.folder)
            try:
                with open(handle, "wb") as file:
                    file.write(_seal(key, content) + content)
                os.replace(scratch, self._path(key))
            finally:
                Path(scratch).unlink(missing_ok=True)
            self._prune()

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.bin"

    def _prune(self) -> None:
        """Keep the entries that were used last."""
        entries = []
        for entry in os.scandir(self.folder):
            if _OURS.fullmatch(entry.name):
                with suppress(OSError):
                    about = entry.stat(follow_symlinks=False)
                    entries.append((about.st_mtime_ns, max(about.st_size, _BLOCK), entry.path))
        total = 0
        for _, size, path in sorted(entries, reverse=True):
            total += size
            if total > MOST_BYTES:
                with suppress(OSError):
                    os.unlink(path)


def user_store() -> Store | None:
    """None if it is turned off, or there can be no folder that only this user can enter."""
    chosen = os.environ.get(VARIABLE)
    if chosen is not None and chosen.lower() in ("", "off"):
        return None
    try:
        folder = (Path(chosen).expanduser() if chosen else _user_caches() / "krigax") / "compiled"
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        about = folder.lstat()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home.
        return None
    usable = stat.S_ISDIR(about.st_mode) and _is_private(about) and os.access(folder, os.W_OK)
    return Store(folder) if usable else None


def _user_caches() -> Path:
    stated = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return stated if stated.is_absolute() else Path.home() / ".cache"


def _is_private(about: os.stat_result) -> bool:
    return os.name != "posix" or (about.st_uid == os.getuid() and not about.st_mode & 0o077)


def _seal(key: str, content: bytes) -> bytes:
    return _FORMAT + hashlib.sha256(key.encode() + content).digest()
