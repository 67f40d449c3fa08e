"""`krigax cokrige`."""

from functools import partial
from typing import Annotated, Any

import krigax as kx
from krigax.cli.flags.files import DataFiles, MapContent, Output, Places, Plot, Reading, Values
from krigax.cli.flags.groups import flag, refuse
from krigax.cli.flags.kriging import Folding, Lines, Modelling, Searching, Solving
from krigax.cli.messages import say

Predict = Annotated[
    str | None, flag("--predict", "VARIABLE", "The one to estimate, by name or number from 1. Default: 1.")
]
SharedMean = Annotated[
    bool, flag("--shared-mean", None, "Standardized cokriging: each --mean is off by one unknown constant.")
]
CrossValidate = Annotated[bool, flag("--cross-validate", None, "Print the scores in place of making a map.")]
Remove = Annotated[
    str | None,
    flag("--remove", "value|site", "Cross-validation hides one value (default), or all at a site."),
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
    from krigax.cli.steps import files, maps, models, scores, setup, survey, targets, variables

    inputs = files.input_files(data, values, modelling, places, lines)
    if cross_validate:
        refuse("does not combine with --cross-validate, whose targets are the data", places, content)
        files.check_outputs(inputs, output, ".csv", [plot])
    else:
        refuse("needs --cross-validate", folding, remove=remove)
    points, raster = targets.read_for_map(
        data, reading, values, places, joint=True, predict=partial(_position, predict)
    )
    say(f"The variables are {', '.join(points.names)}; {points.primary.names[0]} is estimated.")
    points = variables.with_log_t(points, models.read_model(modelling.model))
    if points.lognormal:
        survey.require_positive(points.primary)
    options = setup.run_options(points, solving, lines, darcy=content.gradient)
    options |= {"predict": points.predict, "shared_mean": shared_mean}
    if cross_validate:
        options |= scores.fold_options(folding, points.primary) | {"remove": remove or "value"}
        chosen, model = models.variables_and_model(points, modelling, searching)
        result = kx.cross_validate(chosen, model, **options)
        _say_flow(model, result._provenance.model)
        scores.report_validation(result, points.primary, output, plot)
        return
    where = targets.choose_targets(places, points, raster, options.get("boundaries", ()))
    writer = maps.MapWriter(output, plot, content, points, inputs, lines.transmissivity)
    writer.check(where)
    options |= maps.map_options(content, places, points, where)
    chosen, model = models.variables_and_model(points, modelling, searching)
    mapped = kx.cokrige(chosen, where.places, model, **options)
    _say_flow(model, mapped.model)
    writer.write(mapped)


def _say_flow(stated: Any, used: Any) -> None:
    if not isinstance(stated, kx.Aquifer):
        return
    flow = {
        "gradient": f"a gradient of {used.gradient:.3g}",
        "flow_azimuth": f"a flow toward azimuth {used.flow_azimuth % 360:.1f}",
    }
    if inferred := [text for name, text in flow.items() if getattr(stated, name) is None]:
        say(f"The plane through the heads gives {' and '.join(inferred)}.")


def _position(wanted: str | None, names: list[str]) -> int:
    from krigax.base.names import plain, without_unit

    if wanted is None:
        return 0
    for spelling in (plain, without_unit):
        found = [number for number, name in enumerate(names) if spelling(name) == plain(wanted)]
        if len(found) == 1:
            return found[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    listing = ", ".join(f"{number} {name}" for number, name in enumerate(names, 1))
    raise ValueError(f"--predict {wanted} does not pick one variable; give a name or number from: {listing}")
