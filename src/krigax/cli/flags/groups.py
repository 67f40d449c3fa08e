"""Dataclasses of flags as parameters of a command."""

import inspect
import os
from collections.abc import Callable, Sequence
from dataclasses import Field, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, ClassVar, Protocol, TypeAlias, TypeVar, get_args

import typer

FlagValue: TypeAlias = str | float | Path | Sequence[str | float | Path] | None
Name = TypeVar("Name", bound=str)


class Group(Protocol):
    __dataclass_fields__: ClassVar[dict[str, Field]]


def flag(metavar: str | None, help: str, *names: str) -> typer.models.OptionInfo:
    """With no `names`, a flag is spelled like its parameter."""
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def switch(help: str, *names: str) -> typer.models.OptionInfo:
    return flag(None, help, *names)


def _named(part: inspect.Parameter) -> inspect.Parameter:
    """Left to itself, typer would add a --no-... to each switch."""
    kind, about = get_args(part.annotation)
    if isinstance(about, typer.models.OptionInfo) and about.default is ...:
        about = flag(about.metavar, about.help or "", f"--{part.name.replace('_', '-')}")
    return part.replace(kind=part.KEYWORD_ONLY, annotation=Annotated[kind, about])


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field of a dataclass parameter as a flag, and hand the command the dataclass."""
    own = inspect.signature(command).parameters
    groups = {name: p.annotation for name, p in own.items() if hasattr(p.annotation, "__dataclass_fields__")}

    @wraps(command)
    def run(**given: FlagValue) -> None:
        built = {
            name: group(**{field.name: given.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**given, **built)

    flat = [
        _named(part)
        for name, parameter in own.items()
        for part in (inspect.signature(groups[name]).parameters.values() if name in groups else [parameter])
    ]
    vars(run)["__signature__"] = inspect.Signature(flat)
    run.__annotations__ = {part.name: part.annotation for part in flat}
    return run


def refuse(reason: str, *groups: Group, **flags: FlagValue) -> None:
    """Name a flag that was given but would have no effect. Flags and fields are spelled alike."""
    given = [name for name, value in flags.items() if value is not None and value is not False]
    given += [f.name for group in groups for f in fields(group) if getattr(group, f.name) != f.default]
    if given:
        raise ValueError(f"--{given[0].replace('_', '-')} {reason}")


def choice(flag: str, given: str, allowed: Sequence[Name]) -> Name:
    if given not in allowed:
        raise ValueError(f"{flag} must be one of {', '.join(allowed)}, not {given!r}")
    return next(name for name in allowed if name == given)


def is_file(text: str) -> bool:
    return os.path.isfile(os.path.expanduser(text))


def input_files(*given: Group | FlagValue) -> list[Path]:
    """Every file named by these paths, lists and groups of flags."""
    texts = []
    for part in given:
        for name, own in vars(part).items() if is_dataclass(part) else [(None, part)]:
            for item in own if isinstance(own, list) else [own]:
                if isinstance(item, Path) or (item and name in (None, "model", "grid", "mask", "covariate")):
                    texts.append(str(item).partition("=")[2] if name == "covariate" else str(item))
    return [Path(text) for text in texts if is_file(text)]
