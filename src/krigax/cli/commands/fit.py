"""`krigax fit`."""

from dataclasses import replace
from typing import Annotated

import krigax as kx
from krigax.cli.flags.checks import input_files, refuse
from krigax.cli.flags.declarations import flag
from krigax.cli.flags.files import By, DataFiles, Output, Plot, Reading, Values
from krigax.cli.flags.kriging import (
    METHODS,
    Drift,
    Fixed,
    Lines,
    Model,
    Modelling,
    Neighbors,
    Noise,
    Searching,
    Seed,
)
from krigax.cli.flags.times import Time, TimeLags
from krigax.cli.flags.variograms import Classes, Cross, Pairs
from krigax.cli.messages import wrote

Method = Annotated[
    str, flag("METHOD", f"{', '.join(METHODS)}. Default: variogram, by weighted least squares.")
]
Weights = Annotated[str | None, flag("NAME", "Of the classes: equal, pairs, pairs/distance2 or cressie.")]


def fit(
    data: DataFiles,
    *,
    output: Output = None,
    plot: Plot = None,
    values: Values,
    by: By = None,
    time: Time = None,
    time_lags: TimeLags = None,
    model: Model = None,
    method: Method = "variogram",
    fixed: Fixed = None,
    drift: Drift = None,
    noise: Noise = None,
    neighbors: Neighbors = None,
    weights: Weights = None,
    pairs: Pairs,
    classes: Classes,
    cross: Cross = False,
    lines: Lines,
    seed: Seed = 0,
    reading: Reading,
) -> None:
    """Fit a model, and save it for --model.

    A --model gives the form and rough starting values; with none, the form is chosen too. The output is a
    .json model file, which records the drift, the unit of distance, the columns and any transform.

    The default method is variogram, which is kx.fit_variogram in Python. Python's kx.fit is --method reml.
    With --by, the groups are realizations of one field, and share the model. Boundaries and barriers
    need a --method other than variogram.
    """
    from krigax.cli.output.checks import check_outputs
    from krigax.cli.output.figures import write_figure
    from krigax.cli.steps.fitting import fit_model
    from krigax.cli.steps.lines import lines_for
    from krigax.cli.steps.measurements import read_data
    from krigax.cli.steps.model_files import save_fit
    from krigax.cli.steps.models import read_model, variables_and_stated_model
    from krigax.cli.steps.times import grouping
    from krigax.cli.steps.variograms import pair_options

    modelling = Modelling(model=model, fixed=fixed, drift=drift, noise=noise)
    check_outputs(input_files(data, reading, values, modelling, lines), [(output, (".json",))], [plot])
    if method == "variogram":
        refuse("has no effect on --method variogram; use --method reml", lines, neighbors=neighbors)
    else:
        refuse("is for --method variogram", pairs, classes, weights=weights, time_lags=time_lags)
        refuse(
            "has no variogram to show with --time; use --method variogram",
            plot=None if by or not time else plot,
        )
    pair_keywords, start = pair_options(pairs, classes, seed, time_lags), read_model(model)[0]
    joint = cross or len(data) > 1 or (len(values.value or ()) > 1 and len(getattr(start, "_orders", ())) > 1)
    is_aquifer = isinstance(start, kx.Aquifer)
    measurements = read_data(
        data, reading, values, joint=joint, by=grouping(by, time), is_aquifer=is_aquifer, noise=noise
    )
    if method != "variogram" and (len(measurements.tables) > 1 or is_aquifer):
        refuse("has no variogram to show for a joint model fitted to the data themselves", plot=plot)
    if lines.transmissivity is None and any(line.kind == "flux" for line in measurements.lines):
        measurements.notes.add(
            "The lines of the kod column are left out, as their flux needs --transmissivity."
        )
        measurements = replace(measurements, lines=[])
    line_keywords = lines_for(measurements, lines)
    variables, start = variables_and_stated_model(
        measurements, modelling, Searching(neighbors=neighbors), refit=True
    )
    result = fit_model(measurements, variables, start, method, fixed, line_keywords, pair_keywords, weights)
    if output is not None:
        save_fit(result, measurements, output)
        wrote(output)
    if plot is not None:
        write_figure(result.plot(), plot)
