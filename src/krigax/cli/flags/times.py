"""Flags about time."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from krigax.cli.flags.declarations import flag

Time = Annotated[
    str | None,
    flag("COLUMN", "The date or time of each row. All the dates then share one model in space and time."),
]
Times = Annotated[
    str | None,
    flag(
        "FIRST:LAST:STEP",
        "The times to map, such as 2020-01-01:2020-12-01:1month, or a list with commas. Steps are in "
        "min, h, d, week, month, quarter or year. Default: the --time column of --at, or the data's times.",
    ),
]
TimeLags = Annotated[
    str | None, flag("LIST", "With --time, the lags in days, such as 0:5:1. Default: six usual steps.")
]


@dataclass(frozen=True)
class Trending:
    """The trend through the --times of a simulation."""

    trend: Annotated[
        Path | None,
        flag("FILE", "Map the trend through --times, with its interval and its chance of rising."),
    ] = None
    plot_trend: Annotated[Path | None, flag("FILE", "Draw that trend and that chance.")] = None
