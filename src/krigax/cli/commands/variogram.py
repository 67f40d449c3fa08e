"""`krigax variogram`."""

from typing import Annotated, Any

import krigax as kx
from krigax.cli.flags.files import DataFiles, Output, Plot, Reading, Values
from krigax.cli.flags.groups import flag, refuse
from krigax.cli.flags.kriging import Drift, Model, Modelling, Searching, Seed
from krigax.cli.flags.variograms import Classes, Cross, Pairs

AsMap = Annotated[bool, flag("--map", None, "The variogram map, by both components of the lag.")]


def variogram(
    data: DataFiles,
    *,
    output: Output = None,
    plot: Plot = None,
    values: Values,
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
    from krigax.cli.steps import files, fitting, models, survey, tables, variables

    modelling, joint = Modelling(model=model, drift=drift), cross or len(data) > 1
    files.check_outputs(files.input_files(data, values, modelling), output, ".csv", [plot])
    if plot is None:
        refuse("is only drawn here: add --plot, or use krigax fit", model=model)
    points = survey.read_survey(data, reading, values, joint=joint)
    curve, stored = models.model_and_drift(modelling, points, refit=False)
    chosen = fitting.on_model_scale(points, variables.build_variables(points, modelling, Searching(), stored))
    options = fitting.variogram_data(chosen) | fitting.variogram_options(pairs, classes, seed)
    if as_map:
        refuse("does not combine with --map", classes, model=model, cross=joint)
        if points.primary.geographic:
            raise ValueError("--map needs projected coordinates; give a projected --crs")
        sample: Any = kx.variogram_map(**options)
    else:
        sample = kx.variogram(**options, geographic=points.primary.geographic)
    tables.show_table(sample, output)
    if plot is not None:
        files.draw(sample.plot() if as_map else sample.plot(model=curve), plot)
