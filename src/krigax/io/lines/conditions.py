"""The lines of a file as the boundaries and barriers that kriging takes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, overload

import numpy as np

from krigax.base.messages import Message, Option
from krigax.base.names import plain
from krigax.base.notices import warn
from krigax.base.typing import FilePath
from krigax.geometry.lines import FixedHead, Flux, NoFlow
from krigax.io.crs import CrsLike, check_crs
from krigax.io.features import features_of
from krigax.io.lines import formats
from krigax.io.lines.record import Line
from krigax.io.source import counted, naming, option

if TYPE_CHECKING:
    import geopandas as gpd

_LIKE_A_HEAD = re.compile(r"head|stage|level|elev|height|(?<![a-z])(z|h|g?wl|wse)(?![a-z])")


@overload
def read_lines(
    path: FilePath,
    *,
    barriers: Literal[False] = False,
    transmissivity: float | None = None,
    crs: CrsLike | None = None,
    layer: str | int | None = None,
) -> list[FixedHead | NoFlow | Flux]: ...


@overload
def read_lines(
    path: FilePath, *, barriers: Literal[True], crs: CrsLike | None = None, layer: str | int | None = None
) -> list[np.ndarray]: ...


def read_lines(
    path: FilePath,
    *,
    barriers: bool = False,
    transmissivity: float | None = None,
    crs: CrsLike | None = None,
    layer: str | int | None = None,
) -> Sequence[FixedHead | NoFlow | Flux | np.ndarray]:
    """Read a table, a GIS layer or a .bln file as a list of `FixedHead`, `NoFlow` and `Flux`.

    Parameters
    ----------
    barriers : give what `barriers=` takes instead: the vertices of the lines whose kind is barrier, or of
        every line if none is.
    transmissivity : for flux lines that state none.
    crs : the system of the data. Lines in another known system are reprojected to it.
    layer : a sheet or GeoPackage layer, by name or by number from 1.
    """
    lines = formats.read_records(path, crs=crs, layer=layer)
    marked = [line for line in lines if line.kind == "barrier"]
    if barriers:
        return [line.vertices for line in marked or lines]
    if marked:
        warn(
            Message(
                f"left out {counted(len(marked), 'barrier')} of {path}, which ",
                Option("barriers", True),
                " reads",
            )
        )
    with naming(path):
        return [to_condition(with_kind(line), transmissivity) for line in lines if line.kind != "barrier"]


def conditions_of(
    layer: "gpd.GeoDataFrame | gpd.GeoSeries", crs: str | None
) -> list[FixedHead | NoFlow | Flux]:
    """What `read_lines` gives for a file, from a layer in memory."""
    with naming("boundaries"):
        lines = formats.lines_of(features_of(layer.__geo_interface__["features"]), check_crs(layer.crs), crs)
        if marked := sum(line.kind == "barrier" for line in lines):
            warn(
                Message(
                    f"left out {counted(marked, 'barrier')} of ",
                    Option("boundaries"),
                    "; give such lines as ",
                    Option("barriers"),
                )
            )
        return [to_condition(with_kind(line), None) for line in lines if line.kind != "barrier"]


def with_kind(line: Line) -> Line:
    """The line with its kind filled in if none is stated: fixed head if it has heads, else no flow."""
    if line.kind is not None or line.head is not None:
        return replace(line, kind=line.kind or "fixed_head")
    if line.unused:
        advice = (
            f"has no kind and no head, but has numbers in {', '.join(map(repr, line.unused))}. If they are "
            "heads, give them the one name 'head', with one value or one for each vertex (empty between "
            "gauges); if the line is impermeable, add a 'kind' that says 'no flow'"
        )
        if any(_LIKE_A_HEAD.search(plain(name)) for name in line.unused):
            raise ValueError(f"{line.name!r} {advice}")
        warn(f"a line taken as no-flow {advice}")
    return replace(line, kind="no_flow")


def to_condition(
    line: Line,
    transmissivity: float | None,
    spacing: float | None = None,
    step: float | None = None,
    perpendicular: bool = False,
) -> FixedHead | NoFlow | Flux:
    """The boundary condition of a line of known kind. `transmissivity` serves a line that states none."""
    if line.kind == "no_flow":
        return NoFlow(line.vertices, step=step, spacing=spacing, name=line.name)
    if line.kind == "fixed_head":
        if line.head is None:
            raise ValueError(f"the fixed-head line {line.name!r} has no head; give it a head column")
        # Empty cells at an end may be those of another line that was not given its own name.
        if np.isnan(np.ravel(line.head)[[0, -1]]).any():
            warn(
                f"the fixed-head line {line.name!r} runs past its end gauges, and its head is held level "
                "there; give its ends a head, or end it at the gauges"
            )
        return FixedHead(line.vertices, line.head, spacing=spacing, name=line.name)
    transmissivity = transmissivity if line.transmissivity is None else line.transmissivity
    if line.discharge is None:
        raise ValueError(f"the flux line {line.name!r} has no discharge; give it a discharge column")
    if transmissivity is None:
        raise ValueError(
            Message(
                f"the flux line {line.name!r} needs ", option("transmissivity"), ", or a column of that name"
            )
        )
    return Flux(
        line.vertices,
        line.discharge,
        transmissivity,
        step=step,
        perpendicular=perpendicular,
        spacing=spacing,
        name=line.name,
    )
