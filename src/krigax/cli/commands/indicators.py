"""`krigax indicators`."""

from typing import Annotated

from krigax.cli.flags.checks import input_files
from krigax.cli.flags.declarations import flag
from krigax.cli.flags.files import Columns, DataFile, Output, Places, Plot, Reading, Support, Values
from krigax.cli.flags.kriging import Barriers, Drift, Progress, Searching
from krigax.cli.flags.syntax import repeated

Thresholds = Annotated[
    list[str] | None, flag("LEVEL", "Repeatable, or 10:30:5. With none, the values are classes.")
]
Models = Annotated[
    list[str] | None, flag("TEXT|FILE", "Once, or once for each indicator. Default: each is fitted.")
]


def indicators(
    data: DataFile,
    *,
    output: Output = None,
    plot: Plot = None,
    columns: Columns,
    threshold: Thresholds = None,
    model: Models = None,
    drift: Drift = None,
    places: Places,
    searching: Searching,
    support: Support,
    barriers: Barriers = None,
    progress: Progress = None,
    reading: Reading,
) -> None:
    """Map the chance of a value at or below each threshold, or of each class.

    Classes are whole numbers, or words in the column that --value names.
    """
    from krigax.cli.output.classes import IndicatorRun
    from krigax.cli.steps.measurements import read_data

    inputs = input_files(data, reading, model, columns, places, barriers)
    if len(columns.value or ()) > 1:
        raise ValueError("indicators takes one --value")
    levels = repeated("--threshold", threshold) or None
    measurements = read_data([data], reading, Values(**vars(columns)), places, classes=levels is None)
    run = IndicatorRun(
        measurements, inputs, output, plot, support, model or (), drift, searching, barriers, progress
    )
    run.krige(levels)
