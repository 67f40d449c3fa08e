"""`krigax cokrige`."""

from typing import TYPE_CHECKING, Annotated, Literal

import krigax as kx
from krigax.cli.flags.checks import choice, input_files, refuse
from krigax.cli.flags.declarations import flag, switch
from krigax.cli.flags.files import DataFiles, MapContent, Output, Places, Plot, Reading, Values
from krigax.cli.flags.kriging import Folding, Lines, Modelling, Searching, Solving
from krigax.cli.messages import say

if TYPE_CHECKING:
    from krigax.problem.options import JointKeywords

_REMOVE_CHOICES: tuple[Literal["value", "site"], ...] = ("value", "site")
Predict = Annotated[
    str | None, flag("VARIABLE", "The one to estimate, by name or number from 1. Default: 1.")
]
SharedMean = Annotated[bool, switch("Standardized cokriging: each --mean is off by one unknown constant.")]
CrossValidate = Annotated[bool, switch("Print the scores in place of making a map.")]
Remove = Annotated[
    str | None, flag("value|site", "Cross-validation hides one value (default), or all at a site.")
]


def cokrige(
    data: DataFiles,
    *,
    output: Output = None,
    plot: Plot = None,
    values: Values,
    predict: Predict = None,
    modelling: Modelling,
    shared_mean: SharedMean = False,
    places: Places,
    searching: Searching,
    content: MapContent,
    cross_validate: CrossValidate = False,
    remove: Remove = None,
    folding: Folding,
    lines: Lines,
    solving: Solving,
    reading: Reading,
) -> None:
    """Estimate one variable with the help of others.

    Give one file with --value for each variable, or one file for each. With no --model, a joint one is fitted
    to the cross-variograms. --drift, --mean, --noise, --neighbors, --min-neighbors and --radius are given
    once for all the variables, or once for each. With an aquifer model the variables are head and ln T, or
    head and T with --lognormal.
    """
    from krigax.cli.output.checks import TABLE_ENDINGS, check_outputs
    from krigax.cli.output.map_files import MapFiles, refuse_no_output
    from krigax.cli.output.summary import describe_flow
    from krigax.cli.output.validation import show_validation
    from krigax.cli.steps.lines import lines_for
    from krigax.cli.steps.measurements import read_data
    from krigax.cli.steps.models import read_model, variables_and_model
    from krigax.cli.steps.options import read_folds, run_options
    from krigax.cli.steps.targets import target_options, targets_for

    inputs = input_files(data, reading, values, modelling, places, lines, content.outline)
    if cross_validate:
        refuse("does not combine with --cross-validate, whose targets are the data", places, content)
        check_outputs(inputs, [(output, TABLE_ENDINGS)], [plot])
    else:
        refuse("needs --cross-validate", folding, remove=remove)
    is_aquifer = isinstance(read_model(modelling.model)[0], kx.Aquifer)
    measurements = read_data(
        data,
        reading,
        values,
        places,
        joint=True,
        predict=predict,
        is_aquifer=is_aquifer,
        noise=modelling.noise,
        folds=folding.folds,
    )
    measurements.notes.add(
        f"The variables are {', '.join(measurements.names)}; {measurements.primary.names[0]} is estimated."
    )
    line_keywords = lines_for(measurements, lines, darcy_flux=content.gradient)
    options = run_options(measurements, solving, line_keywords)
    joint: JointKeywords = {"predict": measurements.predict, "shared_mean": shared_mean}
    if cross_validate:
        folds = read_folds(folding.folds, measurements.primary)
        hidden = choice("--remove", remove or "value", _REMOVE_CHOICES)
        variables, model = variables_and_model(measurements, modelling, searching, line_keywords)
        result = kx.cross_validate(
            variables,
            model,
            folds=folds,
            seed=folding.seed,
            remove=hidden,
            progress=solving.progress,
            **joint,
            **options,
        )
        say(*describe_flow(model, result._provenance.model))
        show_validation(result, measurements, output, plot)
        return
    targets = targets_for(measurements, line_keywords)
    refuse_no_output(output, plot, content)
    files = MapFiles(measurements, targets, inputs, output, plot, content, lines.transmissivity)
    layers = target_options(content, measurements.covariates, targets)
    layers["gradient"] = files.needs_gradient
    variables, model = variables_and_model(measurements, modelling, searching, line_keywords)
    mapped = kx.cokrige(
        variables, targets.places, model, progress=solving.progress, **joint, **layers, **options
    )
    say(*describe_flow(model, mapped.model))
    files.write(mapped)
