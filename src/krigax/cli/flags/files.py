"""Flags about what is read and what is written."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from krigax.cli.flags.declarations import Argument, flag, switch
from krigax.cli.flags.figures import ClientFlags
from krigax.cli.flags.syntax import exceedances

DataFile = Annotated[
    Path,
    Argument("DATA", "Points: a text table, Geo-EAS, .xlsx, GeoJSON, .gpkg, .shp, .kml or .gpx."),
]
DataFiles = Annotated[
    list[Path],
    Argument("DATA...", "One file of points, or one file for each variable."),
]
Output = Annotated[Path | None, flag("FILE", "The file to write.", "--output", "-o")]
Plot = Annotated[Path | None, flag("FILE", "Draw a figure: .png, .pdf, .svg and others.")]
By = Annotated[
    str | None,
    flag(
        "COLUMN|PERIOD",
        "Take the rows of each date, month, quarter, year or other group as a field of their own.",
    ),
]


@dataclass(frozen=True)
class Reading:
    """How a file of points is written, and which of its rows to read."""

    x: Annotated[str | None, flag("COLUMN", "Easting or longitude, by name or number from 1.")] = None
    y: Annotated[str | None, flag("COLUMN", "Northing or latitude; 0 for a transect.")] = None
    z: Annotated[str | None, flag("COLUMN", "A third coordinate; 0 for none.")] = None
    nodata: Annotated[
        list[str] | None, flag("CODE", "A code for a missing value, or 'none'. Repeatable.")
    ] = None
    detection_limit: Annotated[
        str | None, flag("RULE", "For '<0.1': censored (default), half, limit, zero or drop.")
    ] = None
    geographic: Annotated[
        bool | None, switch("Whether x and y are longitude and latitude.", "--geographic/--no-geographic")
    ] = None
    crs: Annotated[
        str | None, flag("CRS", "The coordinate system to work and write in, such as EPSG:32633.")
    ] = None
    decimal: Annotated[str | None, flag("MARK", "The decimal mark: . or ,")] = None
    separator: Annotated[str | None, flag("MARK", "A character, 'tab' or 'space'.")] = None
    encoding: Annotated[str | None, flag("NAME", "Of the text, such as cp1251.")] = None
    layer: Annotated[str | None, flag("NAME", "A sheet or GeoPackage layer.")] = None
    where: Annotated[
        list[str] | None, flag("COLUMN=VALUE", "Read only these rows. Repeat it for more values or columns.")
    ] = None
    date_format: Annotated[str | None, flag("FORM", "Of dates that are in doubt, such as %d/%m/%Y.")] = None
    drop_unlocated: Annotated[bool, switch("Drop the rows that lack a coordinate.")] = False
    sites: Annotated[
        list[Path] | None,
        flag(
            "FILE",
            "The positions of the sites or collars, where the data have only results. Repeat it for a "
            "survey of drill holes.",
        ),
    ] = None
    key: Annotated[
        str | None, flag("COLUMN[=COLUMN]", "Names the site in the data, and in --sites. Default: found.")
    ] = None
    column: Annotated[
        list[str] | None,
        flag(
            "COLUMN=MEANING",
            "Say what a column is: qualifier, limit, unit, zone, from, to, azimuth, dip or unused. "
            "Repeatable.",
        ),
    ] = None


@dataclass(frozen=True)
class Columns:
    """Which columns and rasters hold the values and the covariates."""

    value: Annotated[
        list[str] | None, flag("COLUMN", "The measured values, by name or number from 1. Repeatable.")
    ] = None
    kod: Annotated[
        str | None,
        flag(
            "COLUMN",
            "Parts wells (0) from fixed-head lines (positive) and flux lines (negative). "
            "A column named kod is used unasked, unless this is 0.",
        ),
    ] = None
    covariate: Annotated[
        list[str] | None,
        flag(
            "COLUMN[=RASTER]",
            "External drift from a column. Targets take it from RASTER, or from that column of --at. "
            "Repeatable.",
        ),
    ] = None
    covariate_raster: Annotated[
        list[Path] | None, flag("RASTER", "External drift sampled at the data and the targets. Repeatable.")
    ] = None
    categorical: Annotated[
        list[str] | None, flag("NAME", "This covariate's numbers are codes of classes. Repeatable.")
    ] = None


@dataclass(frozen=True)
class Values(Columns):
    """The columns, and any transform of the values."""

    lognormal: Annotated[bool, switch("Work on logarithms; estimates are transformed back.")] = False
    transform: Annotated[
        str | None, flag("NAME", "Work on log, sqrt, boxcox or normal_score; a --model is of those.")
    ] = None
    decluster: Annotated[bool, switch("Give clustered data less weight in boxcox and normal_score.")] = False


@dataclass(frozen=True)
class Places:
    """Where to estimate."""

    cell: Annotated[
        str | None,
        flag(
            "SIZE",
            "The spacing of a grid over the data or a polygon --mask, in the coordinates' unit: degrees "
            "for lon/lat, unless --crs projects them. One number, or one an axis: 10x5.",
        ),
    ] = None
    grid: Annotated[
        str | None,
        flag(
            "AXES|RASTER",
            "The nodes as FIRST:LAST:STEP for x, y and any z, parted by commas: 0:500:10,0:300:10. "
            "Or a raster, whose cell centres are taken.",
        ),
    ] = None
    at: Annotated[Path | None, flag("POINTS", "A file of target points.")] = None
    mask: Annotated[
        list[str] | None,
        flag("FILE|hull", "Keep targets in polygons, on a raster's data or in the hull. Repeatable."),
    ] = None


@dataclass(frozen=True)
class Support:
    """The map's format and layers, and whether it holds points or the means of blocks."""

    format: Annotated[
        str | None,
        flag(
            "NAME",
            "netcdf, csv, xlsx, geojson, gpkg, gslib, geotiff, esri-ascii, surfer7, surfer6, "
            "surfer-ascii, vtk, vtr or vti. "
            "Default: by ending.",
        ),
    ] = None
    layers: Annotated[
        list[str] | None, flag("NAMES", "Write only these layers, such as estimate,variance. Default: all.")
    ] = None
    block: Annotated[
        str | None, flag("SIZE", "Estimate the mean over blocks of this size: 40, or 40x20.")
    ] = None
    block_points: Annotated[str | None, flag("N", "Points on each axis of a block. Default: 4.")] = None


@dataclass(frozen=True)
class Layers(Support):
    """What both a kriged and a simulated map may hold."""

    exceedance: Annotated[
        list[str] | None, flag("LEVEL", "Add the probability of exceeding it. Repeatable.")
    ] = None


@dataclass(frozen=True)
class MapContent(ClientFlags, Layers):
    """What a kriged map holds, and what is drawn from it."""

    gradient: Annotated[
        bool, switch("Add the estimate's gradient; with --transmissivity, the Darcy flux.")
    ] = False
    report: Annotated[Path | None, flag("PAGE.html", "Write a page to hand on, with checks.")] = None
    contour_lines: Annotated[
        Path | None, flag("FILE", "Write the estimate's contours as .geojson or .gpkg.")
    ] = None
    plot_variable: Annotated[
        str | None,
        flag(
            "NAME",
            "Draw one map: estimate, median, variance, interval_width, upper_95 or another layer; or flow, "
            "for contours with boundaries and arrows.",
        ),
    ] = None
    contours: Annotated[
        list[str] | None, flag("N|LEVEL", "Contours: how many, or levels, repeated or as 5:8:0.5.")
    ] = None

    @property
    def exceedance_levels(self) -> dict[str, float]:
        """The levels of --exceedance and --standard, by the names of their layers."""
        return exceedances(self.exceedance) | exceedances(self.standard, "--standard")
