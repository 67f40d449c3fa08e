"""`krigax fit`."""

from typing import Annotated

import krigax as kx
from krigax.cli.flags.files import By, DataFiles, Output, Plot, Reading, Values
from krigax.cli.flags.groups import flag, refuse
from krigax.cli.flags.kriging import (
    METHODS,
    Drift,
    Fixed,
    Model,
    Modelling,
    Neighbors,
    Noise,
    Searching,
    Seed,
)
from krigax.cli.flags.variograms import Classes, Cross, Pairs

Method = Annotated[
    str, flag("--method", "METHOD", f"{', '.join(METHODS)}. Default: variogram, by weighted least squares.")
]
Weights = Annotated[
    str | None, flag("--weights", "NAME", "Of the classes: equal, pairs, pairs/distance2 or cressie.")
]


def fit(
    data: DataFiles,
    *,
    output: Output = None,
    plot: Plot = None,
    values: Values,
    by: By = None,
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
    seed: Seed = 0,
    reading: Reading,
) -> None:
    """Fit a model, and save it for --model.

    A --model gives the form and rough starting values; with none, the form is chosen too. The output is a
    .json model file, which records the drift, the unit of distance, the columns and --lognormal.

    The default method is variogram, which is kx.fit_variogram in Python. Python's kx.fit is --method reml.
    With --by, the groups are realizations of one field, and share the model.
    """
    from krigax.cli.steps import files, fitting, model_files, models, survey, variables

    modelling = Modelling(model=model, fixed=fixed, drift=drift, noise=noise)
    files.check_outputs(files.input_files(data, values, modelling), output, ".json", [plot])
    if method == "variogram":
        refuse("has no effect on --method variogram", neighbors=neighbors)
    else:
        refuse("is for --method variogram", pairs, classes, weights=weights)
    sampling = fitting.variogram_options(pairs, classes, seed)
    joint = cross or len(data) > 1 or (len(values.value or ()) > 1 and models.is_joint(model))
    points = survey.read_survey(data, reading, values, joint=joint, by=by)
    start, stored = models.model_and_drift(modelling, points, refit=True)
    if method != "variogram" and (len(points.tables) > 1 or isinstance(start, kx.Aquifer)):
        refuse("has no variogram to show for a joint model fitted to the data themselves", plot=plot)
    points = variables.with_log_t(points, start)
    chosen = variables.build_variables(points, modelling, Searching(neighbors=neighbors), stored)
    result = fitting.fit_model(points, chosen, start, method, fixed, weights, **sampling)
    if output is not None:
        model_files.save_fit(result, points, output)
    if plot is not None:
        files.draw(result.plot(), plot)
