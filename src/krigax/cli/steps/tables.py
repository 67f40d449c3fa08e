"""A result that is a table: printed, and saved if asked."""

from pathlib import Path
from typing import Any

from krigax.cli.messages import say, wrote

_MOST_ROWS = 200


def show_table(result: Any, output: Path | None) -> None:
    frame = result.to_frame()
    if len(frame) <= _MOST_ROWS or output is None:
        say(frame.head(_MOST_ROWS).to_string(index=False, float_format="{:.7g}".format))
    if output is not None:
        result.save(output)
        wrote(output)
    elif len(frame) > _MOST_ROWS:
        say(f"These are the first {_MOST_ROWS} of {len(frame):,} rows; -o FILE.csv writes them all.")
