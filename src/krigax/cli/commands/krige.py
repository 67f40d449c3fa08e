"""`krigax krige`."""

from dataclasses import replace

import krigax as kx
from krigax.cli.flags.files import By, DataFile, MapContent, Output, Places, Plot, Reading, Values
from krigax.cli.flags.groups import input_files, refuse
from krigax.cli.flags.kriging import Cluster, Lines, Modelling, Searching, Solving
from krigax.cli.flags.syntax import counts
from krigax.cli.interrupts import unwinding_on_interrupt
from krigax.cli.messages import say, wrote


def krige(
    data: DataFile,
    *,
    output: Output = None,
    plot: Plot = None,
    values: Values,
    by: By = None,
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
    output picks its format: .nc, .csv, .xlsx, .geojson, .gpkg, .gslib, .tif, .asc, .grd or .zarr.
    With --by, a .nc file is a cube with an axis for the groups, and a .tif has a band for each.
    """
    from krigax.cli.steps import models, options, showing
    from krigax.io.output.zarr_layout import label_fields
    from krigax.surveys.output import files, sentences

    inputs = input_files(data, values, modelling, places, lines)
    store = output if output is not None and output.suffix.lower() == ".zarr" else None
    points = options.read_data([data], reading, values, places, by=by)
    found, table = options.lines_of(lines, points, darcy=content.gradient and store is None), points.primary
    settings = options.MapOptions(**options.run_options(points, solving, found), progress=solving.progress)
    targets = points.targets(found.get("boundaries", ()))
    if store is None:
        refuse("needs an output that ends in .zarr", cluster)
        writer = showing.map_files(output, plot, content, lines, targets, points, inputs)
    else:
        whole = replace(content, block=None, block_points=None, gradient=False)
        refuse(
            "does not combine with a .zarr output, which is written tile by tile",
            whole,
            at=places.at,
            plot=plot,
        )
        files.check_store(inputs, store)
    settings.update(options.target_options(content, points.covariates, targets))
    settings["gradient"] = content.gradient if store else writer.needs_gradient
    (variable,), model = models.variables_and_model(points, modelling, searching, found)
    settings.update(options.keywords_of(variable))
    if store is None:
        showing.show_map(
            kx.krige(variable.coords, variable.values, targets.places, model, **settings), writer
        )
        return
    from krigax.cluster.client import connect

    assert isinstance(targets.places, kx.Grid)
    arguments = variable.coords, variable.values, targets.places, model
    tile = None if cluster.tile is None else counts("--tile", cluster.tile)
    with unwinding_on_interrupt(), connect(cluster.scheduler, cluster.workers) as client:
        written = kx.krige_to_zarr(
            *arguments, path=store, client=client, tile=tile, crs=table.crs, **settings
        )
    if table.groups is not None:
        label_fields(store, table.groups)
    say(*sentences.on_findings(written.attrs.get("findings", ""), table))
    wrote(store)
