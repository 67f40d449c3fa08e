"""`krigax simulate`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

import krigax as kx
from krigax.cli.flags.files import By, Layers, Output, Places, Plot, Reading, Values
from krigax.cli.flags.groups import flag, input_files, refuse, switch
from krigax.cli.flags.kriging import Lines, Modelling, Searching, Seed, Solving
from krigax.cli.flags.syntax import exceedances, for_each
from krigax.cli.messages import say, wrote

Data = Annotated[
    Path | None, typer.Argument(metavar="DATA", help="Points. With none, the maps follow the --model alone.")
]


@dataclass(frozen=True)
class Drawing:
    size: Annotated[int, flag("N", "How many realizations. Default: 100.")] = 100
    seed: Seed = 0
    summary: Annotated[bool, switch("Keep only the summaries, in bounded memory.")] = False
    totals: Annotated[Path | None, flag("FILE", "Each realization's total and areas, as a table.")] = None
    plot_total: Annotated[
        Path | None, flag("FILE", "Draw the spread of the total, or of the first --exceedance's area.")
    ] = None


def simulate(
    data: Data = None,
    *,
    output: Output = None,
    plot: Plot = None,
    values: Values,
    by: By = None,
    drawing: Drawing,
    modelling: Modelling,
    places: Places,
    searching: Searching,
    layers: Layers,
    lines: Lines,
    solving: Solving,
    reading: Reading,
) -> None:
    """Draw equally likely maps, and give totals and areas with their intervals.

    It prints the total over the map, and the area above each --exceedance. The output holds the mean, the
    variance, the 95 % interval and, unless --summary is given, every realization. --plot shows the first
    four. The other flags are those of krige.
    """
    from krigax.cli.steps import models, options, showing
    from krigax.surveys.output import simulations

    inputs, levels = input_files(data, values, modelling, places, lines), exceedances(layers.exceedance)
    settings: options.MapOptions = {"progress": solving.progress}
    if data is None:
        stated = Modelling(
            fit=modelling.fit, fixed=modelling.fixed, drift=modelling.drift, noise=modelling.noise
        )
        refuse("needs a file of data", values, stated, searching, lines, by=by)
        targets, points = options.targets_alone(places, reading), None
        model, coords, measured = models.model_alone(modelling.model, targets.data[0])[0], None, None
        settings.update(options.solving_options(solving, targets.data[0]))
        settings["mean"] = for_each("--mean", modelling.mean, 1)[0]
    else:
        points = options.read_data([data], reading, values, places, by=by)
        found = options.lines_of(lines, points)
        targets = points.targets(found.get("boundaries", ()))
        settings.update(options.run_options(points, solving, found))
    table = targets.data[0]
    writer = simulations.SimulationFiles(
        targets, inputs, output, layers.format, plot, drawing.totals, drawing.plot_total
    )
    writer.check()
    settings.update(options.target_options(layers, points.covariates if points else (), targets))
    if points is not None:
        (variable,), model = models.variables_and_model(points, modelling, searching, found)
        coords, measured = variable.coords, variable.values
        settings.update(options.keywords_of(variable))
    size, seed, keep = drawing.size, drawing.seed, not drawing.summary
    drawn = kx.simulate(coords, measured, targets.places, model, size=size, seed=seed, keep=keep, **settings)
    showing.show_run("Simulated", drawn._provenance, table)
    totals = simulations.total_table(drawn, table, list(levels.values()))
    say(simulations.what_totals_are(drawn, table))
    showing.show_table(simulations.intervals(totals), None)
    for paths in writer.write(drawn, levels, totals):
        wrote(*paths)
