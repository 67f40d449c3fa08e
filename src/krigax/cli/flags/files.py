"""Flags about what is read and what is written."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from krigax.cli.flags.groups import flag

DataFile = Annotated[
    Path,
    typer.Argument(metavar="DATA", help="Points: a text table, Geo-EAS, .xlsx, GeoJSON, .gpkg or .shp."),
]
DataFiles = Annotated[
    list[Path],
    typer.Argument(metavar="DATA...", help="One file of points, or one file for each variable."),
]
Output = Annotated[Path | None, flag("--output", "FILE", "The file to write.", "-o")]
Plot = Annotated[Path | None, flag("--plot", "FILE", "Draw a figure: .png, .pdf, .svg and others.")]
By = Annotated[
    str | None, flag("--by", "COLUMN", "Take the rows of each date, or other group, as a field of their own.")
]


@dataclass(frozen=True)
class Reading:
    x: Annotated[str | None, flag("--x", "COLUMN", "Easting or longitude, by name or number from 1.")] = None
    y: Annotated[str | None, flag("--y", "COLUMN", "Northing or latitude; 0 for a transect.")] = None
    z: Annotated[str | None, flag("--z", "COLUMN", "A third coordinate; 0 for none.")] = None
    nodata: Annotated[
        list[str] | None, flag("--nodata", "CODE", "A code for a missing value, or 'none'. Repeatable.")
    ] = None
    detection_limit: Annotated[
        str | None, flag("--detection-limit", "RULE", "What stands for '<0.1': half, limit, zero or drop.")
    ] = None
    geographic: Annotated[
        bool | None, flag("--geographic/--no-geographic", None, "Whether x and y are longitude and latitude.")
    ] = None
    crs: Annotated[
        str | None, flag("--crs", "CRS", "The coordinate system to work and write in, such as EPSG:32633.")
    ] = None
    decimal: Annotated[str | None, flag("--decimal", "MARK", "The decimal mark: . or ,")] = None
    separator: Annotated[str | None, flag("--separator", "MARK", "A character, 'tab' or 'space'.")] = None
    encoding: Annotated[str | None, flag("--encoding", "NAME", "Of the text, such as cp1251.")] = None
    layer: Annotated[str | None, flag("--layer", "NAME", "A sheet or GeoPackage layer.")] = None
    where: Annotated[
        list[str] | None,
        flag("--where", "COLUMN=VALUE", "Read only these rows. Repeat it for more values or columns."),
    ] = None
    date_format: Annotated[
        str | None, flag("--date-format", "FORM", "Of dates that are in doubt, such as %d/%m/%Y.")
    ] = None
    drop_unlocated: Annotated[
        bool, flag("--drop-unlocated", None, "Drop the rows that lack a coordinate.")
    ] = False

    def keywords(self) -> dict[str, Any]:
        """As `read_points` takes them."""
        chosen: dict[str, list[str]] = {}
        for condition in self.where or ():
            column, equals, value = condition.partition("=")
            if not (column and equals):
                raise ValueError(f"--where takes COLUMN=VALUE, such as analyte=pH, not {condition!r}")
            chosen.setdefault(column.strip(), []).append(value)
        return vars(self) | {"where": chosen}


@dataclass(frozen=True)
class Values:
    value: Annotated[
        list[str] | None,
        flag("--value", "COLUMN", "The measured values, by name or number from 1. Repeatable."),
    ] = None
    kod: Annotated[
        str | None,
        flag(
            "--kod",
            "COLUMN",
            "Parts wells (0) from fixed-head lines (positive) and flux lines (negative). "
            "A column named kod is used unasked, unless this is 0.",
        ),
    ] = None
    covariate: Annotated[
        list[str] | None,
        flag(
            "--covariate",
            "COLUMN[=RASTER]",
            "External drift from a column. Targets take it from RASTER, or from that column of --at. "
            "Repeatable.",
        ),
    ] = None
    covariate_raster: Annotated[
        list[Path] | None,
        flag(
            "--covariate-raster", "RASTER", "External drift sampled at the data and the targets. Repeatable."
        ),
    ] = None
    categorical: Annotated[
        list[str] | None,
        flag("--categorical", "NAME", "This covariate's numbers are codes of classes. Repeatable."),
    ] = None
    lognormal: Annotated[
        bool, flag("--lognormal", None, "Work on logarithms; estimates are transformed back.")
    ] = False


@dataclass(frozen=True)
class Places:
    cell: Annotated[
        str | None,
        flag(
            "--cell",
            "SIZE",
            "The spacing of a grid over the data or a polygon --mask, in the coordinates' unit: degrees "
            "for lon/lat, unless --crs projects them. One number, or one an axis: 10x5.",
        ),
    ] = None
    grid: Annotated[
        str | None,
        flag(
            "--grid",
            "AXES|RASTER",
            "The nodes as FIRST:LAST:STEP for x, y and any z, parted by commas: 0:500:10,0:300:10. "
            "Or a raster, whose cell centres are taken.",
        ),
    ] = None
    at: Annotated[Path | None, flag("--at", "POINTS", "A file of target points.")] = None
    mask: Annotated[
        list[str] | None,
        flag(
            "--mask", "FILE|hull", "Keep targets in polygons, on a raster's data or in the hull. Repeatable."
        ),
    ] = None


@dataclass(frozen=True)
class MapContent:
    format: Annotated[
        str | None,
        flag(
            "--format",
            "NAME",
            "netcdf, csv, xlsx, gslib, geotiff, esri-ascii, surfer7, surfer6 or surfer-ascii. "
            "Default: by ending.",
        ),
    ] = None
    block: Annotated[
        str | None, flag("--block", "SIZE", "Estimate the mean over blocks of this size: 40, or 40x20.")
    ] = None
    block_points: Annotated[
        str | None, flag("--block-points", "N", "Points on each axis of a block. Default: 4.")
    ] = None
    gradient: Annotated[
        bool, flag("--gradient", None, "Add the estimate's gradient; with --transmissivity, the Darcy flux.")
    ] = False
    exceedance: Annotated[
        list[str] | None, flag("--exceedance", "LEVEL", "Add the probability of exceeding it. Repeatable.")
    ] = None
    plot_variable: Annotated[
        str | None,
        flag(
            "--plot-variable",
            "NAME",
            "Draw one map: estimate, variance, interval_width, upper_95 or another layer; or flow, for "
            "contours with boundaries and arrows.",
        ),
    ] = None
    contours: Annotated[
        list[str] | None,
        flag("--contours", "N|LEVEL", "Draw contours: how many, or levels, repeated or as 5:8:0.5."),
    ] = None
