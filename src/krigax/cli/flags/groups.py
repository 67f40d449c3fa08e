"""Dataclasses of flags as parameters of a command."""

import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any

import typer


def flag(name: str, metavar: str | None, help: str, *short: str) -> Any:
    return typer.Option(name, *short, metavar=metavar, help=help, show_default=False)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field of a dataclass parameter as a flag, and hand the command the dataclass."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)}

    @wraps(command)
    def run(**given: Any) -> None:
        built = {
            name: group(**{field.name: given.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**given, **built)

    flat = [
        part.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in own.items()
        for part in (inspect.signature(groups[name]).parameters.values() if name in groups else [parameter])
    ]
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {part.name: part.annotation for part in flat}
    return run


def refuse(reason: str, *groups: Any, **flags: Any) -> None:
    """Name a flag that was given but would have no effect. Flags and fields are spelled alike."""
    given = [name for name, value in flags.items() if value is not None and value is not False]
    given += [f.name for group in groups for f in fields(group) if getattr(group, f.name) != f.default]
    if given:
        raise ValueError(f"--{given[0].replace('_', '-')} {reason}")
