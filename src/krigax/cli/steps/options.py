"""From the flags to the library's arguments."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import get_args

from krigax.base.typing import DTypeName
from krigax.cli.flags.files import Places, Reading, Support, Values
from krigax.cli.flags.groups import choice, is_file, refuse
from krigax.cli.flags.kriging import Lines, Solving
from krigax.cli.flags.syntax import (
    count_or_list,
    counts,
    for_each,
    grid_axes,
    limits,
    numbers,
    repeated,
    sizes,
)
from krigax.cli.flags.variograms import Classes, Pairs
from krigax.cli.messages import say
from krigax.geometry.grid import Grid
from krigax.geometry.lines import Flux
from krigax.io.lines.record import Line
from krigax.io.tables.points import PointTable
from krigax.models.transforms import TransformName
from krigax.problem.options import LayerKeywords, RunKeywords, SupportKeywords
from krigax.surveys.area import Area
from krigax.surveys.covariates import Covariate, read_covariates
from krigax.surveys.fitting import PairOptions
from krigax.surveys.fitting import keywords_of as keywords_of
from krigax.surveys.lines import LineFiles, LineKeywords
from krigax.surveys.measurements import Measurements, read_measurements
from krigax.surveys.notes import Notes
from krigax.surveys.survey import MapOptions as MapOptions
from krigax.surveys.tables import Located, ReadOptions
from krigax.surveys.targets import MapTargets
from krigax.validation.held_out import Folds


class TargetOptions(SupportKeywords, LayerKeywords):
    pass


def reading_of(flags: Reading) -> ReadOptions:
    chosen: dict[str | int, list[str]] = {}
    for condition in flags.where or ():
        column, equals, value = condition.partition("=")
        if not (column and equals):
            raise ValueError(f"--where takes COLUMN=VALUE, such as analyte=pH, not {condition!r}")
        chosen.setdefault(column.strip(), []).append(value)
    text = ReadOptions(decimal=flags.decimal, separator=flags.separator, encoding=flags.encoding)
    cells = ReadOptions(
        nodata=flags.nodata, detection_limit=flags.detection_limit, date_format=flags.date_format
    )
    rows = ReadOptions(layer=flags.layer, where=chosen, drop_unlocated=flags.drop_unlocated)
    return (
        text
        | cells
        | rows
        | ReadOptions(x=flags.x, y=flags.y, z=flags.z, geographic=flags.geographic, crs=flags.crs)
    )


def area_of(flags: Places) -> Area:
    grid = flags.grid if flags.grid is None or is_file(flags.grid) else Grid(*grid_axes(flags.grid))
    return Area.of(sizes("--cell", flags.cell), grid, flags.at, flags.mask or ())


def read_data(
    paths: Sequence[Path],
    reading: Reading,
    values: Values,
    places: Places | None = None,
    *,
    by: str | None = None,
    joint: bool = False,
    classes: bool = False,
    predict: str | None = None,
    is_aquifer: bool = False,
) -> Measurements:
    if joint:
        refuse("is for one variable in one file", by=by)
    if values.lognormal and values.transform != "log":
        refuse("does not combine with --lognormal, which is --transform log", transform=values.transform)
    name = "log" if values.lognormal else values.transform
    transform = (
        None if name is None else choice("--transform", name.replace("-", "_"), get_args(TransformName))
    )
    named = values.value or []
    columns = for_each("--value", named, len(paths)) if len(paths) > 1 or len(named) < 2 else [named]
    sources = [text.partition("=")[::2] for text in values.covariate or ()]
    rasters = [(None, path) for path in values.covariate_raster or ()]
    covariates = read_covariates([*sources, *rasters], values.categorical or (), reading.nodata)
    area, notes = None if places is None else area_of(places), Notes(say)
    data = read_measurements(
        paths,
        columns,
        reading_of(reading),
        notes,
        covariates=covariates,
        area=area,
        by=by,
        kod=values.kod,
        joint=joint,
        classes=classes,
        predict=predict,
    )
    if transform not in ("boxcox", "normal_score"):
        refuse("needs --transform boxcox or normal_score", decluster=values.decluster)
    return replace(data.transformed(transform, is_aquifer), declustered=values.decluster)


def targets_alone(places: Places, reading: Reading) -> MapTargets:
    return MapTargets.without_data(area_of(places), reading_of(reading), Notes(say))


def read_lines(
    flags: Lines,
    data: Located,
    reading: ReadOptions,
    notes: Notes,
    kod: Sequence[Line] = (),
    darcy: bool = False,
) -> LineKeywords:
    """With `darcy`, the transmissivity has another use."""
    lines = LineFiles(**vars(flags)).read(data, reading, notes, kod)
    if "boundaries" not in lines:
        refuse("needs boundaries", line_spacing=flags.line_spacing, line_step=flags.line_step)
    if not any(isinstance(line, Flux) for line in lines.get("boundaries", ())):
        refuse("needs a flux line", perpendicular_flux=flags.perpendicular_flux)
        if not (darcy or kod or flags.boundaries or flags.barriers):
            refuse("needs a flux line or --gradient", transmissivity=flags.transmissivity)
    return lines


def lines_of(flags: Lines, data: Measurements, darcy: bool = False) -> LineKeywords:
    return read_lines(flags, data.primary, data.reading, data.notes, data.lines, darcy)


def solving_options(flags: Solving, data: Located) -> RunKeywords:
    options = RunKeywords(
        geographic=data.geographic, local_variance=flags.local_variance, smoothing=flags.smoothing
    )
    options["dtype"] = choice("--dtype", flags.dtype, get_args(DTypeName))
    options["bounds"] = None if flags.bounds is None else limits(flags.bounds)
    return options


def run_options(data: Measurements, flags: Solving, lines: LineKeywords) -> RunKeywords:
    options, is_log = solving_options(flags, data.primary), data.transform == "log"
    data.check_bounds(options["bounds"] or (None, None))
    options |= {"lognormal": is_log, "transform": None if is_log else data.transform}
    return options | {"boundaries": lines.get("boundaries"), "barriers": lines.get("barriers")}


def target_options(flags: Support, covariates: Sequence[Covariate], targets: MapTargets) -> TargetOptions:
    if flags.block is None:
        refuse("needs --block", block_points=flags.block_points)
    return {
        "block": sizes("--block", flags.block),
        "block_points": counts("--block-points", flags.block_points or "4"),
        "target_covariates": targets.covariates(covariates),
        "mask": targets.mask,
    }


def folds_of(text: str | None, table: PointTable) -> Folds:
    if text == "spatial" and "spatial" not in table.columns:
        return "spatial"
    return None if text is None else int(text) if text.isdecimal() else table.labels(text)


def pair_options(pairs: Pairs, classes: Classes, seed: int) -> PairOptions:
    if not classes.azimuth:
        refuse("needs --azimuth", dip=classes.dip, tolerance=classes.tolerance)
    options = PairOptions(cutoff=pairs.cutoff, max_points=pairs.max_points, seed=seed, cloud=classes.cloud)
    options["azimuth"] = repeated("--azimuth", classes.azimuth) or None
    options["dip"] = repeated("--dip", classes.dip) or 0
    options["estimator"] = choice("--estimator", classes.estimator or "classical", ("classical", "cressie"))
    if pairs.bins:
        options["bins"] = count_or_list(numbers("--bins", pairs.bins))
    if classes.tolerance is not None:
        options["tolerance"] = classes.tolerance
    return options
