"""`krigax indicators`."""

from typing import Annotated

import krigax as kx
from krigax.cli.flags.checks import input_files
from krigax.cli.flags.declarations import flag
from krigax.cli.flags.files import Columns, DataFile, Output, Places, Plot, Reading, Support, Values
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
    from krigax.cli.output.checks import check_map, check_outputs
    from krigax.cli.output.figures import write_figure
    from krigax.cli.output.layers import chosen_layers
    from krigax.cli.output.maps import labelled, save_map
    from krigax.cli.steps.lines import read_lines
    from krigax.cli.steps.measurements import read_data
    from krigax.cli.steps.models import read_model_without_values
    from krigax.cli.steps.targets import target_options, targets_for
    from krigax.cli.steps.variables import build_variables, keywords_of

    inputs = input_files(data, reading, model, columns, places, barriers)
    if not (output or plot):
        raise ValueError("there is nothing to write: give -o FILE, such as -o chances.nc, or --plot")
    if len(columns.value or ()) > 1:
        raise ValueError("indicators takes one --value")
    levels = repeated("--threshold", threshold) or None
    measurements = read_data([data], reading, Values(**vars(columns)), places, classes=levels is None)
    line_keywords = read_lines(
        Lines(barriers=barriers), measurements.primary, measurements.reading, measurements.notes
    )
    targets, table = targets_for(measurements, {}), measurements.primary
    if levels is None:
        names = [*(f"class_{number}" for number in range(len(set(table.values)))), "most_likely", "status"]
    else:
        names = [*(f"at_most_{level:.12g}" for level in levels), "status"]
    chosen = chosen_layers(support.layers, names)
    check_map(inputs, output, support, targets, dict.fromkeys(chosen or names, 1))
    check_outputs(inputs, [(output, ())], [plot])
    given = [read_model_without_values(text, table)[0] for text in model or ()]
    stated = [candidate for candidate in given if isinstance(candidate, kx.Model)]
    if len(stated) < len(given):
        raise ValueError("indicators need models of one variable, such as 'spherical(0.2, 300)'")
    (variable,) = build_variables(measurements, Modelling(drift=drift), searching)
    chances = kx.krige_indicators(
        table.coords,
        table.values,
        targets.places,
        levels,
        stated[0] if len(stated) == 1 else stated or None,
        geographic=table.geographic,
        barriers=line_keywords.get("barriers"),
        progress=progress,
        **keywords_of(variable),
        **target_options(support, measurements.covariates, targets),
    )
    dataset = (chances := labelled(chances, table)).to_xarray()
    for name, layer_model in zip(dataset.data_vars, chances.models, strict=False):
        say(f"The layer {name} holds the {dataset[name].attrs['long_name']}, by {layer_model}.")
    if levels is None:
        say("The layer most_likely holds the number of the likeliest class, and -1 where there is none.")
    if output is not None:
        wrote(*save_map(dataset, table, targets, output, support.format, inputs, chosen))
    if plot is not None:
        write_figure(chances.plot(), plot)
