"""The folder where compiled programs are kept between runs."""

import os
import stat
from pathlib import Path

VARIABLE = "KRIGAX_CACHE_DIR"


def cache_folder() -> Path | None:
    """A folder that only this user can enter, since what it holds is run; None if there can be none."""
    chosen = os.environ.get(VARIABLE)
    if chosen is not None and chosen.lower() in ("", "off"):
        return None
    try:
        folder = (Path(chosen).expanduser() if chosen else _user_caches() / "krigax") / "compiled"
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        return folder if _is_private(folder) and os.access(folder, os.W_OK) else None
    except (OSError, RuntimeError):  # RuntimeError: the user has no home.
        return None


def keep_compiled_programs() -> None:
    if (folder := cache_folder()) is not None:
        import jax

        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _user_caches() -> Path:
    stated = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return stated if stated.is_absolute() else Path.home() / ".cache"


def _is_private(folder: Path) -> bool:
    if os.name != "posix":
        return True
    about = folder.lstat()
    return stat.S_ISDIR(about.st_mode) and about.st_uid == os.getuid() and not about.st_mode & 0o077
