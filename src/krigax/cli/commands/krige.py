"""`krigax krige`."""

from pathlib import Path
from typing import Any

import krigax as kx
from krigax.cli.flags.files import By, DataFile, MapContent, Output, Places, Plot, Reading, Values
from krigax.cli.flags.groups import refuse
from krigax.cli.flags.kriging import Cluster, Lines, Modelling, Searching, Solving
from krigax.cli.flags.syntax import sizes
from krigax.cli.interrupts import unwinding_on_interrupt
from krigax.cli.messages import wrote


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
    output picks its format: .nc, .csv, .xlsx, .gslib, .tif, .asc, .grd or .zarr. With --by, a .nc
    file is a cube with an axis for the groups, and a .tif has a band for each.
    """
    from krigax.cli.steps import fields, files, maps, models, setup, targets, variables
    from krigax.io.output.zarr_layout import label_fields

    inputs = files.input_files(data, values, modelling, places, lines)
    store = output if output is not None and output.suffix.lower() == ".zarr" else None
    survey, raster = targets.read_for_map([data], reading, values, places, by=by)
    options = setup.run_options(survey, solving, lines, darcy=content.gradient and store is None)
    where = targets.choose_targets(places, survey, raster, options.get("boundaries", ()))
    writer = maps.MapWriter(output, plot, content, survey, inputs, lines.transmissivity)
    if store is None:
        refuse("needs an output that ends in .zarr", cluster)
        writer.check(where)
    else:
        _refuse_for_zarr(content, at=places.at, plot=plot)
        files.check_store(inputs, store)
    options |= maps.map_options(content, places, survey, where)
    (variable,), model = models.variables_and_model(survey, modelling, searching)
    arguments = variable.coords, variable.values, where.places, model
    options |= variables.keywords_of(variable)
    if store is None:
        writer.write(kx.krige(*arguments, **options))
    else:
        findings = _krige_tiles(arguments, options | {"crs": survey.primary.crs}, store, cluster)
        if survey.primary.groups is not None:
            label_fields(store, survey.primary.groups)
        fields.say_findings(findings, survey.primary)
        wrote(store)


def _refuse_for_zarr(content: MapContent, **flags: Any) -> None:
    flags |= {name: getattr(content, name) for name in ("format", "exceedance", "plot_variable", "contours")}
    refuse("does not combine with a .zarr output, which is a grid written tile by tile", **flags)


def _krige_tiles(arguments: tuple[Any, ...], options: dict[str, Any], store: Path, cluster: Cluster) -> str:
    from krigax.cluster.client import connect

    tile = sizes("--tile", cluster.tile, whole=True)
    with unwinding_on_interrupt(), connect(cluster.scheduler, cluster.workers) as client:
        written = kx.krige_to_zarr(*arguments, path=store, client=client, tile=tile, **options)
    return written.attrs.get("findings", "")
