"""Checks of the flags that a command was given."""

import os
from collections.abc import Sequence
from dataclasses import Field, fields, is_dataclass
from pathlib import Path
from typing import ClassVar, Protocol, TypeAlias, TypeVar

FlagValue: TypeAlias = str | float | Path | Sequence[str | float | Path] | None
Name = TypeVar("Name", bound=str)

# The flags whose value is either a file or something else, such as the text of a model.
_MAY_NAME_A_FILE = ("model", "grid", "mask", "covariate")


class Group(Protocol):
    """A dataclass whose fields are flags."""

    __dataclass_fields__: ClassVar[dict[str, Field]]


def refuse(reason: str, *groups: Group, **flags: FlagValue) -> None:
    """Raise "--flag `reason`" for the first of these flags that was given, as it would have no effect.

    A flag is passed as a keyword of its own name, or within its group.
    """
    given = [name for name, value in flags.items() if value is not None and value is not False]
    given += [
        field.name
        for group in groups
        for field in fields(group)
        if getattr(group, field.name) != field.default
    ]
    if given:
        raise ValueError(f"--{given[0].replace('_', '-')} {reason}")


def choice(flag: str, given: str, allowed: Sequence[Name]) -> Name:
    """Return `given` if it is one of the `allowed` names, and raise otherwise."""
    if given not in allowed:
        raise ValueError(f"{flag} must be one of {', '.join(allowed)}, not {given!r}")
    return next(name for name in allowed if name == given)


def is_file(text: str) -> bool:
    return os.path.isfile(os.path.expanduser(text))


def input_files(*given: Group | FlagValue) -> list[Path]:
    """Return every existing file that these paths, lists and groups name, so that no output replaces one."""
    texts = []
    for part in given:
        for name, value in vars(part).items() if is_dataclass(part) else [(None, part)]:
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, Path) or (item and name in (None, *_MAY_NAME_A_FILE)):
                    texts.append(str(item).partition("=")[2] if name == "covariate" else str(item))
    return [Path(text) for text in texts if is_file(text) or is_file(text.rpartition(":")[0])]
