"""`krigax simulate`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import krigax as kx
from krigax.cli.flags.checks import input_files, refuse
from krigax.cli.flags.declarations import Argument, flag, switch
from krigax.cli.flags.files import By, Layers, Output, Places, Plot, Reading, Values
from krigax.cli.flags.kriging import Lines, Modelling, Searching, Seed, Solving
from krigax.cli.flags.syntax import exceedances, for_each
from krigax.cli.flags.times import Time, Times, Trending
from krigax.cli.messages import Notes, say

Data = Annotated[Path | None, Argument("DATA", "Points. With none, the maps follow the --model alone.")]


@dataclass(frozen=True)
class Drawing:
    """How many realizations to draw, and what to keep of them."""

    size: Annotated[int, flag("N", "How many realizations. Default: 100.")] = 100
    seed: Seed = 0
    classes: Annotated[bool, switch("The values are codes of classes. Words always are.")] = False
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
    time: Time = None,
    times: Times = None,
    trending: Trending,
    drawing: Drawing,
    modelling: Modelling,
    places: Places,
    searching: Searching,
    support: Layers,
    lines: Lines,
    solving: Solving,
    reading: Reading,
) -> None:
    """Draw equally likely maps, and give totals and areas with their intervals.

    It prints the total over the map, and the area above each --exceedance. The output holds the mean, the
    variance, the 95 % interval and, unless --summary is given, every realization. --plot shows the first
    four. The other flags are those of krige. Of classes, such as rock types, it gives the area of each.
    With --time, the maps of all --times are drawn jointly, and give the totals through time and the --trend.
    """
    from krigax.cli.output.cubes import CubeFile, SimulatedCubeFiles
    from krigax.cli.output.simulations import SimulationFiles
    from krigax.cli.steps.area import read_area
    from krigax.cli.steps.lines import lines_for
    from krigax.cli.steps.measurements import read_data
    from krigax.cli.steps.models import read_model_without_values, variables_and_model
    from krigax.cli.steps.options import MapOptions, run_options, solving_options
    from krigax.cli.steps.points import read_options
    from krigax.cli.steps.targets import target_options, targets_for, targets_without_data
    from krigax.cli.steps.times import at_times, grouping
    from krigax.cli.steps.variables import keywords_of

    inputs, levels = (
        input_files(data, reading, values, modelling, places, lines),
        exceedances(support.exceedance),
    )
    options: MapOptions = {"progress": solving.progress}
    if data is None:
        about_data = Modelling(
            fit=modelling.fit, fixed=modelling.fixed, drift=modelling.drift, noise=modelling.noise
        )
        refuse(
            "needs a file of data",
            values,
            about_data,
            searching,
            lines,
            by=by,
            time=time,
            times=times,
            classes=drawing.classes,
        )
        measurements = coords = measured = None
        targets = targets_without_data(read_area(places), read_options(reading), Notes(say))
        model, _ = read_model_without_values(modelling.model, targets.data[0])
        options.update(solving_options(solving, targets.data[0]))
        options["mean"] = for_each("--mean", modelling.mean, 1)[0]
    else:
        measurements = read_data(
            [data],
            reading,
            values,
            places,
            by=grouping(by, time, times),
            noise=modelling.noise,
            classes=drawing.classes or None,
        )
        if drawing.classes or measurements.has_words:
            from krigax.cli.output.classes import NOT_FOR_CLASSES, IndicatorRun

            refuse(NOT_FOR_CLASSES, trending, plot_total=drawing.plot_total)
            flags = support, modelling, searching, lines, solving
            run = IndicatorRun.of_classes(measurements, inputs, output, plot, *flags)
            return run.simulate(drawing.size, drawing.seed, not drawing.summary, drawing.totals)
        line_keywords = lines_for(measurements, lines)
        targets = at_times(targets_for(measurements, line_keywords), measurements, time, times)
        options.update(run_options(measurements, solving, line_keywords))
    files: SimulationFiles | SimulatedCubeFiles
    if targets.times is not None:
        layers = SimulatedCubeFiles.layers(support, 0 if drawing.summary else drawing.size)
        cube, options["target_times"] = CubeFile(targets, inputs, output, support, layers), targets.times
        files = SimulatedCubeFiles(cube, plot, drawing.totals, drawing.plot_total, trending)
    else:
        refuse("needs --time and --times", trending)
        files = SimulationFiles(
            targets,
            inputs,
            output,
            support,
            plot,
            drawing.totals,
            drawing.plot_total,
            levels,
            drawing.size,
            not drawing.summary,
        )
    options.update(target_options(support, measurements.covariates if measurements else (), targets))
    if measurements is not None:
        (variable,), model = variables_and_model(measurements, modelling, searching, line_keywords)
        coords, measured = variable.coords, variable.values
        options.update(keywords_of(variable))
    size, seed, keep = drawing.size, drawing.seed, not drawing.summary
    drawn = kx.simulate(coords, measured, targets.places, model, size=size, seed=seed, keep=keep, **options)
    files.write(drawn)
