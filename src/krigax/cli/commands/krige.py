"""`krigax krige`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import krigax as kx
from krigax.cli.flags.checks import input_files, refuse
from krigax.cli.flags.declarations import flag, switch
from krigax.cli.flags.files import By, DataFile, MapContent, Output, Places, Plot, Reading, Values
from krigax.cli.flags.kriging import Cluster, Lines, Modelling, Searching, Solving
from krigax.cli.flags.times import Time, Times
from krigax.cli.messages import say, wrote


def krige(
    data: DataFile,
    *,
    output: Output = None,
    plot: Plot = None,
    save_model: Annotated[
        Path | None, flag("FILE.json", "Write the model that made the map. As --model, it repeats the map.")
    ] = None,
    dry_run: Annotated[
        bool, switch("Check everything and print the plan, but fit, krige and write nothing.")
    ] = False,
    values: Values,
    by: By = None,
    time: Time = None,
    times: Times = None,
    modelling: Modelling,
    places: Places,
    searching: Searching,
    content: MapContent,
    lines: Lines,
    solving: Solving,
    cluster: Cluster,
    reading: Reading,
) -> None:
    """Make a map from scattered measurements.

    With no --model, one is fitted to the survey, with its scales, nugget, anisotropy and skew, and the run
    says what it found; lower_95 and upper_95 then hold the 95 % interval. With no --cell, --grid or --at,
    the grid is that of a covariate raster, or else covers a polygon --mask or the data. The ending of the
    output picks its format: .nc, .csv, .xlsx, .geojson, .gpkg, .gslib, .tif, .asc, .grd, .vtk or .zarr.
    With --by, a .nc file is a cube with an axis for the groups, and a .tif has a band for each.
    With --time the same holds for the --times, and every map draws on all the dates; --plot is then a panel
    of maps, or the series at each point of --at.
    A --value of words is mapped as classes, as by the command indicators.
    """
    from krigax.cli.output.checks import check_outputs, check_store
    from krigax.cli.output.cubes import CubeFiles
    from krigax.cli.output.map_files import MapFiles, refuse_no_output
    from krigax.cli.steps.lines import lines_for
    from krigax.cli.steps.measurements import read_data
    from krigax.cli.steps.model_files import save_used_model
    from krigax.cli.steps.models import variables_and_model, variables_and_stated_model
    from krigax.cli.steps.options import MapOptions, run_options
    from krigax.cli.steps.site import plan_for, site_of
    from krigax.cli.steps.targets import target_options, targets_for
    from krigax.cli.steps.times import at_times, grouping
    from krigax.cli.steps.variables import keywords_of

    inputs = input_files(data, reading, values, modelling, places, lines, content.outline)
    is_timed = time is not None and by is None
    store = output if output is not None and output.suffix.lower() == ".zarr" and not is_timed else None
    measurements = read_data(
        [data], reading, values, places, by=grouping(by, time, times), noise=modelling.noise, classes=None
    )
    if measurements.has_words:
        from krigax.cli.output.classes import NOT_FOR_CLASSES, IndicatorRun

        refuse(NOT_FOR_CLASSES, cluster, save_model=save_model, dry_run=dry_run)
        flags = content, modelling, searching, lines, solving
        return IndicatorRun.of_classes(measurements, inputs, output, plot, *flags).krige(None)
    line_keywords = lines_for(measurements, lines, darcy_flux=content.gradient and store is None)
    options = MapOptions(**run_options(measurements, solving, line_keywords), progress=solving.progress)
    targets = at_times(targets_for(measurements, line_keywords), measurements, time, times)

    # The outputs are checked before the model, whose fit may take long.
    files: MapFiles | CubeFiles
    if is_timed:
        refuse("does not combine with --time, whose maps are made in memory", cluster)
        if not (dry_run or save_model or output or plot or content.figure or content.report):
            raise ValueError("there is nothing to write: give -o FILE, such as -o maps.nc, or a figure")
        files, options["target_times"] = (
            CubeFiles(measurements, targets, inputs, output, plot, content),
            targets.times,
        )
    elif store is None:
        refuse("needs an output that ends in .zarr", cluster)
        if not (dry_run or save_model):
            refuse_no_output(output, plot, content)
        is_default = modelling.model is None and modelling.fit is None
        files = MapFiles(
            measurements, targets, inputs, output, plot, content, lines.transmissivity, is_default
        )
    else:
        needing_whole_map = replace(content, block=None, block_points=None, gradient=False)
        refuse(
            "does not combine with a .zarr output, which is written tile by tile",
            needing_whole_map,
            at=places.at,
            plot=plot,
        )
        check_store(inputs, store)
    if save_model is not None:
        maps = [(path, ()) for path in (None if store or is_timed else output, content.contour_lines)]
        check_outputs(inputs, [(save_model, (".json",)), *maps])
    options.update(target_options(content, measurements.covariates, targets))
    options["gradient"] = content.gradient if store else files.needs_gradient
    if dry_run:
        refit = modelling.fit is not None
        (variable,), model = variables_and_stated_model(measurements, modelling, searching, refit)
        options.update(keywords_of(variable))
        say(str(plan_for(variable, model, modelling, targets.places, options)), "Nothing was written.")
        return
    (variable,), model = variables_and_model(measurements, modelling, searching, line_keywords)
    options.update(keywords_of(variable))

    if store is None:
        result = kx.krige(variable.coords, variable.values, targets.places, model, **options)
        files.write(result)
        model = result.model
    else:
        from krigax.cli.output.zarr_store import krige_to_store

        assert isinstance(targets.places, kx.Grid)
        krige_to_store(measurements.primary, targets.places, model, options, store, cluster)
        if save_model is not None:
            # A store keeps no model, and the same data are fitted to the same one again.
            model = site_of(variable, model, targets.places, options).model
    if save_model is not None:
        assert model is not None
        save_used_model(model, variable.drift, measurements, save_model)
        wrote(save_model)
