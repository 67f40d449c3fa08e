"""How a parameter of a command, or a field of a group of flags, declares what `--help` says of it.

A declaration goes in the annotation: `Annotated[float | None, flag("NUMBER", "What it does.")]`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Argument:
    """A positional argument. `metavar` stands for its value in the help."""

    metavar: str
    help: str


@dataclass(frozen=True)
class Flag:
    """A named option. With no `names`, it is spelled like its parameter, with dashes for underscores."""

    metavar: str | None
    help: str
    names: tuple[str, ...]


def flag(metavar: str, help: str, *names: str) -> Flag:
    """Declare a flag that takes a value."""
    return Flag(metavar, help, names)


def switch(help: str, *names: str) -> Flag:
    """Declare a flag that takes no value."""
    return Flag(None, help, names)
