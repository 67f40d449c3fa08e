"""`krigax variogram`."""

from typing import Annotated

import krigax as kx
from krigax.cli.flags.checks import input_files, refuse
from krigax.cli.flags.declarations import switch
from krigax.cli.flags.files import DataFiles, Output, Plot, Reading, Values
from krigax.cli.flags.kriging import Drift, Model, Modelling, Searching, Seed
from krigax.cli.flags.times import Time, TimeLags
from krigax.cli.flags.variograms import Classes, Cross, Pairs

AsMap = Annotated[bool, switch("The variogram map, by both components of the lag.", "--map")]


def variogram(
    data: DataFiles,
    *,
    output: Output = None,
    plot: Plot = None,
    values: Values,
    time: Time = None,
    time_lags: TimeLags = None,
    model: Model = None,
    drift: Drift = None,
    pairs: Pairs,
    classes: Classes,
    cross: Cross = False,
    as_map: AsMap = False,
    seed: Seed = 0,
    reading: Reading,
) -> None:
    """Compute the sample variogram.

    The output is a .csv or .xlsx. A --model is drawn over the points in the plot. With a drift or
    covariates, the variogram is that of the residuals.
    """
    from krigax.cli.output.checks import TABLE_ENDINGS, check_outputs
    from krigax.cli.output.figures import write_figure
    from krigax.cli.output.summary import show_table
    from krigax.cli.steps.measurements import read_data
    from krigax.cli.steps.models import variables_and_stated_model
    from krigax.cli.steps.times import grouping
    from krigax.cli.steps.variograms import (
        note_limits_as_values,
        on_model_scale,
        pair_options,
        sample_variogram,
        variogram_data,
    )

    modelling, joint = Modelling(model=model, drift=drift), cross or len(data) > 1
    check_outputs(input_files(data, reading, values, modelling), [(output, TABLE_ENDINGS)], [plot])
    if plot is None:
        refuse("is only drawn here: add --plot, or use krigax fit", model=model)
    measurements = read_data(data, reading, values, joint=joint, by=grouping(None, time))
    variables, curve = variables_and_stated_model(measurements, modelling, Searching(), refit=False)
    if isinstance(curve, kx.Intrinsic):
        raise ValueError("intrinsic has no one curve to draw; give a variogram --model")
    variables, pair_keywords = (
        on_model_scale(measurements, variables),
        pair_options(pairs, classes, seed, time_lags),
    )
    if not as_map:
        sample = sample_variogram(measurements, variables, pair_keywords)
        show_table(sample.to_frame(), output)
        if plot is not None:
            write_figure(sample.plot(model=curve), plot)
        return
    refuse("does not combine with --map", classes, model=model, cross=joint, time=time, time_lags=time_lags)
    if measurements.primary.geographic:
        raise ValueError("--map needs projected coordinates; give a projected --crs")
    if not isinstance(bins := pair_keywords.get("bins", 10), int):
        raise ValueError("with --map, --bins is how many cells lie on each side of lag 0")
    note_limits_as_values(measurements)
    surface = kx.variogram_map(
        **variogram_data(variables), bins=bins, cutoff=pairs.cutoff, max_points=pairs.max_points, seed=seed
    )
    show_table(surface.to_frame(), output)
    if plot is not None:
        write_figure(surface.plot(), plot)
