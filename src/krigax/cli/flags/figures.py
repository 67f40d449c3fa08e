"""Flags about the figure and the report for a client."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from krigax.cli.flags.declarations import flag


@dataclass(frozen=True)
class Presentation:
    """What both a figure and a report show beside the map."""

    title: Annotated[str | None, flag("TEXT", "The title of the --figure and the --report.")] = None
    note: Annotated[list[str] | None, flag("TEXT", "A note, such as the date of sampling. Repeatable.")] = (
        None
    )
    quantity: Annotated[str | None, flag("TEXT", "What was measured. Default: the name of its column.")] = (
        None
    )
    unit: Annotated[str | None, flag("TEXT", "Of the values, if the file does not state it.")] = None
    distance_unit: Annotated[str | None, flag("m|ft|km", "Of the coordinates, if nothing states it.")] = None
    site_names: Annotated[str | None, flag("COLUMN", "The names to post at the sites; 0 for none.")] = None
    outline: Annotated[Path | None, flag("FILE", "The site's edge, to draw. Default: a polygon --mask.")] = (
        None
    )
    level: Annotated[list[str] | None, flag("Z", "In 3-D, draw the level at this height. Repeatable.")] = None
    section: Annotated[
        list[str] | None, flag("X,Y,X,Y", "In 3-D, draw the section through these places. Repeatable.")
    ] = None


@dataclass(frozen=True)
class FigureStyle:
    """What concerns the figure alone."""

    page: Annotated[
        str | None,
        flag("SIZE", "Of the --figure: A4 (default) to A0, letter, legal or tabloid; or as A3-portrait."),
    ] = None
    scale: Annotated[
        str | None, flag("linear|log", "Of the --figure's colours. Default: to suit the data.")
    ] = None
    fade: Annotated[
        str | None, flag("DISTANCE|none", "The --figure fades the ground that is farther from the data.")
    ] = None
    reach: Annotated[
        float | None, flag("DISTANCE", "In 3-D, the --figure posts the data this near its level or section.")
    ] = None


@dataclass(frozen=True)
class ClientFlags(FigureStyle, Presentation):
    """The figure for a client, and the standard that it shows."""

    figure: Annotated[
        Path | None, flag("FILE", "Draw a finished map on a page, for a client: .pdf, .svg or .png.")
    ] = None
    standard: Annotated[
        list[str] | None,
        flag("LEVEL", "An --exceedance level that a --figure draws as the standard. Repeatable."),
    ] = None
