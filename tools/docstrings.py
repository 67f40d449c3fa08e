"""A Griffe extension that turns this project's docstrings into Markdown for the reference.

They are NumPy's but for one thing: a description follows its names on the same line, as the types are in the
signature.
"""

import re
from textwrap import dedent

import griffe

_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_ENTRY = re.compile(r"^(\S[^\n:]*?) : (.*(?:\n {4}.*)*)", re.MULTILINE)


def _entry(found: re.Match[str]) -> str:
    names = ", ".join(f"`{name}`" for name in found[1].split(", "))
    return f"{names}\n:   {' '.join(found[2].split())}\n"


def as_markdown(docstring: str) -> str:
    opening, *parts = _SECTION.split(docstring)
    for title, body in zip(parts[::2], parts[1::2], strict=True):
        is_code = body.lstrip().startswith(">>>")
        text = f"```pycon\n{dedent(body).strip()}\n```" if is_code else _ENTRY.sub(_entry, body)
        opening += f"\n\n**{title}**\n\n{text}"
    return opening


class Markdown(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring is not None:
            obj.docstring.value = as_markdown(obj.docstring.value)
