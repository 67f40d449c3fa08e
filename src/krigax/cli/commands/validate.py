"""`krigax validate`."""

from typing import TYPE_CHECKING, Annotated

import krigax as kx
from krigax.cli.flags.files import By, DataFile, Output, Plot, Reading, Values
from krigax.cli.flags.groups import flag, input_files, refuse
from krigax.cli.flags.kriging import Folding, Lines, Modelling, Searching, Solving
from krigax.cli.flags.syntax import drift_terms, numbers
from krigax.cli.messages import say, wrote

if TYPE_CHECKING:
    from krigax.methods.sweep import SweepKeywords

Ranges = Annotated[str | None, flag("LIST", "Sweep the model's range over these values: 3,6,9 or 2:20:2.")]
Drifts = Annotated[
    str | None, flag("LIST", "The degrees of drift to sweep. Default: --drift, or else 0,1,2.")
]


def validate(
    data: DataFile,
    *,
    output: Output = None,
    plot: Plot = None,
    values: Values,
    by: By = None,
    modelling: Modelling,
    folding: Folding,
    ranges: Ranges = None,
    drifts: Drifts = None,
    searching: Searching,
    lines: Lines,
    solving: Solving,
    reading: Reading,
) -> None:
    """Cross-validate: print the scores and the outliers.

    Each datum is estimated from the others. The output is a .csv or .xlsx with one row a datum; with
    --ranges, one row for each range and drift. With --by, each group is estimated from its own data.
    """
    from krigax.cli.steps import models, options, showing
    from krigax.io.output.formats import check_output
    from krigax.surveys.output import files

    files.check_outputs(input_files(data, values, modelling, lines), [(output, files.TABLE)], [plot])
    if ranges is None:
        refuse("needs --ranges", drifts=drifts)
    elif drifts is not None:
        refuse("does not combine with --drifts", drift=modelling.drift)
    if len(values.value or ()) > 1:
        raise ValueError("validate takes one --value; for several variables, use cokrige --cross-validate")
    points = options.read_data([data], reading, values, by=by)
    if output is not None and ranges is None:
        check_output(output, targets=points.primary.coords)
    found, folds = options.lines_of(lines, points), options.folds_of(folding.folds, points.primary)
    settings: SweepKeywords = {"folds": folds, "seed": folding.seed, "progress": solving.progress}
    settings.update(options.run_options(points, solving, found))
    (variable,), model = models.variables_and_model(points, modelling, searching, found)
    settings.update(options.keywords_of(variable))
    settings["boundary_covariates"] = points.covariates_anywhere() if "boundaries" in found else None
    if modelling.fit is not None:
        say("The model was fitted to all the data, so the scores are somewhat optimistic.")
    if ranges is None:
        result = kx.cross_validate(variable.coords, variable.values, model, **settings)
        showing.show_validation(result, points, output, plot)
        return
    if not isinstance(model, kx.Model):
        raise ValueError("--ranges needs a --model whose range to vary, such as 'spherical(1, 10)'")
    drift = settings.pop("drift")
    trends = (0, 1, 2) if drift is None and variable.mean is None else [drift or 0]
    trends = trends if drifts is None else [drift_terms(f"{n:g}") for n in numbers("--drifts", drifts)]
    sweep = kx.sweep(variable.coords, variable.values, model, numbers("--ranges", ranges), trends, **settings)
    showing.show_table(sweep.to_frame(), output)
    if plot is not None:
        wrote(files.draw(sweep.plot(), plot))
