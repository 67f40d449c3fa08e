"""`krigax indicators`."""

from typing import Annotated

import krigax as kx
from krigax.cli.flags.files import Columns, DataFile, Output, Places, Plot, Reading, Support, Values
from krigax.cli.flags.groups import flag, input_files
from krigax.cli.flags.kriging import Barriers, Drift, Lines, Modelling, Progress, Searching
from krigax.cli.flags.syntax import repeated
from krigax.cli.messages import say, wrote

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
    from krigax.cli.steps import models, options, variables
    from krigax.surveys.output import files
    from krigax.surveys.output.maps import labelled, save_map

    inputs = input_files(data, model, columns, places, barriers)
    if not (output or plot):
        raise ValueError("there is nothing to write: give -o FILE, such as -o chances.nc, or --plot")
    if len(columns.value or ()) > 1:
        raise ValueError("indicators takes one --value")
    levels = repeated("--threshold", threshold) or None
    points = options.read_data([data], reading, Values(**vars(columns)), places, classes=levels is None)
    walls = options.read_lines(Lines(barriers=barriers), points.primary, points.reading, points.notes)
    targets, table = points.targets(), points.primary
    files.check_map(inputs, output, support.format, targets)
    files.check_outputs(inputs, [(output, ())], [plot])
    stated = [own for text in model or () if isinstance(own := models.model_alone(text, table)[0], kx.Model)]
    if len(stated) < len(model or ()):
        raise ValueError("indicators need models of one variable, such as 'spherical(0.2, 300)'")
    (variable,) = variables.build_variables(points, Modelling(drift=drift), searching)
    chances = kx.krige_indicators(
        *(
            table.coords,
            table.values,
            targets.places,
            levels,
            stated[0] if len(stated) == 1 else stated or None,
        ),
        geographic=table.geographic,
        barriers=walls.get("barriers"),
        progress=progress,
        **options.keywords_of(variable),
        **options.target_options(support, points.covariates, targets),
    )
    dataset = (chances := labelled(chances, table)).to_xarray()
    for name, own in zip(dataset.data_vars, chances.models, strict=False):
        say(f"The layer {name} holds the {dataset[name].attrs['long_name']}, by {own}.")
    if levels is None:
        say("The layer most_likely holds the number of the likeliest class, and -1 where there is none.")
    if output is not None:
        wrote(*save_map(dataset, table, targets, output, support.format, inputs))
    if plot is not None:
        wrote(files.draw(chances.plot(), plot))
