"""`krigax cokrige`."""

from typing import TYPE_CHECKING, Annotated, Literal

import krigax as kx
from krigax.cli.flags.files import DataFiles, MapContent, Output, Places, Plot, Reading, Values
from krigax.cli.flags.groups import choice, flag, input_files, refuse, switch
from krigax.cli.flags.kriging import Folding, Lines, Modelling, Searching, Solving
from krigax.cli.messages import say

if TYPE_CHECKING:
    from krigax.problem.options import JointKeywords

_HIDDEN: tuple[Literal["value", "site"], ...] = ("value", "site")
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
    from krigax.cli.steps import models, options, showing
    from krigax.surveys.output import files, sentences

    inputs = input_files(data, values, modelling, places, lines)
    if cross_validate:
        refuse("does not combine with --cross-validate, whose targets are the data", places, content)
        files.check_outputs(inputs, [(output, files.TABLE)], [plot])
    else:
        refuse("needs --cross-validate", folding, remove=remove)
    is_aquifer = isinstance(models.read_model(modelling.model)[0], kx.Aquifer)
    points = options.read_data(
        data, reading, values, places, joint=True, predict=predict, is_aquifer=is_aquifer
    )
    points.notes.add(f"The variables are {', '.join(points.names)}; {points.primary.names[0]} is estimated.")
    found = options.lines_of(lines, points, darcy=content.gradient)
    settings = options.run_options(points, solving, found)
    joint: JointKeywords = {"predict": points.predict, "shared_mean": shared_mean}
    if cross_validate:
        folds, hidden = (
            options.folds_of(folding.folds, points.primary),
            choice("--remove", remove or "value", _HIDDEN),
        )
        chosen, model = models.variables_and_model(points, modelling, searching, found)
        result = kx.cross_validate(
            chosen,
            model,
            folds=folds,
            seed=folding.seed,
            remove=hidden,
            progress=solving.progress,
            **joint,
            **settings,
        )
        say(*sentences.on_flow(model, result._provenance.model))
        showing.show_validation(result, points, output, plot)
        return
    targets = points.targets(found.get("boundaries", ()))
    writer = showing.map_files(output, plot, content, lines, targets, points, inputs)
    layers = options.target_options(content, points.covariates, targets)
    layers["gradient"] = writer.needs_gradient
    chosen, model = models.variables_and_model(points, modelling, searching, found)
    mapped = kx.cokrige(
        chosen, targets.places, model, progress=solving.progress, **joint, **layers, **settings
    )
    say(*sentences.on_flow(model, mapped.model))
    showing.show_map(mapped, writer)
