"""`krigax polygons`."""

from pathlib import Path
from typing import Annotated

import krigax as kx
from krigax.cli.flags.checks import input_files
from krigax.cli.flags.declarations import Argument, flag
from krigax.cli.flags.files import By, DataFile, Output, Reading, Values
from krigax.cli.flags.kriging import Lines, Modelling, Searching, Solving
from krigax.cli.messages import say

Shapes = Annotated[Path, Argument("POLYGONS", "A GeoJSON, GeoPackage or shapefile.")]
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
    from krigax.cli.output.checks import TABLE_ENDINGS, check_outputs
    from krigax.cli.output.summary import show_run, show_table
    from krigax.cli.steps.labels import distance_unit, field_names
    from krigax.cli.steps.lines import lines_for
    from krigax.cli.steps.measurements import read_data
    from krigax.cli.steps.models import variables_and_model
    from krigax.cli.steps.options import run_options
    from krigax.cli.steps.variables import keywords_of

    check_outputs(input_files(data, reading, shapes, values, modelling, lines), [(output, TABLE_ENDINGS)])
    measurements = read_data([data], reading, values, by=by, noise=modelling.noise)
    line_keywords, table = lines_for(measurements, lines), measurements.primary
    if (covariates := measurements.covariates_anywhere()) is None and measurements.covariates:
        raise ValueError("within polygons a covariate needs a raster: give --covariate COLUMN=RASTER")
    options = run_options(measurements, solving, line_keywords)
    (variable,), model = variables_and_model(measurements, modelling, searching, line_keywords)
    means = kx.krige_polygons(
        variable.coords,
        variable.values,
        shapes,
        model,
        crs=table.crs,
        layer=polygon_layer,
        target_covariates=covariates,
        progress=solving.progress,
        **keywords_of(variable),
        **options,
    )
    show_run("Kriged", means._provenance, table)
    say(f"Areas are in square {distance_unit(table)}, and a total is the mean times the area.")
    frame = means.to_frame()
    if "field" in frame:
        frame["field"] = [field_names(table)[number] for number in frame["field"]]
    show_table(frame, output)
