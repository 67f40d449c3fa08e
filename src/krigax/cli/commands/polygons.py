"""`krigax polygons`."""

from pathlib import Path
from typing import Annotated

import typer

import krigax as kx
from krigax.cli.flags.files import By, DataFile, Output, Reading, Values
from krigax.cli.flags.groups import flag, input_files
from krigax.cli.flags.kriging import Lines, Modelling, Searching, Solving
from krigax.cli.messages import say

Shapes = Annotated[Path, typer.Argument(metavar="POLYGONS", help="A GeoJSON, GeoPackage or shapefile.")]
ShapeLayer = Annotated[str | None, flag("NAME", "The polygons' layer of a GeoPackage.")]


def polygons(
    data: DataFile,
    shapes: Shapes,
    *,
    output: Output = None,
    polygon_layer: ShapeLayer = None,
    values: Values,
    by: By = None,
    modelling: Modelling,
    searching: Searching,
    lines: Lines,
    solving: Solving,
    reading: Reading,
) -> None:
    """Estimate the mean and total over each polygon, with standard errors.

    The output is a .csv or .xlsx with one row a polygon. Covariates need rasters.
    """
    from krigax.cli.steps import models, options, showing
    from krigax.surveys.fields import field_names
    from krigax.surveys.output import files
    from krigax.surveys.tables import distance_unit

    files.check_outputs(input_files(data, shapes, values, modelling, lines), [(output, files.TABLE)])
    points = options.read_data([data], reading, values, by=by)
    found, table = options.lines_of(lines, points), points.primary
    if (covariates := points.covariates_anywhere()) is None and points.covariates:
        raise ValueError("within polygons a covariate needs a raster: give --covariate COLUMN=RASTER")
    settings = options.run_options(points, solving, found)
    (variable,), model = models.variables_and_model(points, modelling, searching, found)
    means = kx.krige_polygons(
        *(variable.coords, variable.values, shapes, model),
        crs=table.crs,
        layer=polygon_layer,
        target_covariates=covariates,
        progress=solving.progress,
        **options.keywords_of(variable),
        **settings,
    )
    showing.show_run("Kriged", means._provenance, table)
    say(f"Areas are in square {distance_unit(table)}, and a total is the mean times the area.")
    frame = means.to_frame()
    if "field" in frame:
        frame["field"] = [field_names(table)[number] for number in frame["field"]]
    showing.show_table(frame, output)
