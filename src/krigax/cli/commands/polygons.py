"""`krigax polygons`."""

from pathlib import Path
from typing import Annotated

import krigax as kx
from krigax.cli.flags.checks import input_files
from krigax.cli.flags.declarations import Argument, flag
from krigax.cli.flags.files import By, DataFile, Output, Reading, Values
from krigax.cli.flags.kriging import Lines, Modelling, Searching, Solving
from krigax.cli.messages import say, wrote

Shapes = Annotated[Path, Argument("POLYGONS", "A GIS layer, a .bln file, or a table of vertices or WKT.")]
ShapeLayer = Annotated[str | None, flag("NAME", "The polygons' layer of a GeoPackage.")]
Results = Annotated[
    list[str] | None, flag("NAMES", "Give only these results, such as mean,total. Default: all.")
]
_RESULTS = ("area", "mean", "mean_se", "total", "total_se", "status")


def polygons(
    data: DataFile,
    shapes: Shapes,
    *,
    output: Output = None,
    polygon_layer: ShapeLayer = None,
    layers: Results = None,
    values: Values,
    by: By = None,
    modelling: Modelling,
    searching: Searching,
    lines: Lines,
    solving: Solving,
    reading: Reading,
) -> None:
    """Estimate the mean and total over each polygon, with standard errors.

    The output has a row for each polygon, with all its attributes: a .csv or .xlsx, or with the shapes too, a
    .gpkg or .geojson. Covariates need rasters.
    """
    from krigax.cli.output.checks import check_outputs
    from krigax.cli.output.layers import chosen_layers
    from krigax.cli.output.summary import printed_rows, show_run, show_table
    from krigax.cli.steps.labels import distance_unit, field_names
    from krigax.cli.steps.lines import lines_for
    from krigax.cli.steps.measurements import read_data
    from krigax.cli.steps.models import variables_and_model
    from krigax.cli.steps.options import run_options
    from krigax.cli.steps.variables import keywords_of
    from krigax.io.output.polygons import POLYGON_ENDINGS, check_polygon_output
    from krigax.problem.polygons import read_outlines

    check_outputs(input_files(data, reading, shapes, values, modelling, lines), [(output, POLYGON_ENDINGS)])
    chosen = chosen_layers(layers, _RESULTS) or _RESULTS
    measurements = read_data([data], reading, values, by=by, noise=modelling.noise, in_outlines=True)
    line_keywords, table = lines_for(measurements, lines), measurements.primary
    if (covariates := measurements.covariates_anywhere()) is None and measurements.covariates:
        raise ValueError("within polygons a covariate needs a raster: give --covariate COLUMN=RASTER")
    outlines = read_outlines(shapes, table.crs, polygon_layer)
    outlines.placed(table.crs, table.geographic)  # A faulty polygon is refused before a model is fitted.
    if output is not None:
        attributes = 0 if outlines.attributes is None else outlines.attributes.shape[1]
        check_polygon_output(output, len(outlines.names) * len(field_names(table)), 8 + attributes)
    options = run_options(measurements, solving, line_keywords)
    (variable,), model = variables_and_model(measurements, modelling, searching, line_keywords)
    means = kx.krige_polygons(
        variable.coords,
        variable.values,
        outlines,
        model,
        crs=table.crs,
        target_covariates=covariates,
        progress=solving.progress,
        **keywords_of(variable),
        **options,
    )
    show_run("Kriged", means._provenance, table)
    say(
        f"Areas are those on the ground, in square {distance_unit(table)}, and a total is the mean times the "
        "area."
    )
    frame = means.to_frame()
    if means.mean.ndim > 1:
        frame["field"] = [field_names(table)[number] for number in frame["field"]]
    unwanted = [name for name in _RESULTS if name not in chosen]
    results, frame = frame.loc[:, :"status"].drop(columns=unwanted), frame.drop(columns=unwanted)
    if output is None:
        show_table(results, None)
        return
    say(*printed_rows(results))
    means._write(frame, output)
    wrote(output)
