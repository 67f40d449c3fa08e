"""The one place where users' files are opened, unpacked and decoded."""

import codecs
import gzip
import json
import os
import shlex
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from krigax.base.messages import Message, with_flag
from krigax.base.typing import FilePath, Json
from krigax.io import limits

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def option(name: str, value: object = None) -> Message:
    """An option in both its spellings, for messages that serve Python and the command line."""
    flag = f"--{name.replace('_', '-')}"
    if isinstance(value, bool):
        return with_flag(f"{name}={value}", flag if value else f"--no-{flag[2:]}")
    if value is None:
        return with_flag(f"{name}=", flag)
    return with_flag(f"{name}={value!r}", f"{flag} {shlex.quote(str(value))}")


def counted(count: int | np.integer, noun: str) -> str:
    """The count with its noun, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Begin the message of any ValueError with the file or the part that it is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(
            Message(subject if isinstance(subject, str) else str(subject), ": ", error)
        ) from None
    except MemoryError:
        raise limits.TooLargeToRead(
            f"{subject}: out of memory while reading it; split, thin or crop the file"
        ) from None


def existing(path: FilePath) -> Path:
    """The path of a file that exists and can be read. Raises if it is not one."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the name of a file, not {type(path).__name__}")
    path = Path(path).expanduser()
    if not os.path.isfile(path):
        problem = "is not a file" if os.path.exists(path) else "does not exist"
        raise ValueError(f"{path} {problem}; check the name and the folder")
    if not os.access(path, os.R_OK):
        raise ValueError(f"{path} may not be read; check its permissions")
    return path


def existing_layer(path: FilePath, layer: str | int | None = None) -> tuple[Path, str | int | None]:
    """The file and the sheet or layer, which the path may name after a colon, as in farm.gpkg:fields."""
    if isinstance(path, str | os.PathLike) and not os.path.exists(os.path.expanduser(path)):
        file, _, name = str(path).rpartition(":")
        if name and os.path.isfile(os.path.expanduser(file)):
            return existing(file), name
    return existing(path), layer


def ending(path: Path) -> str:
    """The suffix that tells the format, in lower case: ".csv" for both a.CSV and a.csv.gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def first_bytes(path: Path, count: int = 64) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """The file's content, unpacked if it is gzipped. More than `limit` bytes is an error."""
    limit = limit or limits.MAX_TEXT_BYTES
    limits.check_limit("the file", path.stat().st_size, limit, "bytes", "split or thin it")
    if first_bytes(path, 2) != b"\x1f\x8b":
        return path.read_bytes()
    content = bytearray()
    try:
        with gzip.open(path) as file:
            while block := file.read(2**24):
                content += block
                limits.check_limit("the file", len(content), limit, "or more bytes unpacked", "split it")
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"the gzip file is damaged or cut short ({error}); copy it again") from None
    return bytes(content)


def read_text(path: Path, encoding: str | None = None, limit: int | None = None) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if its encoding had to be assumed."""
    text, notes = _decode(read_bytes(path, limit), encoding)
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            Message(f"line {line} holds a NUL byte; save the file as plain text, or set ", option("encoding"))
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise ValueError("the file is empty")
    # Files that were joined end to end keep a byte-order mark at each join.
    return text.replace("\ufeff", ""), notes


def read_json(path: Path, encoding: str | None = None, limit: int | None = None) -> Json:
    try:
        return json.loads(read_text(path, encoding, limit)[0])
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno} is not valid JSON ({error.msg})") from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None


def _decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    known = encoding or _evident_encoding(content)
    try:
        return content.decode(known or "utf-8"), []
    except LookupError:
        raise ValueError(Message(option("encoding", encoding), " is not a known encoding")) from None
    except UnicodeError as error:
        if known:
            raise ValueError(
                Message(f"this is not {known} text (", error, "); set ", option("encoding"))
            ) from None
    # Digits and separators are the same in all legacy code pages, so only names can come out wrong.
    note = Message(
        "The text is not UTF-8 and was read as Windows-1252; if names look odd, set ", option("encoding"), "."
    )
    return content.decode("cp1252", errors="replace"), [note]


def _evident_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's pattern of zero bytes, shows; else None."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return name
    head = content[:400]
    for name, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > len(high) / 2 > 4 * low.count(0):
            return name
    return None
