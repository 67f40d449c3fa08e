"""`krigax validate`."""

from typing import TYPE_CHECKING, Annotated

import krigax as kx
from krigax.cli.flags.checks import input_files, refuse
from krigax.cli.flags.declarations import flag
from krigax.cli.flags.files import By, DataFile, Output, Plot, Reading, Values
from krigax.cli.flags.kriging import Folding, Lines, Modelling, Searching, Solving
from krigax.cli.flags.syntax import drift_terms, numbers
from krigax.cli.flags.times import Time
from krigax.cli.messages import say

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
    time: Time = None,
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
    With --time, --folds also takes stations, periods or outages.
    """
    from krigax.cli.output.checks import TABLE_ENDINGS, check_outputs
    from krigax.cli.output.figures import write_figure
    from krigax.cli.output.summary import show_table
    from krigax.cli.output.validation import show_validation
    from krigax.cli.steps.lines import lines_for
    from krigax.cli.steps.measurements import read_data
    from krigax.cli.steps.models import variables_and_model
    from krigax.cli.steps.options import read_folds, run_options
    from krigax.cli.steps.times import grouping
    from krigax.cli.steps.variables import keywords_of
    from krigax.io.output.formats import check_output

    check_outputs(input_files(data, reading, values, modelling, lines), [(output, TABLE_ENDINGS)], [plot])
    if ranges is None:
        refuse("needs --ranges", drifts=drifts)
    elif drifts is not None:
        refuse("does not combine with --drifts", drift=modelling.drift)
    if len(values.value or ()) > 1:
        raise ValueError("validate takes one --value; for several variables, use cokrige --cross-validate")
    measurements = read_data(
        [data], reading, values, by=grouping(by, time), noise=modelling.noise, folds=folding.folds
    )
    if output is not None and ranges is None:
        check_output(output, targets=measurements.primary.coords)
    line_keywords, folds = lines_for(measurements, lines), read_folds(folding.folds, measurements.primary)
    options: SweepKeywords = {"folds": folds, "seed": folding.seed, "progress": solving.progress}
    options.update(run_options(measurements, solving, line_keywords))
    (variable,), model = variables_and_model(measurements, modelling, searching, line_keywords)
    options.update(keywords_of(variable))
    options["boundary_covariates"] = (
        measurements.covariates_anywhere() if "boundaries" in line_keywords else None
    )
    if modelling.fit is not None or (model is None and variable.times is not None):
        say("The model was fitted to all the data, so the scores are somewhat optimistic.")
    if ranges is None:
        result = kx.cross_validate(variable.coords, variable.values, model, **options)
        show_validation(result, measurements, output, plot)
        return
    if not isinstance(model, kx.Model):
        raise ValueError("--ranges needs a --model whose range to vary, such as 'spherical(1, 10)'")
    drift = options.pop("drift")
    trends = (0, 1, 2) if drift is None and variable.mean is None else [drift or 0]
    trends = (
        trends if drifts is None else [drift_terms(f"{degree:g}") for degree in numbers("--drifts", drifts)]
    )
    sweep = kx.sweep(variable.coords, variable.values, model, numbers("--ranges", ranges), trends, **options)
    show_table(sweep.to_frame(), output)
    if plot is not None:
        write_figure(sweep.plot(), plot)
