"""A short summary as a notebook shows it."""

from collections.abc import Mapping
from html import escape

_CELL = "text-align:left;vertical-align:top;white-space:pre-line"


def html_table(title: str, rows: Mapping[str, str]) -> str:
    """A table of labels and their text, all escaped. The notebook's own style sheet does the rest."""
    body = "".join(
        f'<tr><th style="{_CELL}">{escape(label)}</th><td style="{_CELL}">{escape(text)}</td></tr>'
        for label, text in rows.items()
    )
    # The classes keep a notebook from reading a pair of dollar signs as mathematics.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f'<caption style="{_CELL};caption-side:top"><b>{escape(title)}</b></caption>{body}</table>'
    )
