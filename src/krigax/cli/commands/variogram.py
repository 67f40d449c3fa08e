"""`krigax variogram`."""

from typing import Annotated

import krigax as kx
from krigax.cli.flags.files import DataFiles, Output, Plot, Reading, Values
from krigax.cli.flags.groups import input_files, refuse, switch
from krigax.cli.flags.kriging import Drift, Model, Modelling, Searching, Seed
from krigax.cli.flags.variograms import Classes, Cross, Pairs
from krigax.cli.messages import wrote

AsMap = Annotated[bool, switch("The variogram map, by both components of the lag.", "--map")]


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
    from krigax.cli.steps import models, options, showing
    from krigax.surveys.fitting import on_model_scale, sample_variogram, variogram_data
    from krigax.surveys.output import files

    modelling, joint = Modelling(model=model, drift=drift), cross or len(data) > 1
    files.check_outputs(input_files(data, values, modelling), [(output, files.TABLE)], [plot])
    if plot is None:
        refuse("is only drawn here: add --plot, or use krigax fit", model=model)
    points = options.read_data(data, reading, values, joint=joint)
    chosen, curve = models.as_stated(points, modelling, Searching(), refit=False)
    if isinstance(curve, kx.Intrinsic):
        raise ValueError("intrinsic has no one curve to draw; give a variogram --model")
    chosen, sampling = on_model_scale(points, chosen), options.pair_options(pairs, classes, seed)
    if not as_map:
        sample = sample_variogram(points, chosen, sampling)
        showing.show_table(sample.to_frame(), output)
        if plot is not None:
            wrote(files.draw(sample.plot(model=curve), plot))
        return
    refuse("does not combine with --map", classes, model=model, cross=joint)
    if points.primary.geographic:
        raise ValueError("--map needs projected coordinates; give a projected --crs")
    if not isinstance(bins := sampling.get("bins", 10), int):
        raise ValueError("with --map, --bins is how many cells lie on each side of lag 0")
    cutoff, most = pairs.cutoff, pairs.max_points
    surface = kx.variogram_map(**variogram_data(chosen), bins=bins, cutoff=cutoff, max_points=most, seed=seed)
    showing.show_table(surface.to_frame(), output)
    if plot is not None:
        wrote(files.draw(surface.plot(), plot))
