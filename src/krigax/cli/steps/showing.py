"""Results: printed, and written if asked."""

import shlex
import sys
from pathlib import Path

import pandas as pd

from krigax.cli.flags.files import MapContent
from krigax.cli.flags.groups import refuse
from krigax.cli.flags.kriging import Lines
from krigax.cli.flags.syntax import count_or_list, exceedances, repeated
from krigax.cli.messages import say, warned, with_flags, wrote
from krigax.io.output.tables import write_table
from krigax.results.kriging import KrigingResult
from krigax.results.provenance import Provenance
from krigax.results.validation import CrossValidation
from krigax.surveys.measurements import Measurements
from krigax.surveys.output.files import draw
from krigax.surveys.output.map_files import MapFiles
from krigax.surveys.output.maps import labelled
from krigax.surveys.output.sentences import on_findings, on_groups, on_options, on_outliers, on_scores
from krigax.surveys.output.validation import as_rows, group_scores, residual_table
from krigax.surveys.tables import Located
from krigax.surveys.targets import MapTargets

_MOST_ROWS = 200


def show_table(frame: pd.DataFrame, output: Path | None) -> None:
    if len(frame) <= _MOST_ROWS or output is None:
        say(frame.head(_MOST_ROWS).to_string(index=False, float_format="{:.7g}".format))
    if output is not None:
        wrote(write_table(frame, output))
    elif len(frame) > _MOST_ROWS:
        say(f"These are the first {_MOST_ROWS} of {len(frame):,} rows; -o FILE.csv writes them all.")


def show_run(verb: str, about: Provenance, table: Located) -> None:
    say(*on_findings(about.findings_text, table), f"{verb} with {on_options(about.options)}.")


def show_validation(
    result: CrossValidation, data: Measurements, output: Path | None, plot: Path | None
) -> None:
    pooled, table = as_rows(result, data.primary)
    say(*on_scores(pooled, table), *on_outliers(pooled, table))
    if pivot := data.primary._pivot:
        say(*on_groups(group_scores(result, pivot)))
    if output is not None:
        wrote(write_table(residual_table(result, data.primary, data.notes), output))
    if plot is not None:
        wrote(draw(labelled(pooled, table, table.names[0]).plot(), plot))


def map_files(
    output: Path | None,
    plot: Path | None,
    flags: MapContent,
    lines: Lines,
    targets: MapTargets,
    data: Measurements,
    inputs: list[Path],
) -> MapFiles:
    """Checked before anything is computed."""
    if not (output or plot or flags.report or flags.contour_lines):
        raise ValueError("there is nothing to write: give -o FILE, such as -o map.nc, --plot or --report")
    if not (plot or flags.contour_lines):
        refuse("needs --plot or --contour-lines", plot_variable=flags.plot_variable, contours=flags.contours)
    if flags.plot_variable == "flow" and not flags.contour_lines:
        refuse("does not combine with the flow plot, which has its own", contours=flags.contours)
    contours = count_or_list(sorted(set(repeated("--contours", flags.contours)))) if flags.contours else None
    content = {name: own for name, own in vars(flags).items() if not name.startswith("block")}
    content |= {"contours": contours, "exceedance": exceedances(flags.exceedance)}
    files = MapFiles(data, targets, inputs, output, plot, lines.transmissivity, **content)
    files.check()
    return files


def show_map(result: KrigingResult, files: MapFiles) -> None:
    show_run("Kriged", result._provenance, files.data.primary)
    say(*files.summary(result))
    notes = [with_flags(line) for line in (*files.data.notes, *warned)]
    for paths in files.write(result, notes, shlex.join(["krigax", *sys.argv[1:]])):
        wrote(*paths)
