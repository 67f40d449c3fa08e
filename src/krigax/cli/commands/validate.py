"""`krigax validate`."""

from typing import Annotated

import krigax as kx
from krigax.cli.flags.files import By, DataFile, Output, Plot, Reading, Values
from krigax.cli.flags.groups import flag, refuse
from krigax.cli.flags.kriging import Folding, Lines, Modelling, Searching, Solving
from krigax.cli.flags.syntax import numbers
from krigax.cli.messages import say

Ranges = Annotated[
    str | None, flag("--ranges", "LIST", "Sweep the model's range over these values: 3,6,9 or 2:20:2.")
]
Drifts = Annotated[
    str | None, flag("--drifts", "LIST", "The degrees of drift to sweep. Default: --drift, or else 0,1,2.")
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
    from krigax.cli.steps import files, groups, models, scores, setup, survey, tables, variables
    from krigax.io.output.formats import check_output

    files.check_outputs(files.input_files(data, values, modelling, lines), output, ".csv", [plot])
    _check_sweep(ranges, drifts, modelling)
    if len(values.value or ()) > 1:
        raise ValueError("validate takes one --value; for several variables, use cokrige --cross-validate")
    points = survey.read_survey([data], reading, values, by=by)
    if output is not None and ranges is None:
        check_output(output, targets=points.primary.coords)
    options = setup.run_options(points, solving, lines) | scores.fold_options(folding, points.primary)
    (variable,), model = models.variables_and_model(points, modelling, searching)
    options |= variables.keywords_of(variable)
    if modelling.fit is not None:
        say("The model was fitted to all the data, so the scores are somewhat optimistic.")
    if ranges is None:
        result = kx.cross_validate(variable.coords, variable.values, model, **options)
        report = scores.report_validation if by is None else groups.report_validation
        report(result, points.primary, output, plot)
        return
    drift = options.pop("drift", None)
    if drifts is not None:
        options["drifts"] = [int(n) if n.is_integer() else n for n in numbers("--drifts", drifts)]
    elif drift is not None or variable.mean is not None:
        options["drifts"] = [drift or 0]
    sweep = kx.sweep(variable.coords, variable.values, model, numbers("--ranges", ranges), **options)
    tables.show_table(sweep, output)
    if plot is not None:
        files.draw(sweep.plot(), plot)


def _check_sweep(ranges: str | None, drifts: str | None, modelling: Modelling) -> None:
    if ranges is None:
        refuse("needs --ranges", drifts=drifts)
    elif modelling.model is None and modelling.fit is None:
        raise ValueError("--ranges needs a --model whose range to vary, such as 'spherical(1, 10)'")
    if drifts is not None:
        refuse("does not combine with --drifts", drift=modelling.drift)
