"""Text of errors, warnings and notes that remembers which options it names.

    raise ValueError(Message("use a moving search, such as ", Option("neighbors", 32)))

In Python this reads "... such as neighbors=32", and the command line prints "... such as --neighbors 32".
Plain text, such as the name of a user's file or column, is the same in both.
"""

from collections.abc import Callable, Iterable
from typing import Self


class Message(str):
    """A string in Python's spelling that keeps its parts, so that the command line can spell them its way.

    A part is text, another message, or a caught error or warning. `+` and `Message.joined` keep the parts.
    An f-string or `str.join` keeps only Python's spelling.
    """

    parts: tuple[str, ...]

    def __new__(cls, *parts: str | BaseException) -> Self:
        texts = tuple(map(_text_of, parts))
        message = super().__new__(cls, "".join(texts))
        message.parts = texts
        return message

    @staticmethod
    def joined(separator: str, parts: Iterable[str]) -> "Message":
        """Return the parts with `separator` between them."""
        return Message(*[text for part in parts for text in (separator, part)][1:])

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Message, self.parts

    def for_command_line(self, flag: Callable[["Option"], str]) -> str:
        """Return the text with each option as `flag` spells it."""
        return "".join(
            part.for_command_line(flag) if isinstance(part, Message) else part for part in self.parts
        )


class Option(Message):
    """A keyword argument, such as `neighbors=`, or with a value `neighbors=32`. `spec` formats the value."""

    name: str
    value: object
    spec: str

    def __new__(cls, name: str, value: object = None, spec: str = "") -> Self:
        shown = "" if value is None else f'"{value}"' if isinstance(value, str) else format(value, spec)
        option = super().__new__(cls, f"{name}={shown}")
        option.name, option.value, option.spec = name, value, spec
        return option

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Option, (self.name, self.value, self.spec)

    def for_command_line(self, flag: Callable[["Option"], str]) -> str:
        return flag(self)


class Wording(Message):
    """Words that differ between Python and the command line by more than the spelling of one option."""

    command_line: str

    def __new__(cls, python: str, command_line: str) -> Self:
        wording = super().__new__(cls, python)
        wording.command_line = command_line
        return wording

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Wording, (self.parts[0], self.command_line)

    def for_command_line(self, flag: Callable[["Option"], str]) -> str:
        return self.command_line


def with_flag(keyword: str, flag: str) -> Wording:
    """Return "keyword (flag)" for Python and the flag alone for the command line."""
    return Wording(f"{keyword} ({flag})", flag)


def _text_of(part: str | BaseException) -> str:
    if isinstance(part, str):
        return part
    return part.args[0] if len(part.args) == 1 and isinstance(part.args[0], Message) else str(part)
