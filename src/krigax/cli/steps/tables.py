"""A result that is a table: printed, and saved if asked."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from krigax.cli.messages import say, wrote
from krigax.cli.steps.survey import site_labels
from krigax.io.output.tables import write_table
from krigax.io.tables.points import PointTable

_MOST_ROWS = 200


@dataclass(frozen=True)
class SiteTable:
    """The chosen sites, known as their file knows them and not by an index from 0."""

    frame: Any

    @classmethod
    def of(cls, plan: Any, listed: PointTable | None) -> "SiteTable":
        frame = plan.to_frame().drop(columns="candidate")
        if listed is not None:
            frame = frame.assign(**{name: own[plan.sites] for name, own in site_labels(listed).items()})
            say("file_row counts from 1 at the top of the file of candidates, any header included.")
        return cls(frame)

    def to_frame(self) -> Any:
        return self.frame

    def save(self, path: Path) -> None:
        write_table(self.frame, path)


def show_table(result: Any, output: Path | None) -> None:
    frame = result.to_frame()
    if len(frame) <= _MOST_ROWS or output is None:
        say(frame.head(_MOST_ROWS).to_string(index=False, float_format="{:.7g}".format))
    if output is not None:
        result.save(output)
        wrote(output)
    elif len(frame) > _MOST_ROWS:
        say(f"These are the first {_MOST_ROWS} of {len(frame):,} rows; -o FILE.csv writes them all.")
